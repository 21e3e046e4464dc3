import math

import numpy as np
import pytest
from scipy.special import zeta

from definitions import log_log
from openend.estimation.histogram import Histograms
from openend.kernels.limits import brownian, vector_brownian
from openend.method.cells import Cell
from openend.studies.limits.span import make_grid
from openend.studies.limits.study import HORIZONS, LimitStudy
from openend.thresholds import expansions

CELLS = [Cell("R", 0.1, 0.25), Cell("S", 0.001, 0.85), Cell("T", 0.05, 0), Cell("T", 0.01, 0.45)]
CELLS += [Cell("E", None, 0.25), Cell("Q", None, 0.25), Cell("T", None, 0, "loglog")]
# Near t = 1 a cell shrinks like (t - 1)^(1/2 - gamma) for R, E and Q, with 3/2 for S and 1 for T.
# It begins at doubling -4 - ceil(2 / that power), and a detector with the earliest of its cells.
BEGINS = {"R": -12, "S": -8, "T": -8, "E": -12, "Q": -12}


def by_definition(normals, size, first, last):
    """Evaluate the limits at every grid point, in natural units and with nothing skipped."""
    beta = -zeta(0.5) / math.sqrt(2 * math.pi)
    h, rows = 0.1 * 2.0**first / size, []
    w = normals[0] + np.cumsum([0, *normals[1 : size + 1]]) * math.sqrt(h)
    rest, highs, lows = iter(normals[size + 1 :]), [0], [0]
    for doubling in range(first, last):
        for _ in range(size):
            w = np.append(w, w[-1] + next(rest) * math.sqrt(h))
            s = 1 + h * np.arange(w.size)
            t, lift = s[-1], beta * math.sqrt(h)
            gap, v = t * w - s * w[-1], w[0] - w[-1] / t
            gap[-1] = 0
            highs.append(v + lift / t)
            lows.append(v - lift / t)
            root = math.sqrt(np.trapezoid(gap**2, s))
            values = {
                "R": (np.abs(gap) + lift * (s + t))[:-1].max() / t**1.5,
                "S": (np.trapezoid(abs(gap), s) + lift * abs(np.trapezoid(np.sign(gap) * s, s)))
                / t**2.5,
                "T": (root + lift * abs(np.trapezoid(gap * s, s)) / root) / t**2,
                "E": max(max(highs) - v, v - min(lows)) + lift / t,
                "Q": abs(v) + lift / t,
            }
            rows.append(
                [
                    values[c.detector]
                    / t ** (c.eta or 0)
                    / (log_log(t) if c.weight else 1)
                    / (1 - 1 / t) ** c.gamma
                    if doubling >= BEGINS[c.detector]
                    else 0
                    for c in CELLS
                ]
            )
        w, h = w[::2], 2 * h
    return np.maximum.accumulate(rows).T


@pytest.mark.parametrize("seed", range(5))
def test_screened_suprema_equal_an_evaluation_at_every_point(seed):
    span = 32, -12, 20
    grid = make_grid(tuple(CELLS), *span)
    normals = np.random.default_rng(seed).standard_normal(1 + 33 * 32)
    found = np.empty((len(CELLS), 32 * 32))
    brownian.running_suprema(grid, normals, np.arange(1, 32 * 32 + 1), found)
    np.testing.assert_allclose(found, by_definition(normals, *span), rtol=1e-8)


@pytest.mark.parametrize("size", [32, 256])
def test_every_horizon_lies_on_the_grid(size):
    steps = brownian.steps_until(HORIZONS[:-1], size, -10, 400)
    times = 1 + 0.1 * 2.0 ** (steps // size - 10) * (1 + steps % size / size)
    np.testing.assert_allclose(times, HORIZONS[:-1], rtol=1e-12)


def test_thousands_of_doublings_do_not_overflow():
    suprema = LimitStudy(cells=[Cell("R", 0.0001, 0)], resolution=32).compute(0, 3)
    assert (suprema[..., -1] > 2).all() and (suprema < 4).all()


def test_series_expansions_give_the_known_quantiles():
    assert expansions.quantile("Q", 0.05) == pytest.approx(2.2414, abs=5e-5)
    assert expansions.quantile("E", 0.05) == pytest.approx(2.4977, abs=5e-5)


@pytest.mark.long
def test_simulated_e_and_q_follow_their_series_at_every_horizon():
    study = LimitStudy(cells=[Cell("E", None, 0), Cell("Q", None, 0)], resolution=64, seed=1)
    suprema = study.compute(0, 20_000)
    for row, name in enumerate("EQ"):
        bars = expansions.quantile(name, 0.1) * np.sqrt(1 - 1 / np.array(HORIZONS))
        np.testing.assert_allclose((suprema[:, row] > bars).mean(axis=0), 0.1, atol=0.008)


def test_histogram_quantiles_and_errors_match_the_sample():
    x, levels = np.random.default_rng(0).exponential(0.5, (200_000, 1)), np.array([0.5, 0.9, 0.99])
    histograms = Histograms((1,))
    for part in np.split(x, 4):
        histograms.add(part)
    quantiles, errors = histograms.quantiles((0,), levels)
    np.testing.assert_allclose(quantiles, np.quantile(x, levels), rtol=1e-3)
    np.testing.assert_allclose(errors, 0.5 * np.sqrt(levels / (1 - levels) / len(x)), rtol=0.12)
    assert histograms.exceedance((0,), 1.0) == pytest.approx(np.mean(x > 1), abs=1e-4)


def vector_t_by_definition(normals, size, first, last, cell):
    """Return T's running supremum, with the root mean square of the components' gaps."""
    beta, d = -zeta(0.5) / math.sqrt(2 * math.pi), len(normals)
    h, values, rest = 0.1 * 2.0**first / size, [], iter(normals.T[size + 1 :])
    w = normals[:, 0] + np.cumsum([np.zeros(d), *normals.T[1 : size + 1]], axis=0) * math.sqrt(h)
    for _ in range(first, last):
        for _ in range(size):
            w = np.vstack([w, w[-1] + next(rest) * math.sqrt(h)])
            s = 1 + h * np.arange(len(w))
            t, gap = s[-1], s[-1] * w - s[:, None] * w[-1]
            root = math.sqrt(np.trapezoid(gap**2, s, axis=0).sum())
            slope = np.linalg.norm(np.trapezoid(gap * s[:, None], s, axis=0)) / root
            lifted = (root + beta * math.sqrt(h) * slope) / math.sqrt(d)
            values.append(lifted / t ** (2 + cell.eta) / (1 - 1 / t) ** cell.gamma)
        w, h = w[::2], 2 * h
    return np.maximum.accumulate(values)


@pytest.mark.parametrize("seed", range(2))
def test_t_in_several_dimensions_equals_an_evaluation_at_every_point(seed):
    cells, span = [Cell("T", 0.01, 0.45, dimension=2), Cell("T", 0.1, 0, dimension=4)], (32, -8, 8)
    grid = make_grid(tuple(cells), *span)
    normals = np.random.default_rng(seed).standard_normal((4, 1 + 17 * 32))
    found, stops = np.empty((2, 16 * 32)), np.arange(1, 16 * 32 + 1)
    factors = vector_brownian.factors_of(grid)
    vector_brownian.running_suprema(grid, factors, np.array([2, 4]), normals, stops, found)
    for cell, row in zip(cells, found, strict=True):
        expected = vector_t_by_definition(normals[: cell.dimension], *span, cell)
        np.testing.assert_allclose(row, expected, rtol=1e-8)
