"""Values that a program has put into the user's modules since they were imported.

A worker imports the modules anew, and so would miss a line such as `mine.CAP = 3.5`.
"""

import ast
import importlib
import pkgutil
import sys
import types
from collections.abc import Iterator
from typing import Any

from openend.plugins.describing import BOOKKEEPING, described
from openend.plugins.sources import Sources

# Each value by its owner and its name. An owner is written as "module:" or "module:Class".
Values = dict[tuple[str, str], Any]


def _names_that_functions_use(sources: Sources) -> set[str]:
    nodes = (node for module in sources.modules for node in ast.walk(module.syntax()))
    functions = (node for node in nodes if isinstance(node, ast.FunctionDef | ast.Lambda))
    inner = (node for function in functions for node in ast.walk(function))
    return {getattr(node, "id", "") or getattr(node, "attr", "") for node in inner} - BOOKKEEPING


def _owners(module: types.ModuleType) -> Iterator[tuple[str, Any]]:
    yield f"{module.__name__}:", module
    for name, value in vars(module).items():
        if isinstance(value, type) and value.__module__ == module.__name__:
            yield f"{module.__name__}:{name}", value


def _values(modules: list[str], names: set[str]) -> Values:
    return {
        (place, name): value
        for module in map(importlib.import_module, modules)
        for place, owner in _owners(module)
        for name, value in vars(owner).items()
        if name in names and not name.startswith("__")
    }


def _contents(value: Any) -> bytes | None:
    try:
        return described(value).contents
    except Exception:  # Such as a lock, which a worker must make for itself.
        return None


def assigned_values(sources: Sources) -> Values:
    """Return the values that the modules have here, but not when they are imported anew."""
    modules = [module.name for module in sources.modules if module.name in sys.modules]
    names = _names_that_functions_use(sources)

    def imported_anew() -> Values:
        with sources.imported_anew():
            return {key: _contents(value) for key, value in _values(modules, names).items()}

    first, here = imported_anew(), _values(modules, names)
    other = {key: value for key, value in here.items() if _contents(value) != first.get(key)}
    # What differs with each import, such as an array from np.empty, was not assigned.
    second = imported_anew() if other else first
    return {key: other[key] for key in sorted(other) if first.get(key) == second.get(key)}


def assign(values: Values) -> None:
    """Put the values into the modules, once all of those are imported."""
    owners = {place: pkgutil.resolve_name(place) for place, _ in values}
    for (place, name), value in values.items():
        setattr(owners[place], name, value)
