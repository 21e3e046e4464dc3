"""A user's function as a study holds it, and the digest by which a store knows it again.

For a function that can be imported, the digest is of the source of the user's modules. Any other,
such as a lambda or one in a script, travels with the values that it names, so its digest is of its
own source and of those values. Values that a program has assigned in the modules count for both.
"""

import dataclasses
import pickle
from collections.abc import Callable
from typing import Any, Protocol

import cloudpickle

from openend.errors import InputError
from openend.plugins.assigned import assign, assigned_values
from openend.plugins.describing import described, is_importable
from openend.plugins.file import FileFunction
from openend.plugins.sources import Sources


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


@dataclasses.dataclass(frozen=True)
class PythonFunction:
    """A function that was given as an object, and not by its name in a plugin."""

    function: Callable[..., Any]
    name_in_file: str | None = dataclasses.field(compare=False)
    digest: str = dataclasses.field(compare=False)
    sources: Sources = dataclasses.field(compare=False)
    pickled: bytes = dataclasses.field(compare=False, repr=False)

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "PythonFunction":
        """Take a function as it is now, before any call can change what it holds."""
        name = function.__name__ if is_importable(function) else None
        contents, modules = (name.encode(), {function.__module__}) if name else described(function)
        sources = Sources.reached_from(modules)
        if values := assigned_values(sources):
            name, contents = None, contents + described(values).contents
            sources = dataclasses.replace(sources, variant=sources.digest(contents))
        pickled = cloudpickle.dumps((function, values))
        return cls(function, name, sources.digest(contents), sources, pickled)

    @property
    def __name__(self) -> str:
        return getattr(self.function, "__name__", "own")

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.sources, self.pickled)


def _received(sources: Sources, pickled: bytes) -> Callable[..., Any]:
    with sources.in_force():
        function, values = pickle.loads(pickled)
        assign(values)

    def call(*arguments: Any, **keywords: Any) -> Any:
        with sources.in_force():
            return function(*arguments, **keywords)

    return call


def sendable(function: Callable[..., Any]) -> OwnFunction:
    """Return a function of a config in the form that a study holds, and sends to workers."""
    if isinstance(function, FileFunction):
        return function
    try:
        return PythonFunction.of(function)
    except Exception as error:  # An object may refuse to be pickled with any error.
        raise cannot_be_sent(error) from error
