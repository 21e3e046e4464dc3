"""A user's function as a study holds it, and the digest by which a store knows it again.

The digest covers what a worker gets. For a function that can be imported, that is the source of the
user's modules. Any other, such as a lambda or one in a script, travels with the values that it
names, so its digest is of its own source and of those values.
"""

import dataclasses
import functools
import inspect
import io
import marshal
import pickle
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import cloudpickle

from openend.errors import InputError
from openend.plugins.file import FileFunction
from openend.plugins.sources import Sources

# What Python adds to a class, and what may differ between two runs of the same code.
_BOOKKEEPING = {"__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl"}


class OwnFunction(Protocol):
    """A user's function that runs on a worker as it does here."""

    @property
    def name_in_file(self) -> str | None:
        """Its name in the file that --plugin would have to be, if it has one."""

    @property
    def digest(self) -> str: ...

    def __call__(self, *arguments: Any, **keywords: Any) -> Any: ...


def cannot_be_sent(error: Exception) -> InputError:
    """Return the error for a function that cannot be pickled."""
    return InputError(
        f"the study cannot be sent to workers ({error}); "
        "a function of yours must not hold open files, locks or connections"
    )


def _is_importable(value: Any) -> bool:
    name = getattr(value, "__module__", None) or "__main__"
    module = sys.modules.get(name)
    if name == "__main__" or name in cloudpickle.list_registry_pickle_by_value():
        return False
    is_there = getattr(module, getattr(value, "__qualname__", ""), None) is value
    return name == "builtins" or (is_there and bool(getattr(module, "__spec__", None)))


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _names_in(inner)


def _contents(function: types.FunctionType) -> tuple[Any, ...]:
    try:
        source: str | bytes = inspect.getsource(function.__code__)
    except OSError:  # Python keeps no source for `python -c` or exec.
        source = marshal.dumps(function.__code__, 2)
    named = [function.__globals__.get(name) for name in _names_in(function.__code__)]
    defaults = function.__defaults__, function.__kwdefaults__
    return source, named, defaults, function.__closure__, vars(function)


class _Describer(cloudpickle.Pickler):
    """Writes a pickle that is never loaded, but that is the same in every run of the same code."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            self.modules.add(value.__name__)
            return value.__name__
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        # pickle would tell whether two equal strings are one object.
        return value.encode(errors="replace") if isinstance(value, str) else None

    def reducer_override(self, value: Any) -> Any:
        if callable(value) and _is_importable(value):
            self.modules.add(value.__module__)
        elif isinstance(function := getattr(value, "py_func", value), types.FunctionType):
            return str, (), _contents(function)  # py_func is what numba compiles.
        elif isinstance(value, type):
            members = {name: x for name, x in vars(value).items() if name not in _BOOKKEEPING}
            return str, (value.__name__,), (value.__bases__, members)
        return super().reducer_override(value)


@dataclasses.dataclass(frozen=True)
class PythonFunction:
    """A function that was given as an object, and not by its name in a plugin."""

    function: Callable[..., Any]

    @property
    def __name__(self) -> str:
        return getattr(self.function, "__name__", "own")

    @property
    def name_in_file(self) -> str | None:
        return self.__name__ if _is_importable(self.function) else None

    @functools.cached_property
    def _description(self) -> tuple[bytes, Sources]:
        if name := self.name_in_file:
            return name.encode(), Sources.reached_from([self.function.__module__])
        describer = _Describer(file := io.BytesIO())
        try:
            describer.dump(self.function)
        except Exception as error:  # An object may refuse with any error.
            raise cannot_be_sent(error) from error
        return file.getvalue(), Sources.reached_from(describer.modules)

    @property
    def digest(self) -> str:
        description, sources = self._description
        return sources.digest(description)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self._description[1], cloudpickle.dumps(self.function))


def _received(sources: Sources, pickled: bytes) -> Callable[..., Any]:
    with sources.in_force():
        function = pickle.loads(pickled)

    def call(*arguments: Any, **keywords: Any) -> Any:
        with sources.in_force():
            return function(*arguments, **keywords)

    return call


def held(function: Callable[..., Any]) -> OwnFunction:
    """Return a function of a config as a study holds it."""
    return function if isinstance(function, FileFunction) else PythonFunction(function)
