"""The Python file that is given as --plugin. Nothing else makes openend run a user's code.

Its functions travel to workers as the file's text, so anything that works in a module works in it.
"""

import dataclasses
import functools
import hashlib
import sys
import traceback
import types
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


@functools.cache
def _module(path: Path, source: bytes) -> types.ModuleType:
    """Run a file as a module, which can import those beside it as a script can."""
    module = types.ModuleType(f"plugin_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"the plugin {_where(error, path)} raised {type(error).__name__}: {error}; mend it, "
            "so that Python can import it"
        ) from error
    return module


@dataclasses.dataclass(frozen=True)
class UserFile:
    """A plugin's path, and its text as it was when it was read."""

    path: Path
    source: bytes = dataclasses.field(repr=False)

    @classmethod
    def read(cls, path: PathLike | None) -> "UserFile | None":
        """Read a plugin, if there is one, and run it."""
        if path is None:
            return None
        found = cls(Path(path).resolve(), text.read_bytes(Path(path), MOST_BYTES))
        _module(found.path, found.source)
        return found

    @property
    def members(self) -> dict[str, Any]:
        return vars(_module(self.path, self.source))

    def has(self, name: str) -> bool:
        """Tell whether the plugin has a function of this name."""
        return callable(self.members.get(name))

    def function(self, name: str) -> "FileFunction":
        """Return the plugin's function of this name."""
        if self.has(name):
            return FileFunction(self, name)
        module = self.members["__name__"]
        names = [key for key, x in self.members.items() if getattr(x, "__module__", "") == module]
        raise InputError(
            f"{self.path} has no function {name!r}; it defines {text.listed(names) or 'none'}"
        )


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
