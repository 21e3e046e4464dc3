"""Random streams: one for each path, so that results depend on neither workers nor order."""

import hashlib

import numpy as np

from openend.kernels.jit import kernel


def path_generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


@kernel
def fill_normal(rng: np.random.Generator, out: np.ndarray) -> None:
    """Fill out with the values that rng.standard_normal(out.size) would give."""
    for i in range(out.size):
        out[i] = rng.standard_normal()


def fingerprint() -> str:
    """Return a digest that changes if NumPy or numba changes a stream that the studies use."""
    rng = path_generator(0, 0)
    compiled = np.empty(2000)
    fill_normal(rng, compiled)
    draws = [compiled, rng.standard_normal(2000), rng.standard_t(5, 200), rng.poisson(3, 200)]
    draws.append(rng.integers(1000, size=200))
    # Single precision hides last-bit differences between maths libraries.
    return hashlib.sha256(np.concatenate(draws).astype("<f4").tobytes()).hexdigest()[:16]
