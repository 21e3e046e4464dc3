"""The Python file that is given as --plugin.

Its functions travel to workers as the file's text, so anything that works in a module works in it.
Only that option runs a user's file. A config or a store cannot, so either is safe to receive.
"""

import dataclasses
import functools
import sys
import traceback
import types
import uuid
from pathlib import Path
from typing import Any

from openend import text
from openend.errors import InputError
from openend.files import PathLike
from openend.plugins.sources import MOST_BYTES, Module, Sources, execute


def _where(error: BaseException, path: Path) -> str:
    """Return the file, with its last line that led to an error."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    if isinstance(error, SyntaxError) and error.filename == str(path):
        lines = [error.lineno]
    return f"{path}, line {lines[-1]}," if lines else str(path)


@functools.cache
def _module(file: "UserFile") -> types.ModuleType:
    module = types.ModuleType(f"plugin_{uuid.uuid4().hex}")
    module.__file__ = str(file.path)
    sys.modules[module.__name__] = module
    folder = file.path.parent
    if any(folder.glob("*.so")) or any(folder.glob("*/*.so")):
        sys.path.append(str(folder))  # A compiled extension can only be imported from the disk.
    try:
        with file.imports.in_force():
            execute(file.module, vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"the plugin {_where(error, file.path)} raised {type(error).__name__}: {error}; mend "
            "it, so that Python can import it"
        ) from error
    return module


@dataclasses.dataclass(frozen=True)
class UserFile:
    """A plugin, and the user's modules that it imports, as they were when they were read."""

    module: Module = dataclasses.field(repr=False)
    imports: Sources

    @classmethod
    def read(cls, path: PathLike | None) -> "UserFile | None":
        """Read a plugin, if there is one, and run it."""
        if path is None:
            return None
        module = Module("plugin", Path(path).resolve(), text.read_bytes(Path(path), MOST_BYTES))
        for _ in range(2):  # Running it may add to sys.path, and so lead to further modules.
            plugin = cls(module, Sources.reached_from(module.imports(), module.path.parent))
            _module(plugin)
        return plugin

    @property
    def path(self) -> Path:
        return self.module.path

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
    """A plugin's function, in a form that can be pickled. It is an `OwnFunction`."""

    file: UserFile
    name: str

    @property
    def __name__(self) -> str:
        return self.name

    @property
    def name_in_file(self) -> str:
        return self.name

    @property
    def digest(self) -> str:
        return self.file.imports.digest(self.name.encode(), self.file.module)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        function = self.file.members[self.name]
        with self.file.imports.in_force():
            return function(*arguments, **keywords)
