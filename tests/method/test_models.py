import numpy as np
import pytest
from scipy.signal import lfilter

from openend import InputError, long_run_variance
from openend.method.models import BlockResampler, Parametric

N = 400_000


def sample(name, n=N, **parameters):
    return Parametric.named(name, parameters)(np.random.default_rng(3), n)


def correlation(x, lag=1):
    return np.corrcoef(x[:-lag], x[lag:])[0, 1]


@pytest.mark.parametrize(
    ("name", "phi"), [("M1", 0), ("M2", 0.1), ("M3", 0.3), ("M4", 0.5), ("M5", 0.7)]
)
def test_autoregressions_have_their_moments(name, phi):
    x = sample(name)
    assert x.var() == pytest.approx(1 / (1 - phi**2), rel=0.015)
    assert [correlation(x), correlation(x, 2)] == pytest.approx([phi, phi**2], abs=0.008)


def test_student_and_poisson_have_their_moments():
    student, counts = sample("M6"), sample("M10")
    assert student.var() == pytest.approx(5 / 3, rel=0.02)
    assert np.mean(np.abs(student) > 2.5706) == pytest.approx(0.05, abs=0.002)
    assert [counts.mean(), counts.var()] == pytest.approx([3, 3], rel=0.01)
    assert np.mean(counts == 0) == pytest.approx(np.exp(-3), abs=0.002)


def test_m7_is_driven_by_its_innovations():
    x, alpha, beta = sample("M7"), 0.072, 0.919
    mean, spread = 0.084 / (1 - beta), 2 * alpha**2 / (1 - beta**2)
    assert x.var() == pytest.approx(mean, rel=0.02)
    assert np.mean(x**4) == pytest.approx(3 * (mean**2 + spread), rel=0.05)
    assert correlation(x) == pytest.approx(0, abs=0.008)


def test_textbook_garch_has_its_moments():
    a, b = 0.1, 0.8
    x = sample("garch", omega=0.2, alpha=a, beta=b)
    assert x.var() == pytest.approx(2, rel=0.02)
    expected = a * (1 - a * b - b * b) / (1 - 2 * a * b - b * b)
    assert correlation(x**2) == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize(
    ("name", "step", "scale"),
    [
        ("M8", lambda x: 0.6 * np.sin(x), 1),
        ("M9", lambda x: (0.8 - 1.1 * np.exp(-50 * x**2)) * x, 0.1),
    ],
)
def test_nonlinear_models_match_the_moments_of_their_stationary_law(name, step, scale):
    grid = np.linspace(-10, 10, 1001) * scale
    moves = np.exp(-(((grid - step(grid)[:, None]) / scale) ** 2) / 2)
    law = np.linalg.matrix_power(moves / moves.sum(axis=1, keepdims=True), 256)[0]
    variance, x = law @ grid**2, sample(name)
    assert x.var() == pytest.approx(variance, rel=0.025)
    assert correlation(x) == pytest.approx(law @ (grid * step(grid)) / variance, abs=0.01)


def test_the_burn_in_is_100():
    np.testing.assert_array_equal(sample("M1", 5), np.random.default_rng(3).normal(size=105)[100:])


@pytest.mark.parametrize("name", ["M4", "M6", "M7", "M10", "garch", "exponential"])
def test_known_sigma_is_the_long_run_deviation(name):
    assert long_run_variance(sample(name)) ** 0.5 == pytest.approx(
        Parametric.named(name, {}).sigma, rel=0.05
    )


def test_block_resampling_takes_runs_round_the_circle():
    x = BlockResampler(np.arange(50), 7)(np.random.default_rng(0), 100)
    assert x.size == 100
    assert (np.delete(np.diff(x), np.s_[6::7]) % 50 == 1).all()


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("M11", {}), ("ar1", {"phi": 1}), ("M1", {"phi": 0.5}), ("arma", {"phi": 0.6, "phi2": 0.4})],
)
def test_unknown_or_unstable_models_are_refused(name, parameters):
    with pytest.raises(InputError, match="model"):
        Parametric.named(name, parameters)


def test_arma_is_the_linear_filter_of_its_innovations():
    x = sample("arma", 50, phi=0.5, phi2=0.2, theta=-0.4, theta2=0.1)
    e = np.random.default_rng(3).standard_normal(150)
    np.testing.assert_allclose(x, lfilter([1, -0.4, 0.1], [1, -0.5, -0.2], e)[100:])
    assert Parametric.named("arma", {"phi": 0.8, "theta": -0.5}).sigma == pytest.approx(2.5)
