"""The source of a user's own modules, as it was when a run began.

Workers import those modules from this copy and not from the disk. So an edit in mid-run, an old
import in a long-lived worker, or numba's cache cannot put other code in their place.
"""

import ast
import atexit
import contextlib
import dataclasses
import functools
import hashlib
import importlib.abc
import importlib.machinery
import importlib.util
import os
import shutil
import sys
import sysconfig
import tempfile
import threading
import types
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numba

from openend import text

MOST_BYTES = 2**24  # Of one file.
_COMPILED = tuple(importlib.machinery.EXTENSION_SUFFIXES)
_SWAPPING = threading.RLock()


class Module(NamedTuple):
    """A module's name, its file and that file's contents."""

    name: str
    path: Path
    source: bytes

    def syntax(self) -> ast.AST:
        try:
            return ast.parse(self.source)
        except (SyntaxError, ValueError):  # Importing it will say so, if it is ever imported.
            return ast.Module([], [])

    def imports(self) -> Iterator[str]:
        """Yield the top-level names that the module may import, also inside its functions."""
        for node in ast.walk(self.syntax()):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]
        if b"import_module" in self.source or b"__import__" in self.source:
            yield from (file.stem for file in self.path.parent.glob("*.py"))


def _is_installed(path: str) -> bool:
    in_library = {"site-packages", "dist-packages"} & set(Path(path).parts)
    return bool(in_library) or Path(path).is_relative_to(sysconfig.get_path("stdlib"))


def _own_location(name: str, folder: Path | None) -> str | None:
    """Return the file or the folder of a top-level module, if it is the user's own."""
    if name in sys.stdlib_module_names or name in ("openend", "__main__"):
        return None
    loaded = sys.modules.get(name)
    spec = getattr(loaded, "__spec__", None) if loaded else importlib.util.find_spec(name)
    is_library = spec and spec.origin and _is_installed(spec.origin)
    beside = folder and importlib.machinery.PathFinder.find_spec(name, [str(folder)])
    # As in a script, a module beside the plugin hides a library that is not imported yet. A plain
    # folder, which has no origin, does not.
    hides_library = beside and beside.origin and not loaded
    if beside and (hides_library or not is_library):
        spec = beside
    place = spec and next(iter(spec.submodule_search_locations or ()), spec.origin)
    return place if place and os.path.exists(place) and not _is_installed(place) else None


def _modules_at(name: str, place: Path) -> list[Module]:
    """Return a module, or all of a package. One with compiled parts counts as a library."""
    if not place.is_dir():
        is_source = place.suffix == ".py"
        return [Module(name, place, text.read_bytes(place, MOST_BYTES))] if is_source else []
    if any(file.name.endswith(_COMPILED) for file in place.rglob("*")):
        return []
    start = place / "__init__.py"
    modules = _modules_at(name, start) if start.exists() else [Module(name, start, b"")]
    for child in sorted(place.iterdir()):
        has_code = any(child.rglob("*.py")) if child.is_dir() else child.suffix == ".py"
        if has_code and child.stem.isidentifier() and child != start:
            modules += _modules_at(f"{name}.{child.stem}", child)
    return modules


@dataclasses.dataclass(frozen=True)
class Sources:
    """Some modules of a user's, with all others of the user's that they import."""

    modules: tuple[Module, ...] = dataclasses.field(repr=False)
    variant: str = ""  # Sources with another variant are imported apart, to take other values.

    @classmethod
    def reached_from(cls, names: Iterable[str], folder: Path | None = None) -> "Sources":
        """Read the modules of these names, which are looked for in `folder` first."""
        importlib.invalidate_caches()
        waiting, seen, modules = {name.partition(".")[0] for name in names}, set(), []
        while waiting:
            seen.add(name := waiting.pop())
            if name.isidentifier() and (place := _own_location(name, folder)):
                found = _modules_at(name, Path(place).absolute())
                modules += found
                waiting |= {other for module in found for other in module.imports()} - seen
        return cls(tuple(sorted(modules)))

    def digest(self, description: bytes, *others: Module) -> str:
        """Return a digest of a function's description and of all this code, less its comments."""
        codes = sorted({ast.unparse(module.syntax()) for module in (*self.modules, *others)})
        return hashlib.sha256(description + "\0".join(codes).encode()).hexdigest()[:16]

    def in_force(self) -> contextlib.AbstractContextManager[None]:
        """Have imports find these modules. Any that they hide are restored afterwards."""
        return _importer(self).in_force() if self.modules else contextlib.nullcontext()

    def imported_anew(self) -> contextlib.AbstractContextManager[None]:
        """Do as `in_force`, with modules that nothing has used before."""
        return _Importer(self).in_force()


def execute(module: Module, namespace: dict[str, Any]) -> None:
    """Run a module's source. What numba caches for it goes where no other process will look.

    numba would miss a change in a function that a cached one calls, and would record the name under
    which we load a plugin, which a plain import of that file cannot find.
    """
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, f"{tempfile.gettempdir()}/openend-{uuid.uuid4()}"
    atexit.register(shutil.rmtree, config.CACHE_DIR, ignore_errors=True)
    try:
        exec(compile(module.source, str(module.path), "exec"), namespace)
    finally:
        config.CACHE_DIR = usual


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports modules from their sources, and keeps them out of sys.modules between uses."""

    def __init__(self, sources: Sources) -> None:
        self._modules = {module.name: module for module in sources.modules}
        self._loaded: dict[str, types.ModuleType] = {}

    def find_spec(self, name: str, *_: Any, **__: Any) -> importlib.machinery.ModuleSpec | None:
        if not (module := self._modules.get(name)):
            return None
        inside = [str(module.path.parent)] if module.path.name == "__init__.py" else None
        spec = importlib.util.spec_from_file_location(
            name, module.path, loader=self, submodule_search_locations=inside
        )
        if spec and not module.source:  # `inspect` needs a plain folder to have no __file__.
            spec.has_location = False
        return spec

    def exec_module(self, module: types.ModuleType) -> None:
        execute(self._modules[module.__name__], vars(module))

    def _taken_out(self) -> dict[str, types.ModuleType]:
        return {name: sys.modules.pop(name) for name in self._modules if name in sys.modules}

    @contextlib.contextmanager
    def in_force(self) -> Iterator[None]:
        with _SWAPPING:
            others = self._taken_out()
            sys.modules.update(self._loaded)
            sys.meta_path.insert(0, self)
            try:
                yield
            finally:
                sys.meta_path.remove(self)
                self._loaded = self._taken_out()
                sys.modules.update(others)


_importer = functools.cache(_Importer)
