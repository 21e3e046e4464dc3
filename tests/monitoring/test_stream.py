import copy
import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import awkward
import definitions
from openend import InputError, Monitor, monitor
from openend.method.cells import Cell
from openend.method.scores import SCORES
from openend.method.sigma.estimators import ESTIMATORS, Estimator
from support import DATA

pytestmark = pytest.mark.filterwarnings("ignore::openend.OpenendWarning")
X = np.random.default_rng(8).standard_normal(900) + (np.arange(900) >= 600)


@given(awkward.series(), st.sampled_from("RSTEQ"), st.lists(st.integers(0, 300), max_size=6))
def test_a_stream_gives_the_batch_answer_however_it_is_cut(series, detector, cuts):
    x, m = series
    options = {"detector": detector, "sigma": float(np.std(x)) + 1e-9, "threshold": 1.0}
    options["check_markers"] = False
    stream = Monitor(x[:m], paper=True, **options)
    for number, piece in enumerate(np.split(x[m:], sorted(cuts))):
        for values in piece.tolist() if number % 2 else [piece]:
            stream.update(values)
    batch = monitor(x, m, paper=True, **options).to_dict()
    assert stream.to_dict() == batch


@pytest.mark.parametrize("detector", "RSTEQ")
def test_alarm_and_change_follow_the_definition(detector):
    found = monitor(X, 100, paper=True, detector=detector)
    w = definitions.threshold_function(Cell(detector, found.eta, found.gamma), 100, X.size)
    expected = definitions.detectors(X, 100)[detector] / w / found.sigma
    np.testing.assert_allclose(found.normalized, expected, rtol=1e-9)
    assert found.alarm_index == 101 + np.flatnonzero(expected > found.threshold)[0]
    by_r, by_e = definitions.exact_change_estimates(X, 100, found.alarm_index)
    assert found.change_index == {"E": by_e, "Q": None}.get(detector, by_r)


def test_an_alarm_needs_a_strict_excess():
    assert not monitor(X, 100, paper=True, threshold=monitor(X, 100, paper=True).maximum).alarm


def test_defaults_are_those_of_the_papers_example():
    found = Monitor(X[:100])
    assert (found.detector, found.eta, found.gamma, found.alpha) == ("T", 0.001, 0.45, 0.05)


def test_a_series_lends_its_index_to_labels_frame_and_plot(tmp_path):
    dates = pd.date_range("2000-01-01", periods=X.size)
    result = monitor(pd.Series(X, dates), 100, paper=True)
    assert result.alarm_label == dates[result.alarm_index - 1]
    assert result.alarm_index == monitor(X.tolist(), 100, paper=True).alarm_index
    assert result.to_frame()["alarm"].idxmax() == result.alarm_label
    assert str(result.alarm_label.date()) in str(result) and len(str(result).splitlines()) < 11
    assert len(result.plot(tmp_path / "plot.png").axes) == 2
    with pytest.raises(InputError, match="backwards"):
        monitor(pd.Series(X, dates[::-1]), 100, paper=True)


@pytest.mark.parametrize("bad", [math.nan, math.inf, None, "1", [1.0, math.nan], 1e200, 10**400])
def test_a_rejected_value_leaves_the_state_as_it_was(bad):
    stream = Monitor(X[:100], detector="S")
    stream.update(X[100:200])
    with pytest.raises(InputError):
        stream.update(bad)
    stream.update(X[200:])
    assert stream.to_dict() == monitor(X, 100, detector="S").to_dict()


@pytest.mark.parametrize("parameter", ["mean", "variance", "quantile"])
@pytest.mark.parametrize("detector", "RSTEQ")
def test_a_saved_monitor_continues_with_the_same_results(detector, parameter, tmp_path):
    options = {"detector": detector, "parameter": parameter, "alpha": np.float64(0.05)}
    stream = Monitor(X[:100], **options)
    for piece in np.split(X[100:], [0, 1, 400, 700]):
        stream.update(piece)
        stream.save(tmp_path / "state")
        stream = Monitor.load(tmp_path / "state")
    assert stream.to_dict() == monitor(X, 100, **options).to_dict()
    assert [file.name for file in tmp_path.iterdir()] == ["state"]


@pytest.mark.parametrize("detector", "RSTEQ")
def test_states_of_format_1_continue(detector):
    stream = Monitor.load(DATA / f"format-1/monitor-{detector}.npz")
    x = pd.read_csv(DATA / "detectors/shift_early.csv")["x"].to_numpy()
    stream.update(x[stream.n :])
    whole = monitor(x, 30, paper=True, detector=detector, threshold=stream.threshold)
    assert (stream.alarm_index, stream.change_index) == (whole.alarm_index, whole.change_index)
    assert stream.alarm and stream.maximum == pytest.approx(whole.maximum)


def test_only_s_keeps_a_state_as_large_as_the_stream(tmp_path):
    x, sizes = np.random.default_rng(0).standard_normal(50_000), {}
    for detector in "RSTEQ":
        stream = Monitor(x[:100], paper=True, detector=detector)
        stream.update(x[100:])
        stream.save(tmp_path / "state")
        sizes[detector] = (tmp_path / "state").stat().st_size
    assert sizes.pop("S") > 400_000 and max(sizes.values()) < 28_000


def test_damaged_newer_and_pickled_states_are_refused(tmp_path):
    file = tmp_path / "state.npz"
    Monitor(X[:100]).save(file)
    arrays = dict(np.load(file))
    file.write_bytes(file.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        Monitor.load(file)
    np.savez(file, **{**arrays, "means": np.array([{}])})
    with pytest.raises(InputError, match="damaged"):
        Monitor.load(file)
    header = json.dumps({**json.loads(arrays["header"].tobytes()), "format_version": 4})
    np.savez(file, **{**arrays, "header": np.frombuffer(header.encode(), np.uint8)})
    with pytest.raises(InputError, match="upgrade"):
        Monitor.load(file)


def test_a_users_influence_function_must_be_given_again(tmp_path):
    Monitor(X[:100], influence=np.abs).save(tmp_path / "state")
    with pytest.raises(InputError, match="pass it"):
        Monitor.load(tmp_path / "state")
    stream = Monitor.load(tmp_path / "state", influence=np.abs)
    stream.update(X[100:])
    assert stream.maximum == monitor(np.abs(X), 100).maximum


@pytest.mark.parametrize(
    "options", [{"parameter": "variance"}, {"parameter": "quantile"}, {"influence": np.abs}]
)
def test_one_value_at_a_time_is_transformed_like_many(options):
    stream = Monitor(X[:100], **options)
    for value in X[100:].tolist():
        stream.update(value)
    assert stream.to_dict() == monitor(X, 100, **options).to_dict()
    assert stream.maximum != monitor(X, 100, sigma=stream.sigma).maximum


@pytest.mark.parametrize("name", Monitor(X[:100], threshold=1).to_dict())
def test_settings_and_findings_are_read_only(name):
    for status in (Monitor(X[:100]), monitor(X, 100)):
        with pytest.raises(AttributeError):
            setattr(status, name, 99)


def test_a_state_that_names_an_unknown_score_asks_for_an_upgrade(monkeypatch, tmp_path):
    Monitor(X[:100], parameter="rank").save(tmp_path / "state")
    monkeypatch.delitem(SCORES, "rank")
    with pytest.raises(InputError, match="uses 'rank'.*upgrade"):
        Monitor.load(tmp_path / "state")


def test_an_estimator_needs_only_its_entry_in_the_list(monkeypatch, tmp_path):
    monkeypatch.setitem(ESTIMATORS, "sample", Estimator("from the sample variance", np.var, np.cov))
    Monitor(X[:100], sigma="sample").save(tmp_path / "state")
    stream = Monitor.load(tmp_path / "state")
    assert stream.sigma == pytest.approx(X[:100].std()) and "the sample variance" in str(stream)
    with pytest.raises(InputError, match="prewhitened, unwhitened, sample"):
        Monitor(X[:100], sigma="other")


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
@pytest.mark.parametrize(
    "options", [*({"detector": name} for name in "RSTEQ"), {"calibrate": True, "restart": True}]
)
def test_a_copy_goes_on_like_the_original(copied, options):
    x = np.random.default_rng(3).standard_normal(900) + np.repeat([0, 1.5, 0], 300)
    watcher = Monitor(x[:100], **options)
    for value in x[100:200]:
        watcher.update(value)
    twin = copied(watcher)
    for value in x[200:]:
        twin.update(value)
    whole = monitor(x, 100, **options)
    assert twin.to_dict() == whole.to_dict() == copied(whole).to_dict()
    assert twin.alarm and watcher.n == 200
