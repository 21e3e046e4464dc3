import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import awkward
import definitions
from openend.kernels.paths import pathtree
from openend.kernels.paths.search import MARGIN, PathSearch
from openend.method.cells import Cell, cell_arrays
from openend.studies.quantiles.study import QuantileStudy

TABLE = {"label": "mine", "t": [1.5, 2, 2.01, 40], "h": [0.5, 0.5, 0.9, 1.1]}
CELLS = [
    *(Cell(d, eta, g) for d in "RST" for eta, g in [(0.001, 0), (0.1, 0.25), (0.01, 0.85), (2, 9)]),
    *(Cell(d, None, gamma) for d in "EQ" for gamma in (0, 0.45)),
    *(Cell(d, None, 0.25, weight) for d in "RST" for weight in ("loglog", TABLE)),
]


def normalized(raw, m, n):
    return np.array([raw[c.detector] / definitions.threshold_function(c, m, n) for c in CELLS])


def path_search(m, steps):
    searches = [cell.definition.search for cell in CELLS]
    arrays = cell_arrays(CELLS, [search.code for search in searches])
    return PathSearch(arrays, [search.scale(m) for search in searches], m, steps)


def loaded(x, m):
    search = path_search(m, x.size - m)
    search.load(x)
    return search


@settings(max_examples=200)
@given(awkward.series(), st.integers(1, 200))
def test_running_maxima_equal_the_definition(series, stride):
    x, m = series
    stops = np.unique([*range(1, x.size - m, stride), x.size - m])
    expected = np.maximum.accumulate(normalized(definitions.detectors(x, m), m, x.size), axis=1)
    for found, row in zip(loaded(x, m).running_maxima(stops), expected, strict=True):
        awkward.assert_close(found, row[stops - 1])


@given(awkward.series(), st.floats(0.2, 1.2))
def test_first_alarms_equal_the_definition(series, share):
    x, m = series
    values = normalized(definitions.detectors(x, m), m, x.size)
    thresholds = values.max(axis=1) * share * 1.000001234 + 1e-300
    above = values > thresholds[:, None]
    expected = np.where(above.any(axis=1), m + 1 + above.argmax(axis=1), 0)
    np.testing.assert_array_equal(loaded(x, m).first_alarms(thresholds), expected)


@given(awkward.series(longest=700), st.integers(0, 4))
def test_no_bound_falls_below_a_step_that_it_covers(series, detector):
    """Check every node at every depth, rounding included, against extended precision."""
    x, m = series
    tree = loaded(x, m)._tree
    steps, leaves = x.size - m, len(tree.nodes) // 2
    sums, j = tree.sums.astype(np.longdouble), np.arange(m, x.size + 1)
    gaps = np.tril(np.abs(sums - j * (sums / j)[:, None]))
    spreads = [
        gaps.max(1),
        gaps.sum(1),
        np.sqrt((gaps**2).sum(1)),
        (gaps / j).max(1),
        gaps[:, 0] / m,
    ]
    for node in range(1, 2 * leaves):
        level = 1 << (node.bit_length() - 1)
        width = leaves * pathtree.LEAF // level
        start, end = (node - level) * width + 1, min((node - level + 1) * width, steps)
        if start > steps:
            continue
        extremes = tree.nodes[node, [pathtree.LOW, pathtree.HIGH]]
        allowance = pathtree.rounding_allowance(tree, m, detector, end)
        bounds = [
            max(pathtree.spread(tree, m, detector, end, mu, depth, 0.0) for mu in extremes)
            for depth in (1, 2 * level, 2 * leaves)
        ]
        if detector == 1:
            by_t = max(pathtree.spread(tree, m, 2, end, mu, 1, 0.0) for mu in extremes)
            bounds.append(by_t * np.sqrt(end + 1))
        assert (min(bounds) + allowance) * MARGIN >= spreads[detector][start : end + 1].max()


def test_tabulated_weights_bound_every_later_step():
    m, steps = 7, 5000
    weights = path_search(m, steps)._weights
    assert (np.diff(weights.table[1:], axis=0) <= 0).all()


@pytest.mark.long
def test_the_compiled_definition_equals_the_plain_one():
    x = np.random.default_rng(1).standard_normal(400)
    expected = list(definitions.detectors(x, 30).values())
    np.testing.assert_allclose(definitions.compiled_detectors(x, 30), expected, rtol=1e-10)


@pytest.mark.parametrize("power", [12, pytest.param(18, marks=pytest.mark.long)])
def test_a_study_path_rebuilt_with_numpy_equals_the_definition_at_every_step(power):
    m, path, n = 500, 3, 500 + 2**power
    x = np.random.default_rng(np.random.SeedSequence(2021, spawn_key=(path,))).standard_normal(n)
    raw = dict(zip("RSTEQ", definitions.compiled_detectors(x, m), strict=True))
    expected = np.maximum.accumulate(normalized(raw, m, n), axis=1)
    checkpoints = np.arange(power + 1)
    study = QuantileStudy(cells=tuple(CELLS), checkpoints=tuple(checkpoints))
    found = study.compute(path, path + 1)[0]
    np.testing.assert_allclose(found, expected[:, 2**checkpoints - 1], rtol=1e-9)
    every_step = loaded(x, m).running_maxima(np.arange(1, 2**power + 1))
    np.testing.assert_allclose(every_step, expected, rtol=1e-9)


@given(awkward.series(), st.floats(0.5, 1.5))
def test_a_floor_changes_no_spread_that_lies_above_it(series, share):
    x, m = series
    tree, step = loaded(x, m)._tree, x.size - m
    arguments = tree, m, 0, step, tree.sums[step] / x.size, len(tree.nodes)
    exact = pathtree.spread(*arguments, 0.0)
    assert pathtree.spread(*arguments, share * exact) == pytest.approx(max(1, share) * exact)


@pytest.mark.parametrize("steps", [1, 31, 32, 33, 255, 257, 1000])
def test_every_leaf_is_summed_in_order_whichever_lane_it_takes(steps):
    m = 9
    tree = loaded(np.random.default_rng(steps).standard_normal(m + steps), m)._tree
    for leaf, first in enumerate(range(1, steps + 1, pathtree.LEAF), len(tree.nodes) // 2):
        sums = tree.sums[first : first + pathtree.LEAF]
        j = m + first + np.arange(sums.size)
        expected = [min(sums / j), max(sums / j), np.cumsum(sums)[-1], j.sum(), j[-1]]
        assert tree.nodes[leaf].tolist() == expected
