import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import curve_fit

from openend.estimation import asymptote
from openend.kernels import portable
from openend.studies.quantiles.summary import _identified
from support import DATA, ROOT

P = np.arange(10, 19)


def least_rss(y):
    """Search a fine grid of e; for each, the model is a straight line in exp(-p / e)."""
    z = np.exp(-(P - 10) / np.geomspace(0.05, 800, 20_000)[:, None])
    z, y = z - z.mean(axis=1, keepdims=True), y - y.mean()
    return (((z @ y / (z * z).sum(axis=1))[:, None] * z - y) ** 2).sum(axis=1).min()


@pytest.mark.parametrize(
    "file", [DATA / "checkpoint_quantiles.csv", ROOT / "results/grid/checkpoints.csv"]
)
@pytest.mark.long
def test_every_real_curve_reaches_the_optimum_of_a_profile_search(file):
    for y in pd.read_csv(file)["quantile"].to_numpy().reshape(-1, P.size):
        assert asymptote.fit(P, y).rss <= least_rss(y) * (1 + 1e-7) + 1e-18


@given(st.lists(st.sampled_from([0, 0.001]) | st.floats(1e-4, 0.1), min_size=9, max_size=9))
@pytest.mark.long
def test_any_rising_curve_reaches_the_optimum(rises):
    y = 1 + np.cumsum(rises)
    assert asymptote.fit(P, y).rss <= least_rss(y) * (1 + 1e-6) + 1e-18


def test_parameters_and_standard_error_are_those_of_the_papers_form():
    def model(p, c, d, e):
        return c + (d - c) * (1 - np.exp(-p / e))

    y = model(P, -4, 2, 3.5) + np.random.default_rng(0).normal(0, 0.002, P.size)
    expected, covariance = curve_fit(model, P, y, (-4, 2, 3.5))
    fit = asymptote.fit(P, y)
    np.testing.assert_allclose([fit.c, fit.d, fit.e], expected, rtol=1e-5)
    assert fit.se == pytest.approx(math.sqrt(covariance[1, 1]), rel=1e-4)


@pytest.mark.parametrize(
    ("y", "sound"),
    [
        (np.full(9, 1.5), True),
        (np.array([1.4, *[1.5] * 8]), True),
        (1 + 0.01 * P, False),
        (1 + 0.001 * P**2, False),
        (2 - np.exp(-P / 60), False),
    ],
)
def test_plateaus_are_sound_and_lines_are_flagged(y, sound):
    fit = asymptote.fit(P, y)
    assert math.isfinite(fit.d)
    assert _identified(y, fit, np.full(100, fit.d)) == sound
    if sound:
        assert fit.d == pytest.approx(1.5)


@given(st.floats(-700, 700))
def test_portable_functions_match_the_maths_library(x):
    assert portable.exp(x) == pytest.approx(math.exp(x), rel=1e-15, abs=0)
    assert portable.log(math.exp(x)) == pytest.approx(math.log(math.exp(x)), rel=1e-15, abs=0)
