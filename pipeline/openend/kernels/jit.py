"""Compiling kernels, with a disk cache that is safe on shared and read-only file systems.

numba's own cache fails when no directory is writable, can be corrupted by writers with
different CPUs, and misses a change in a kernel that another file calls. Here each CPU and each
state of the sources has its own files, only drivers write, and any failure means compiling again.

numba has no public way to choose a function's cache, so this file, and no other, extends its
private cache classes, sets a dispatcher's `_cache`, and uses the private option `_nrt`.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.core import caching, runtime

Compiled = TypeVar("Compiled", bound=Callable[..., Any])

_writing = True


def stop_writing_cache() -> None:
    """Go on reading compiled code from disk in this process, but never write it."""
    global _writing
    _writing = False


@functools.cache
def kernel_digest() -> str:
    """Return a digest of this folder and those in it, which hold all that a kernel calls."""
    sources = sorted(f for f in Path(__file__).parent.rglob("*") if f.suffix in (".py", ".csv"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


class _Files(caching.CompileResultCacheImpl):
    """The names of cache files, which differ by CPU and by the state of the sources."""

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        cpu = getattr(numba.config, "CPU_NAME", None) or llvmlite.binding.get_host_cpu_name()
        return f"{super().get_filename_base(fullname, abiflags)}.{kernel_digest()}.{cpu}"


class _Cache(caching.FunctionCache):
    """A kernel's cache, whose every failure only means compiling again."""

    _impl_class: Any = _Files

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import its whole compiler and scipy.linalg, which takes over half a
        # second. Code that is already compiled needs only the runtime.
        runtime.rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # A damaged pickle can raise anything.
            if _writing:
                with contextlib.suppress(OSError):
                    self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if _writing:
            with contextlib.suppress(Exception):
                super().save_overload(sig, data)


def _cached(function: Compiled, **options: Any) -> Compiled:
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with contextlib.suppress(RuntimeError):  # No directory is writable: compile in memory.
        compiled._cache = _Cache(function)  # noqa: SLF001
    return cast(Compiled, compiled)


def kernel(function: Compiled) -> Compiled:
    """Compile on first use. There is no fast-math, so every CPU rounds alike."""
    return _cached(function)


def uncounted(function: Compiled) -> Compiled:
    """Compile a kernel that makes no array, and so need not count the references to any."""
    return _cached(function, _nrt=False)


def inline(function: Compiled) -> Compiled:
    """Compile a small helper into the kernels that call it."""
    return cast(Compiled, numba.njit(error_model="numpy", forceinline=True)(function))


def spliced(function: Compiled) -> Compiled:
    """Splice a large helper into its caller before compiling, so that it is compiled only once."""
    return cast(Compiled, numba.njit(error_model="numpy", inline="always")(function))
