"""Describing a user's function, so that a store never answers for another one.

A function's values on one path would miss a change in a branch that is seldom taken. So we follow
its instructions, and all that they can reach, up to the edge of an installed library. What it reads
from files or from the environment cannot be seen.
"""

import functools
import hashlib
import random
import site
import sys
import types
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from openend.method.user_file import FileFunction

_PLAIN = str | int | float | np.generic | None
# Their states differ from one process to the next, and are no setting.
_RANDOM = random.Random | np.random.Generator | np.random.RandomState | np.random.BitGenerator


def _itself(function: Any) -> Any:
    """Return a function as the user wrote it, so that it is the same with --plugin or without."""
    return function.itself if isinstance(function, FileFunction) else function


def code_text(function: Any) -> bytes:
    """Return a function's instructions, with the constants and the functions of its own module.

    Stores hold a digest of this text, so its form must never change.
    """
    return repr(list(_Code().describe(_itself(function)))).encode()


def digest_of_settings(detectors: Iterable[Any] = (), others: Iterable[Any] = ()) -> str | None:
    """Return a digest of all in `others`, and of what `code_text` passes over in `detectors`.

    It is None if there is nothing of that kind.
    """
    code, settings = _Code(), _Settings()
    for detector in detectors:
        code.visit(_itself(detector))
    settings.names |= code.names
    values = [*code.passed_over, *map(_itself, others)]
    items = [item for value in values for item in settings.describe(value)]
    return hashlib.sha256(repr(items).encode()).hexdigest()[:16] if items else None


def _names(code: types.CodeType) -> Iterator[str]:
    """Yield the names of the globals and the attributes that some code uses."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _own_parts(function: types.FunctionType) -> list[Any]:
    keywords = tuple((function.__kwdefaults__ or {}).items())
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, keywords, *enclosed]


def _globals_used(function: types.FunctionType) -> list[Any]:
    return [function.__globals__.get(name) for name in _names(function.__code__)]


def _bytes_digest(array: np.ndarray) -> str:
    return hashlib.sha256(array.tobytes()).hexdigest()


class _Code:
    """Walks through instructions and constants, and notes whatever else it meets."""

    def __init__(self) -> None:
        self.passed_over: list[Any] = []
        self.names: set[str] = set()
        self._seen: set[int] = set()

    def visit(self, value: Any) -> None:
        """Walk through a value only to note what is passed over."""
        for _ in self.describe(value):
            pass

    def describe(self, value: Any) -> Iterator[Any]:
        value = getattr(value, "py_func", value)  # The function behind one that numba compiles.
        parts: Iterable[Any] = ()
        if isinstance(value, _PLAIN):
            yield value
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield _bytes_digest(value)
        elif isinstance(value, np.ndarray):
            yield None
            self.passed_over.append(value)
        elif isinstance(value, tuple):
            parts = value
        elif isinstance(value, types.CodeType):
            yield value.co_code, value.co_names
            self.names.update(value.co_names)
            parts = value.co_consts
        elif isinstance(value, functools.partial):
            parts = value.func, value.args, tuple(value.keywords.items())
        elif isinstance(value, types.FunctionType):
            parts = self._function_parts(value)
        elif value is not Ellipsis:
            self.passed_over.append(value)
        for part in parts:
            yield from self.describe(part)

    def _function_parts(self, function: types.FunctionType) -> list[Any]:
        if id(function) in self._seen:
            return []
        self._seen.add(id(function))
        parts = _own_parts(function)
        for value in _globals_used(function):
            if getattr(value, "__module__", None) in (None, function.__module__):
                parts.append(value)
            else:
                self.passed_over.append(value)
        return parts


def _is_library(module_name: Any) -> bool:
    """Tell whether a module is Python's own, ours, or installed; any other is the user's."""
    top = str(module_name).partition(".")[0]
    if top in sys.stdlib_module_names or top == "openend":
        return True
    file = getattr(sys.modules.get(top), "__file__", None)
    installed = [*site.getsitepackages(), site.getusersitepackages()]
    return top != "__main__" and bool(file) and any(map(Path(str(file)).is_relative_to, installed))


class _Settings:
    """Walks through any value. `names` are the attributes of a user's modules that may be read."""

    def __init__(self) -> None:
        self.names: set[str] = set()
        self._seen: dict[int, Any] = {}  # It holds each value, so that no other takes its id.

    def describe(self, value: Any) -> Iterator[Any]:
        value = getattr(value, "py_func", value) if callable(value) else value
        if isinstance(value, _PLAIN | bytes | complex):
            yield value
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield value.shape, _bytes_digest(value)
        elif isinstance(value, types.ModuleType):
            if not _is_library(value.__name__):
                yield from self._module(value)
        elif isinstance(value, set | frozenset):
            yield sorted(repr(list(self.describe(member))) for member in value)
        elif isinstance(value, tuple):
            yield "tuple", len(value)
            for part in value:
                yield from self.describe(part)
        elif id(value) not in self._seen and not isinstance(value, _RANDOM):
            self._seen[id(value)] = value
            for part in self._parts(value):
                yield from self.describe(part)

    def _module(self, module: types.ModuleType) -> Iterator[Any]:
        for name in sorted(self.names & vars(module).keys()):
            if id(value := vars(module)[name]) not in self._seen:
                if isinstance(value, types.ModuleType):  # Modules may import each other.
                    self._seen[id(value)] = value
                yield from self.describe(value)

    def _parts(self, value: Any) -> Iterable[Any]:
        if isinstance(value, list):
            return (tuple(value),)
        if isinstance(value, dict):
            return (tuple(value.items()),)
        if isinstance(value, types.CodeType):
            self.names.update(value.co_names)
            return value.co_code, value.co_names, value.co_consts
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return (value.fget,)
        if isinstance(value, functools.cached_property):
            return (value.func,)
        if isinstance(value, type):
            return _class_parts(value)
        if isinstance(value, types.FunctionType) and not _is_library(value.__module__):
            return *_own_parts(value), *_globals_used(value)
        if wrapped := getattr(value, "__dict__", {}).get("__wrapped__"):
            return (wrapped,)
        if isinstance(value, staticmethod | classmethod):
            return (value.__func__,)
        if isinstance(value, types.FunctionType | types.BuiltinFunctionType | np.ufunc):
            return (value.__name__,)
        return _object_parts(value)


def _class_parts(kind: type) -> list[Any]:
    if _is_library(kind.__module__):
        return [kind.__name__]
    # Of the names that Python gives a meaning, only the methods are the user's code.
    members = [
        (name, member)
        for name, member in sorted(vars(kind).items())
        if not name.startswith(("__", "_abc_")) or isinstance(member, types.FunctionType)
    ]
    return [*members, *kind.__bases__]


def _object_parts(value: Any) -> list[Any]:
    """Return what pickle would keep of an object, or only its class if it is, say, a lock."""
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # A class may refuse with any error.
        return [type(value)]
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
