"""A detector, scores, an adjustment and a finder, each added as one class and one entry."""

import dataclasses
import json

import numpy as np
import pytest
import xarray

import openend
from openend.method import detectors
from openend.method.adjustments import ADJUSTMENTS
from openend.method.adjustments.base import Adjustment, Fit
from openend.method.detectors.base import CHANGE, VALUE, Detector, Running, Snapshot
from openend.method.models import Parametric
from openend.method.scores import SCORES, Score
from openend.monitoring.finders import FINDERS
from openend.monitoring.finders.base import Detection
from openend.monitoring.finders.learner import Learner

pytestmark = pytest.mark.filterwarnings("ignore::openend.OpenendWarning")
X = np.random.default_rng(2).standard_normal(700) + 2 * (np.arange(700) >= 300)
CELL = {"detector": "RISE", "gamma": 0.25}


def rise(x, m):
    """Return the normalized toy detector by its definition, and its change estimates."""
    sums = np.concatenate([[0], np.cumsum(x[m:] - x[:m].mean())])
    lowest = np.array([sums[: i + 1].argmin() for i in range(1, sums.size)])
    t = np.arange(m + 1, x.size + 1) / m
    return (sums[1:] - sums[lowest]) / np.sqrt(m) / (t * (1 - 1 / t) ** 0.25), m + lowest + 1


@pytest.fixture
def toy(monkeypatch):
    """Register Page's one-sided CUSUM. The class is local, so that it travels to Dask's workers."""

    class Rise(Running):
        def __init__(self, numbers):
            self.numbers = dict(numbers)

        def advance(self, scores, out):
            state = self.numbers
            for i, (score,) in enumerate(scores.tolist()):
                state["k"] += 1
                state["rise"] += score - state["mean"]
                if state["rise"] < 0:
                    state["rise"], state["start"] = 0, state["k"]
                out[i, VALUE] = state["rise"] / state["m"] ** 0.5
                out[i, CHANGE:] = state["start"] + 1

        def save(self):
            return Snapshot(self.numbers, {})

    def start(learning):
        m = len(learning)
        return Rise({"m": m, "k": m, "start": m, "mean": learning.mean(), "rise": 0})

    monkeypatch.setitem(detectors.DETECTORS, "RISE", None)  # So that it is removed afterwards.
    detectors.register(
        Detector(
            name="RISE",
            start=start,
            restore=lambda snapshot: Rise(snapshot.numbers),
            power=1,
            weighted=False,
            estimates_change=True,
        )
    )


@pytest.mark.long
def test_a_new_detector_goes_through_a_study_an_experiment_and_a_saved_monitor(
    toy, client, tmp_path
):
    study = {
        "m": 40,
        "checkpoints": range(5, 9),
        "levels": 0.95,
        "cells": [CELL, {"detector": "Q"}],
    }
    table = openend.run_quantiles(study, out=tmp_path / "q", paths=500, client=client)
    x = np.random.default_rng(np.random.SeedSequence(2021, spawn_key=(7,))).standard_normal(296)
    stored = xarray.open_zarr(tmp_path / "q/maxima.zarr")["maxima"][7, 0]
    np.testing.assert_allclose(stored, np.maximum.accumulate(rise(x, 40)[0])[[31, 63, 127, 255]])
    assert openend.fit(tmp_path / "q").equals(table)

    table["flag"], threshold = "", table["quantile"][0]
    config = {"models": "M1", "m": 40, "n": 200, "sigma": "known", "procedures": CELL}
    config["changes"] = {"position": 100, "shift": [2, -2]}
    frame = openend.run_experiment(
        config, out=tmp_path / "e", paths=30, thresholds=table, client=client
    )
    assert frame["rejection_percent"].tolist() == [100, 0]
    rng = np.random.default_rng(np.random.SeedSequence(2021, spawn_key=(3, 0)))
    x = Parametric.named("M1", {})(rng, 200)
    values, estimates = rise(x + 2 * (np.arange(200) >= 100), 40)
    first = np.argmax(values > threshold)
    events = xarray.open_zarr(tmp_path / "e/alarms.zarr")["alarms"][3, 0, 0]
    assert events.to_numpy().tolist() == [41 + first, estimates[first]]

    stream = openend.Monitor(X[:40], **CELL, paper=True, sigma=1, thresholds=table)
    stream.update(X[40:305])
    stream.save(tmp_path / "state")
    stream = openend.Monitor.load(tmp_path / "state")
    for value in X[305:].tolist():
        stream.update(value)
    values, estimates = rise(X, 40)
    first = np.argmax(values > threshold)
    assert (stream.alarm_index, stream.change_index) == (41 + first, estimates[first])
    assert stream.maximum == pytest.approx(values.max()) and stream.alarm_index > 305


def test_what_a_new_detector_lacks_is_refused_by_name(toy):
    with pytest.raises(openend.InputError, match="RISE has no Brownian limit"):
        openend.run_limits({"cells": CELL})
    with pytest.raises(
        openend.InputError, match="(?s)not have the detector RISE.*openend quantiles"
    ):
        openend.Monitor(X[:40], **CELL)


@dataclasses.dataclass(frozen=True)
class Ranks(Score):
    parameter = "toy"

    learning: np.ndarray | None = None

    def fitted(self, learning):
        return Ranks(np.sort(learning.values))

    def __call__(self, rows):
        return self.learning.searchsorted(rows.values).reshape(-1, 1) / self.learning.size


def test_a_new_score_is_fitted_saved_and_fitted_again_at_a_restart(monkeypatch, tmp_path):
    monkeypatch.setitem(SCORES, "toy", Ranks)
    stream = openend.Monitor(X[:100], parameter="toy", restart=True)
    for piece in np.split(X[100:], [150, 250, 500]):
        stream.update(piece)
        stream.save(tmp_path / "state")
        stream = openend.Monitor.load(tmp_path / "state")
    [change] = stream.changes
    assert [change] == openend.monitor((X[:, None] > X[:100]).mean(axis=1), 100).changes
    later = X[change.index - 1 :]
    assert (
        stream.maximum == openend.monitor((later[:, None] > later[:100]).mean(axis=1), 100).maximum
    )


def saved_on_the_way(x, m, file, **options):
    """Return a monitor that has taken x in pieces, and was saved and loaded after each."""
    stream = openend.Monitor(x[:m], paper=True, **options)
    for piece in np.array_split(x[m:], 7):
        stream.update(piece[0])
        stream.update(piece[1:])
        stream.save(file)
        stream = openend.Monitor.load(file)
    return stream


@dataclasses.dataclass(frozen=True)
class WithLag(Score):
    """The value, and its product with the one before."""

    parameter = "lag"
    parts = "mean", "autocovariance"

    last: float = 0.0

    def __call__(self, rows):
        return np.column_stack([rows.values, rows.values * np.append(self.last, rows.values)[:-1]])

    def after(self, rows):
        return WithLag(rows.values[-1]) if len(rows.values) else self


def test_a_score_may_have_a_memory_and_two_columns(monkeypatch, tmp_path):
    monkeypatch.setitem(SCORES, "lag", WithLag)
    x = np.random.default_rng(1).standard_normal(3000)
    x[2400:] = (x[2400:] + x[2399:-1]) / np.sqrt(2)
    by_hand = openend.monitor(
        {"mean": x, "autocovariance": x * np.append(0, x)[:-1]}, 300, paper=True
    )
    stream = saved_on_the_way(x, 300, tmp_path / "state", parameter="lag")
    assert (stream.dimension, stream.maximum) == (2, by_hand.maximum)
    assert (
        stream.changes
        == by_hand.changes
        == openend.monitor(x, 300, paper=True, parameter="lag").changes
    )
    assert "autocovariance" in [moved.name for moved in stream.changes[0].moved]


@dataclasses.dataclass(frozen=True)
class Trend(Adjustment):
    name = "trend"

    slope: float

    @classmethod
    def learn(cls, learning, given):
        trend = cls(np.polyfit(np.arange(len(learning.values)), learning.values, 1)[0])
        return Fit(trend, trend.adjusted(learning), ["A trend was subtracted."])

    def adjusted(self, rows):
        return rows.values - self.slope * (rows.first + np.arange(len(rows.values)))


def test_an_adjustment_is_fitted_applied_and_saved(monkeypatch, tmp_path):
    k = np.arange(1, 701)
    x = X + 0.1 * k
    by_hand = openend.monitor(x - np.polyfit(k[:250], x[:250], 1)[0] * k, 250, paper=True)
    monkeypatch.setitem(ADJUSTMENTS, "trend", Trend)
    stream = saved_on_the_way(x, 250, tmp_path / "state")
    assert stream.maximum == pytest.approx(by_hand.maximum)
    assert stream.alarm_index == by_hand.alarm_index > 300
    assert "A trend was subtracted." in stream.cautions


class WithLimit(Learner):
    """It also alarms at every value above 9, even while it learns."""

    name = "limit"

    def update(self, rows):
        places = self.n + 1 + np.flatnonzero(rows.values > 9)
        above = [Detection(openend.Change(alarm_index=k)) for k in places.tolist()]
        return sorted([*above, *super().update(rows)], key=lambda found: found.change.alarm_index)


def test_a_second_finder_serves_a_batch_and_a_job(monkeypatch, cli, tmp_path):
    x, file = np.where(np.isin(np.arange(700), [19, 149]), 10, X), tmp_path / "x.csv"
    expected = [20, 150, openend.monitor(x, 100).alarm_index]
    monkeypatch.setitem(FINDERS, "limit", WithLimit)
    assert [change.alarm_index for change in openend.monitor(x, 100).changes] == expected
    for stop in (50, 150, 700):
        np.savetxt(file, x[:stop])
        printed = cli("monitor", file, "--m", 100, "--state", tmp_path / "state", "--json").out
    assert [change["alarm_index"] for change in json.loads(printed)["changes"]] == expected
