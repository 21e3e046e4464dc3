import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from openend import InputError, long_run_variance


def by_definition(x, prewhiten):
    u = x - x.mean()
    phi = np.linalg.lstsq(u[:-1, None], u[1:])[0][0] if prewhiten else 0
    e = u[1:] - phi * u[:-1] if prewhiten else u
    rho = np.polyfit(e[:-1], e[1:], 1)[0]
    bandwidth = 1.3221 * (4 * len(e) * rho**2 / (1 - rho) ** 4) ** 0.2
    weights = []
    for h in range(1, len(e)):
        y = 6 * math.pi * h / bandwidth / 5
        weights.append(3 * (math.sin(y) / y - math.cos(y)) / y**2)
    while weights and abs(weights[-1]) <= 1e-7:
        weights.pop()
    total = e @ e + 2 * sum(w * (e[:-h] @ e[h:]) for h, w in enumerate(weights, 1))
    return total / (len(x) - 1) / (1 - phi) ** 2


@given(st.integers(8, 400), st.floats(-0.9, 0.99), st.integers(0, 999), st.booleans())
def test_the_estimate_equals_its_definition(n, phi, seed, prewhiten):
    x = np.random.default_rng(seed).standard_normal(n)
    for i in range(1, n):
        x[i] += phi * x[i - 1]
    assert long_run_variance(x, prewhiten) == pytest.approx(by_definition(x, prewhiten), rel=1e-8)


def test_counts_with_no_autocorrelation_keep_only_the_variance():
    x = np.array([1.0, 0, -1, 0, 1, 0, -1, 0, 0])
    assert long_run_variance(x, prewhiten=False) == pytest.approx(x.var(ddof=1))


@pytest.mark.parametrize(
    ("x", "words"),
    [
        ([0.1] * 50, "constant"),
        ([1, 2, 4], "at least 5"),
        ([1, -1] * 20, "exact pattern"),
        ([1, 2, np.nan, 4, 5, 6], "observation 3"),
        (list("abcdef"), "text"),
        (np.ones((9, 2)), "column 1 is constant"),
        (np.ones((9, 2, 2)), "one series"),
    ],
)
def test_unusable_samples_are_refused(x, words):
    with pytest.raises(InputError, match=words):
        long_run_variance(x)
