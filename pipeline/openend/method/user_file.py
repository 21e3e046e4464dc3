"""The Python file that is given as --plugin. A config or a store never runs a user's file.

Its functions travel to workers as the file's text, so anything that works in a module works in it.
"""

import contextlib
import dataclasses
import functools
import hashlib
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from openend import text
from openend.errors import InputError
from openend.files import PathLike

MOST_BYTES = 2**24


def _where(error: BaseException, path: Path) -> str:
    """Return the file, with its last line that led to an error."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    if isinstance(error, SyntaxError) and error.filename == str(path):
        lines = [error.lineno]
    return f"{path}, line {lines[-1]}," if lines else str(path)


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Let a plugin import the modules beside it, and keep another plugin from getting those."""
    known = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        sys.path.append(str(folder))  # For an import inside a function.
        for name in set(sys.modules) - known:
            if Path(getattr(sys.modules[name], "__file__", None) or "/").parent == folder:
                del sys.modules[name]


@functools.cache
def _module(file: "UserFile") -> types.ModuleType:
    module = types.ModuleType(f"plugin_{hashlib.sha256(file.source).hexdigest()[:12]}")
    module.__file__ = str(file.path)
    sys.modules[module.__name__] = module
    try:
        with _importing_from(file.path.parent):
            exec(compile(file.source, str(file.path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"the plugin {_where(error, file.path)} raised {type(error).__name__}: {error}; mend "
            "it, so that Python can import it"
        ) from error
    return module


@dataclasses.dataclass(frozen=True)
class UserFile:
    """A plugin's path, and its text as it was when it was read.

    `edited` is when a Python file beside it last changed, so that it is then run afresh.
    """

    path: Path
    source: bytes = dataclasses.field(repr=False)
    edited: int

    @classmethod
    def read(cls, path: PathLike | None) -> "UserFile | None":
        """Read a plugin, if there is one, and run it."""
        if path is None:
            return None
        source, path = text.read_bytes(Path(path), MOST_BYTES), Path(path).resolve()
        times = (file.lstat().st_mtime_ns for file in path.parent.glob("*.py"))
        found = cls(path, source, max(times, default=0))
        _module(found)
        return found

    @property
    def members(self) -> dict[str, Any]:
        return vars(_module(self))

    @property
    def defined(self) -> list[str]:
        """The names of the functions and classes that the plugin defines, and does not import."""
        module = self.members["__name__"]
        return [key for key, x in self.members.items() if getattr(x, "__module__", "") == module]

    def function(self, name: str) -> "FileFunction":
        """Return the plugin's function of this name."""
        if not callable(self.members.get(name)):
            defined = text.listed(self.defined) or "none"
            raise InputError(f"{self.path} has no function {name!r}; it defines {defined}")
        return FileFunction(self, name)


def function_named(name: str, plugin: UserFile | None, is_ours: bool) -> "FileFunction | None":
    """Return the plugin's function for a name, unless there is no plugin or the name `is_ours`."""
    if plugin and is_ours and name in plugin.defined:
        raise InputError(
            f"{name} is a built-in name, and {plugin.path} defines it too; rename that"
        )
    return plugin.function(name) if plugin and not is_ours else None


@dataclasses.dataclass(frozen=True)
class FileFunction:
    """A plugin's function, in a form that can be pickled."""

    file: UserFile
    name: str

    @property
    def __name__(self) -> str:
        return self.name

    @property
    def itself(self) -> Any:
        """The function as the file defines it."""
        return self.file.members[self.name]

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.itself(*arguments, **keywords)
