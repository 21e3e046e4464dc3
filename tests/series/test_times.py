import numpy as np
import pandas as pd
import pytest

from openend import InputError
from openend.series import spacing, times

DAYS = pd.date_range("1999-11-20", periods=90)
MONTHS = pd.date_range("1950-01", periods=700, freq="MS")
HOURS = pd.date_range("2024-02-27", periods=90, freq="h")


@pytest.mark.parametrize(
    ("index", "form"),
    [
        *((DAYS, form) for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d")),
        *((DAYS, form) for form in ("%d %b %Y", "%B %d, %Y", "%Y-%j")),
        *((MONTHS, form) for form in ("%Y-%m", "%Y%m", "%b %Y", "%d/%m/%Y", "%m/%d/%Y", "%YM%m")),
        *((HOURS, form) for form in ("%m/%d/%Y %I:%M %p", "%Y-%m-%d-%H", "%Y-%m-%dT%H:%M:%SZ")),
        (MONTHS[-400:], "%d-%b-%y"),
    ],
)
def test_labels_become_their_dates_and_a_bound_may_be_written_like_them(index, form):
    labels = index.strftime(form).tolist()
    np.testing.assert_array_equal(times.read(labels), index)
    np.testing.assert_array_equal(times.read(labels[45:46], labels[:45]), index[:46])
    for bound in (labels[50], index[50]):
        counts = [times.count_before(labels, bound, "it", inclusive) for inclusive in (False, True)]
        assert counts == [50, 51]


def test_quarters_epochs_and_plain_numbers():
    quarters = pd.period_range("2000Q1", periods=9, freq="Q")
    for labels in (quarters, list(map(str, quarters))):
        np.testing.assert_array_equal(times.read(labels), quarters.to_timestamp())
    assert times.read(["1700000000"])[0] == np.datetime64("2023-11-14T22:13:20")
    years = [str(year) for year in range(1950, 2000)]
    assert [times.count_before(years, t, "it", True) for t in ("1959", 1959, "1959-12-31")] == [
        10
    ] * 3
    assert times.count_before(years, "1959-01-01", "it", False) == 9
    assert times.read(["north", "south"]) is None and times.read(["12:00", "12:01"]) is None


@pytest.mark.parametrize("bound", ["soon", "2000-13-01", "17"])
def test_a_bound_that_is_no_date_is_refused(bound):
    with pytest.raises(InputError, match="must be a date"):
        times.count_before(DAYS, bound, "--start", False)


@pytest.mark.parametrize("frequency", ["min", "D", "B", "MS", "QS", "YS"])
def test_only_absent_rows_are_gaps(frequency):
    index = pd.date_range("1900-01-01", periods=200, freq=frequency)
    moments, one = times.read(index), np.ones(99)
    assert not spacing.gaps(moments[:-1], 100, one).size
    assert spacing.gaps(np.delete(moments, 152), 100, one).tolist() == [52]
    assert not spacing.gaps(np.delete(moments, 152), 100, one + (np.arange(99) == 52)).size
