"""Describing a Python value as bytes that are the same in every run of the same code."""

import dis
import inspect
import io
import marshal
import sys
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

import cloudpickle

# What Python adds to a class, and what may differ between two runs of the same code.
BOOKKEEPING = {"__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl"}


class Description(NamedTuple):
    """A value's description, and the modules that it only names."""

    contents: bytes
    modules: set[str]


def is_importable(value: Any) -> bool:
    """Tell whether a worker could find a function or a class by its name."""
    name = getattr(value, "__module__", None) or "__main__"
    module = sys.modules.get(name)
    if name == "__main__" or name in cloudpickle.list_registry_pickle_by_value():
        return False
    is_there = getattr(module, getattr(value, "__qualname__", ""), None) is value
    return name == "builtins" or (is_there and bool(getattr(module, "__spec__", None)))


def _globals_named(code: types.CodeType) -> Iterator[str]:
    steps = dis.get_instructions(code)
    yield from (step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _globals_named(inner)


def _contents(function: types.FunctionType) -> tuple[Any, ...]:
    try:
        source: str | bytes = inspect.getsource(function.__code__)
    except OSError:  # Python keeps no source for `python -c` or exec.
        source = marshal.dumps(function.__code__, 2)
    named = [function.__globals__.get(name) for name in _globals_named(function.__code__)]
    defaults = function.__defaults__, function.__kwdefaults__
    return source, named, defaults, function.__closure__, vars(function)


class _Describer(cloudpickle.Pickler):
    """Writes a pickle that is never loaded. So `str` can stand in for any constructor."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            self.modules.add(value.__name__)
            return value.__name__
        if isinstance(value, set | frozenset):
            members = [described(member) for member in value]
            self.modules.update(*(member.modules for member in members))
            return sorted(member.contents for member in members)
        # pickle would tell whether two equal strings are one object.
        return value.encode(errors="replace") if isinstance(value, str) else None

    def reducer_override(self, value: Any) -> Any:
        if callable(value) and is_importable(value):
            self.modules.add(value.__module__)
        elif isinstance(function := getattr(value, "py_func", value), types.FunctionType):
            return str, (), _contents(function)  # py_func is what numba compiles.
        elif isinstance(value, type):
            members = {name: x for name, x in vars(value).items() if name not in BOOKKEEPING}
            return str, (value.__name__,), (value.__bases__, members)
        return super().reducer_override(value)


def described(value: Any) -> Description:
    """Describe a value. One that cannot be pickled may raise any error."""
    describer = _Describer(file := io.BytesIO())
    describer.dump(value)
    return Description(file.getvalue(), describer.modules)
