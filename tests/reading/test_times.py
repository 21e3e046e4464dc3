import numpy as np
import pandas as pd
import pytest

from openend import InputError
from openend.reading.dates import bounds, spacing, times


def read(labels):
    found = times.read(labels)
    return found.own if found and found.complete else None


def count_before(labels, bound, inclusive):
    return bounds.count_before(read(labels), labels, bound, "--start", inclusive=inclusive)


DAYS = pd.date_range("1999-11-20", periods=90)
MONTHS = pd.date_range("1950-01", periods=700, freq="MS")
HOURS = pd.date_range("2024-02-27", periods=90, freq="h")


@pytest.mark.parametrize(
    ("index", "form"),
    [
        *((DAYS, form) for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d")),
        *((DAYS, form) for form in ("%d %b %Y", "%B %d, %Y", "%Y-%j", "%a, %d%b%Y")),
        *((MONTHS, form) for form in ("%Y-%m", "%Y%m", "%b %Y", "%d/%m/%Y", "%m/%d/%Y", "%YM%m")),
        *(
            (HOURS, form)
            for form in ("%m/%d/%Y %I:%M %p", "%Y-%m-%d-%H", "%Y-%m-%d-%H-%M", "%Y-%m-%dT%H:%M:%SZ")
        ),
        (MONTHS[-400:], "%d-%b-%y"),
    ],
)
def test_labels_become_their_dates_and_a_bound_may_be_written_like_them(index, form):
    labels = index.strftime(form).tolist()
    np.testing.assert_array_equal(read(labels), index)
    own, earlier, _ = times.read(labels[45:46], labels[:45])
    np.testing.assert_array_equal(np.concatenate([earlier, own]), index[:46])
    for bound in (labels[50], index[50]):
        counts = [count_before(labels, bound, inclusive) for inclusive in (False, True)]
        assert counts == [50, 51]


def test_quarters_epochs_and_plain_numbers():
    quarters = pd.period_range("2000Q1", periods=9, freq="Q")
    for labels in (quarters, list(map(str, quarters))):
        np.testing.assert_array_equal(read(labels), quarters.to_timestamp())
    assert read(["1700000000"])[0] == np.datetime64("2023-11-14T22:13:20")
    years = [str(year) for year in range(1950, 2000)]
    assert [count_before(years, t, True) for t in ("1959", 1959, "1959-12-31")] == [10] * 3
    assert count_before(years, "1959-01-01", False) == 9
    assert read(["north", "south"]) is None and read(["12:00", "12:01"]) is None


@pytest.mark.parametrize("bound", ["soon", "2000-13-01", "17"])
def test_a_bound_that_is_no_date_is_refused(bound):
    with pytest.raises(InputError, match="must be a date"):
        count_before(DAYS, bound, False)


@pytest.mark.parametrize("frequency", ["min", "D", "B", "MS", "QS", "YS"])
def test_only_absent_rows_are_gaps(frequency):
    index = pd.date_range("1900-01-01", periods=200, freq=frequency)
    moments, one = read(index), np.ones(99)
    earlier, with_gap = moments[:100], np.delete(moments, 152)[100:]
    assert not spacing.gaps(earlier, moments[100:-1], one).size
    assert spacing.gaps(earlier, with_gap, one).tolist() == [52]
    assert not spacing.gaps(earlier, with_gap, one + (np.arange(99) == 52)).size


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        ("13/02/2023 10:00 +05:00", "2023-02-13T05:00"),
        ("2023-02-13T10:00:01,5-0330", "2023-02-13T13:30:01.5"),
        ("13.02.2023 24:00", "2023-02-14"),
        ("2/13/2023 12:30 AM", "2023-02-13T00:30"),
        ("Sept. 3rd, 2023", "2023-09-03"),
        ("Q3 2020", "2020-07"),
        ("2020H2", "2020-07"),
        ("2020-W02", "2020-01-06"),
        ("1659-01", "1659-01"),
    ],
)
def test_a_label_has_its_time_in_utc(label, expected):
    assert times.is_time(label) and read([label])[0] == np.datetime64(expected)


@pytest.mark.parametrize("label", ["31/02/2023", "2023-02-29", "15-24", "1.2.3", "2020Q5", "now"])
def test_what_no_calendar_has_is_no_date(label):
    assert not times.is_time(label) and read([label]) is None
