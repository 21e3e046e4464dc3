import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import awkward
import definitions
import openend
from support import DATA

INDEX = pd.read_csv(DATA / "detectors/index.csv", index_col="name")


@settings(max_examples=200)
@given(awkward.series())
def test_detectors_equal_the_definition(series):
    found = openend.detectors(*series)
    for name, expected in definitions.detectors(*series).items():
        awkward.assert_close(getattr(found, name), expected)


@given(st.lists(st.integers(-2, 2), min_size=5, max_size=30), st.integers(1, 4))
def test_tied_change_estimates_take_the_first_maximizer(x, m):
    found = openend.detectors(x, m)
    expected = [definitions.exact_change_estimates(x, m, k) for k in range(m + 1, len(x) + 1)]
    assert list(zip(found.change_R, found.change_E, strict=True)) == expected


@pytest.mark.filterwarnings("ignore::openend.OpenendWarning")
@pytest.mark.parametrize("name", INDEX.index)
def test_results_match_npcp_and_sandwich(name):
    row = INDEX.loc[name]
    table = pd.read_csv(DATA / f"detectors/{name}.csv")
    x, m = table["x"].to_numpy(), int(row["m"])
    found = openend.detectors(x, m)
    for column in "RSTEQ":
        np.testing.assert_allclose(getattr(found, column), table[column][m:], rtol=1e-8, atol=1e-12)
    for column in ("change_R", "change_E"):
        np.testing.assert_array_equal(getattr(found, column), table[column][m:])
    assert openend.long_run_variance(x[:m]) == pytest.approx(row["lrv_default"], rel=1e-8)
    assert openend.long_run_variance(x[:m], False) == pytest.approx(
        row["lrv_no_prewhite"], rel=1e-8
    )
    for d in "RSTEQ":
        result = openend.monitor(x, m, detector=d, gamma=0, threshold=row[f"threshold_{d}"])
        expected = [None if np.isnan(v) else v for v in row[[f"alarm_{d}", f"change_{d}"]]]
        assert [result.alarm_index, result.change_index] == expected


@pytest.mark.parametrize("slope", [0, 1e-6])
@pytest.mark.long
def test_detectors_stay_accurate_at_ten_million_observations(slope):
    n, m = 10_000_000, 100
    x = 1e6 + np.random.default_rng(5).standard_normal(n) + slope * np.arange(n)
    found = openend.detectors(x, m)
    sums, j = np.cumsum(x.astype(np.longdouble) - 1e6)[m - 1 :], np.arange(m, n)
    terms = np.abs((n - j) * sums[:-1] - j * (sums[-1] - sums[:-1])) / m**1.5
    by_j = terms / j * m
    expected = [terms.max(), terms.sum() / m, np.sqrt(terms @ terms / m), by_j.max(), by_j[0]]
    last = [getattr(found, name)[-1] for name in "RSTEQ"]
    np.testing.assert_allclose(last, np.array(expected, float), rtol=1e-9)
    assert found.change_R[-1] == m + 1 + terms.argmax()
