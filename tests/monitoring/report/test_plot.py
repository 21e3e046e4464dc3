import collections
import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates

from openend import monitor

X = np.random.default_rng(6).standard_normal(1500) + np.repeat([0, 50, 47], 500)


@pytest.mark.parametrize(
    "labels",
    [
        None,
        pd.date_range("2024-01-01", periods=1500, freq="s").astype(str),
        pd.period_range("1880-01", periods=1500, freq="M"),
        [f"a long name for the sample {i}" for i in range(1500)],
    ],
    ids=["none", "seconds", "months", "names"],
)
def test_ticks_do_not_overlap_and_the_crossing_is_visible(labels, tmp_path):
    result = monitor(X, 100, paper=True, labels=labels)
    detector = result.plot(tmp_path / "p.png").axes[1]
    boxes = [t.get_window_extent() for t in detector.get_xticklabels() if t.get_text()]
    assert len(boxes) > 2 and all(a.x1 < b.x0 for a, b in itertools.pairwise(boxes))
    assert result.maximum > 100 and detector.get_ylim()[1] < 3 * result.threshold


def test_each_change_is_marked_on_the_series_at_its_date(tmp_path):
    index = pd.date_range("2020", periods=1600).delete(range(200, 300))
    result = monitor(pd.Series(X, index), 100, restart=True)
    series = result.plot(tmp_path / "p.png").axes[0]
    for name, field in (("alarm", "alarm_label"), ("change", "label")):
        drawn = [line.get_xdata()[0] for line in series.lines if line.get_label() == name]
        assert drawn == [dates.date2num(getattr(change, field)) for change in result.changes]
    levels = {lines.get_segments()[0][0, 1] for lines in series.collections}
    assert levels == {level for change in result.changes for level in (change.before, change.after)}
    intervals = [patch for patch in series.patches if patch.get_label() == "95% interval"]
    assert len(intervals) == len(result.changes) == 2


@pytest.mark.parametrize(
    "labels",
    [
        pd.MultiIndex.from_product([range(15), range(100)]),
        pd.timedelta_range(0, periods=1500, freq="h"),
        pd.CategoricalIndex(list("abc") * 500),
        collections.deque(range(1500)),
    ],
    ids=lambda labels: type(labels).__name__,
)
def test_labels_of_other_kinds_only_name_the_observations(labels, tmp_path):
    result = monitor(X, 100, paper=True, labels=labels, period=5)
    assert result.changes[0].label == labels[500] and "at observation 501 (" in str(result)
    assert result.plot(tmp_path / "p.png").axes[0].get_title("left").startswith("The mean rose")
