"""Random streams: one for each path, so that results depend on neither workers nor order."""

import functools
import hashlib

import numpy as np

from openend.errors import warn
from openend.kernels.random import seeding, ziggurat

# A stretch this long holds some 700 wedges and a dozen draws from the tail.
_CHECKED_DRAWS = 50_000
PIECE = 2**16  # A long learning sample is drawn in pieces of this size.


def path_generator(seed: int, *key: int) -> np.random.Generator:
    """Return the random stream of a seed and a key, such as a path's index."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def component_generators(seed: int, path: int, dimension: int) -> list[np.random.Generator]:
    """Return the streams of a path's components. The first is that of a path of one dimension."""
    others = (path_generator(seed, path, component) for component in range(1, dimension))
    return [path_generator(seed, path), *others]


def _state_of(rng: np.random.Generator) -> np.ndarray:
    """Return the halves of a PCG64's state and of its increment, as the ziggurat takes them."""
    numbers = rng.bit_generator.state["state"]
    return np.array([*divmod(numbers["state"], 2**64), *divmod(numbers["inc"], 2**64)], np.uint64)


def _by_kernel(rng: np.random.Generator, out: np.ndarray, total: float | None = None) -> None:
    saved, words = rng.bit_generator.state, _state_of(rng)
    ziggurat.draw(words, out, total)
    saved["state"]["state"] = int(words[0]) << 64 | int(words[1])
    rng.bit_generator.state = saved


@functools.cache
def kernel_agrees() -> bool:
    """Tell whether our kernel still draws what the installed NumPy does."""
    ours, rng = np.empty(_CHECKED_DRAWS), path_generator(0, 0)
    if type(rng.bit_generator) is np.random.PCG64:
        _by_kernel(rng, ours, 0.0)
        theirs = path_generator(0, 0).standard_normal(ours.size).cumsum()
        seeded = seeding.states(0, range(1))[0], _state_of(path_generator(0, 0))
        if np.array_equal(ours, theirs) and np.array_equal(*seeded):
            return True
    warn(f"NumPy {np.__version__} draws other normals than openend's fast kernel; using NumPy's")
    return False


def _usable(rng: np.random.Generator) -> bool:
    return type(rng.bit_generator) is np.random.PCG64 and kernel_agrees()


def fill_normal(rng: np.random.Generator, out: np.ndarray) -> None:
    """Do what rng.standard_normal(out=out) does."""
    if _usable(rng):
        _by_kernel(rng, out)
    else:
        rng.standard_normal(out=out)


def _continue_sums(rng: np.random.Generator, total: float, out: np.ndarray) -> None:
    if _usable(rng):
        _by_kernel(rng, out, total)
    else:
        rng.standard_normal(out=out)
        out[0] += total
        np.cumsum(out, out=out)


def fill_sums(rng: np.random.Generator, m: int, sums: np.ndarray) -> None:
    """Fill sums with those of the first m, m + 1, ... standard normals, added in order."""
    total = 0.0
    for start in range(0, m - 1, PIECE):
        _continue_sums(rng, total, earlier := np.empty(min(PIECE, m - 1 - start)))
        total = earlier[-1]
    _continue_sums(rng, total, sums)


def fingerprint() -> str:
    """Return a digest that changes if NumPy changes a stream that the studies use."""
    rng = path_generator(0, 0)
    draws = [rng.standard_normal(4000), rng.standard_t(5, 200), rng.poisson(3, 200)]
    draws.append(rng.integers(1000, size=200))
    # Single precision hides last-bit differences between maths libraries.
    return hashlib.sha256(np.concatenate(draws).astype("<f4").tobytes()).hexdigest()[:16]
