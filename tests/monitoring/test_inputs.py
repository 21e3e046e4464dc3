import json

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
import xarray

from openend import InputError, monitor

X = np.random.default_rng(8).standard_normal(300) + 2 * (np.arange(300) >= 200)
DAYS = pd.date_range("2000-01-01", periods=X.size)
FORMS = {
    "iso": lambda days: [day.isoformat() for day in days],
    "text index": lambda days: days.strftime("%Y-%m-%d"),
    "date": lambda days: list(days.date),
    "datetime64": lambda days: days.to_numpy(),
    "zone": lambda days: days.tz_localize("UTC"),
    "period": lambda days: days.to_period("D"),
    "arrow": lambda days: pyarrow.array(days.date),
    "arrow index": lambda days: pd.Index(days, dtype="timestamp[us][pyarrow]"),
    "polars": lambda days: polars.Series(days.to_numpy()),
}


@pytest.mark.parametrize("form", FORMS)
def test_dates_of_any_type_label_the_alarm_and_must_run_forwards(form):
    found = monitor(X, 100, labels=FORMS[form](DAYS))
    printed = json.loads(json.dumps(found.to_dict(), default=str))
    assert printed["alarm_label"].startswith(str(DAYS[found.alarm_index - 1].date()))
    with pytest.raises(InputError, match="backwards or repeat at observation 2 "):
        monitor(X, 100, labels=FORMS[form](DAYS[::-1]))


def test_xarray_lends_its_coordinate_and_polars_its_values():
    expected = monitor(pd.Series(X, DAYS), 100)
    assert monitor(xarray.DataArray(X, {"time": DAYS}), 100).alarm_label == expected.alarm_label
    assert monitor(polars.Series(X), 100).maximum == expected.maximum


@pytest.mark.parametrize("dtype", [object, "Float64", "double[pyarrow]"])
def test_a_missing_value_is_named_by_its_position(dtype):
    with pytest.raises(InputError, match="observation 8 of x"):
        monitor(pd.Series([*X[:7], pd.NA, *X[8:]], dtype=dtype), 100)


def test_a_marker_is_refused_and_a_doubtful_one_gets_a_caution():
    marked = np.where(np.arange(300) == 150, -9999, X)
    with pytest.raises(InputError, match="observation 151 of x, -9999 looks like a marker"):
        monitor(marked, 100, paper=True)
    assert monitor(marked, 100, check_markers=False).n == 300
    assert "-1 looks like" in monitor(np.where(marked < -99, -1, X + 50), 100).cautions[0]
    assert (
        monitor(X, 100, paper=True).cautions == monitor(np.sign(X), 100, paper=True).cautions == []
    )
