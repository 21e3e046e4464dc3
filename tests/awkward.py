"""A hypothesis strategy for series that break careless kernels."""

import numpy as np
from hypothesis import strategies as st

SHAPES = {
    "noise": lambda rng, n: rng.standard_normal(n),
    "trend": lambda rng, n: np.arange(n) * rng.normal(),
    "noisy trend": lambda rng, n: np.arange(n) * 0.01 + rng.standard_normal(n),
    "concave": lambda rng, n: np.sqrt(np.arange(n)),
    "ties": lambda rng, n: rng.integers(3, size=n) * 1.0,
    "constant": lambda rng, n: np.full(n, 0.1),
    "stretches": lambda rng, n: rng.normal(size=n)[np.arange(n) // 37],
    "shift": lambda rng, n: rng.standard_normal(n) + 5 * (np.arange(n) > rng.integers(n)),
    "alternating": lambda rng, n: (-1.0) ** np.arange(n),
    "heavy": lambda rng, n: rng.standard_cauchy(n),
    "walk": lambda rng, n: rng.standard_normal(n).cumsum(),
}


@st.composite
def series(draw, longest=300):
    """Return x and m."""
    m = draw(st.sampled_from([1, 2, 5, 33, 100]))
    n = m + draw(st.integers(1, longest) | st.sampled_from([31, 32, 33, 64, 128]))
    shape = SHAPES[draw(st.sampled_from(sorted(SHAPES)))]
    x = shape(np.random.default_rng(draw(st.integers(0, 2**32))), n)
    return x * draw(st.sampled_from([1, 1e-8, 1e8])) + draw(st.sampled_from([0, 0, 1e6])), m


def assert_close(actual, expected, rtol=1e-9):
    """Compare relatively, but forgive rounding around an exact zero."""
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=1e-12 * np.max(expected))
