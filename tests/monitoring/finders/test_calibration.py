import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import definitions
import openend
from openend import InputError, Monitor, monitor
from openend.kernels.stream import longrun
from openend.method.cells import Cell
from openend.method.models import Parametric
from openend.studies.experiments.config import experiment
from support import ROOT

X = Parametric.named("M4", {})(np.random.default_rng(8), 9000) + 0.5 * (np.arange(9000) >= 7000)


@pytest.mark.parametrize(("m", "horizon"), [(30, None), (100, None), (2100, None), (2100, 7000)])
def test_the_calibrated_detector_follows_its_definition(m, horizon):
    found = monitor(X[:7000], m, calibrate=True, horizon=horizon)
    sigma, noise = definitions.calibrated_sigmas(X[:7000], m)
    w = definitions.threshold_function(Cell("T", 0.001, 0.45), m, 7000)
    z = openend.detectors(X[:7000], m).T / w / sigma
    # A tail exp(-c z^2 / 2) is a line in z^2 on a log scale; c is kept to four digits.
    alphas, until = [0.1, 0.025], horizon or math.inf
    tail = [openend.critical_value("T", gamma=0.45, alpha=a, m=m, horizon=until) for a in alphas]
    doubt = -4 * np.polyfit(np.square(tail), np.log(alphas), 1)[0] * noise
    np.testing.assert_allclose(found.normalized, np.sqrt(np.log1p(doubt * z**2) / doubt), rtol=1e-4)
    assert found.horizon == until and found.sigma == pytest.approx(sigma[-1])


@pytest.mark.parametrize("may_be_slow", [False, True])
def test_sigma_leaves_out_an_early_change_as_its_definition_does(may_be_slow):
    slow = Parametric.named("arma", {"phi": 0.97, "theta": -0.9})(np.random.default_rng(2), 1500)
    x, out = slow + 2.0 * (np.arange(1500) >= 55), np.empty((2, 1450))
    longrun.SigmaTracker(x[:50], may_be_slow).step(x[50:], out)
    np.testing.assert_allclose(out, definitions.calibrated_sigmas(x, 50, may_be_slow))


@pytest.mark.long
@pytest.mark.parametrize(
    ("m", "columns", "procedure", "least"),
    [
        (50, 1, {"paper": False}, 0.65),
        (100, 1, {"paper": False}, 0.98),
        (50, 1, {"paper": False, "parameter": "rank"}, 0.6),
        (50, 1, {"watch": True}, 0.6),
        (80, 2, {"paper": False}, 0.85),
    ],
    ids=str,
)
def test_a_shift_just_after_learning_does_not_hide_itself(m, columns, procedure, least):
    config = {"models": "M1", "m": m, "n": 2000, "dimension": columns, "procedures": procedure}
    alarms = experiment(config | {"changes": {"offset": 0, "shift": 1}}).compute(0, 400)[..., 0]
    assert np.mean(alarms > 0) >= least


OPTIONS = [{"detector": name} for name in "RSTEQ"]
OPTIONS += [{"weight": "loglog"}, {"parameter": "variance"}, {"parameter": "quantile"}]


@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, 8900), max_size=4))
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_any_cut_and_any_save_give_the_batch_answer(options, cuts, tmp_path_factory):
    file, stream = (
        tmp_path_factory.mktemp("state") / "state",
        Monitor(X[:100], calibrate=True, **options),
    )
    for number, piece in enumerate(np.split(X[100:], sorted(cuts))):
        for values in piece.tolist() if number % 2 and piece.size < 2000 else [piece]:
            stream.update(values)
        stream.save(file)
        stream = Monitor.load(file)
    assert stream.to_dict() == monitor(X, 100, calibrate=True, **options).to_dict()


def test_its_state_does_not_grow(tmp_path):
    stream = Monitor(X[:100], paper=True, detector="Q", calibrate=True)
    stream.update(np.random.default_rng(0).standard_normal(1_000_000))
    stream.save(tmp_path / "state.npz")
    assert (tmp_path / "state.npz").stat().st_size < 8 * longrun.MOST_BLOCKS + 90_000
    assert stream.sigma == pytest.approx(1, abs=0.08)


def test_the_p_value_is_the_smallest_alpha_that_alarms():
    found = monitor(X[:7600], 200, calibrate=True, horizon=9000)
    assert found.p_value_bound is None
    for factor, alarm in ((1.001, True), (0.999, False)):
        again = monitor(X[:7600], 200, calibrate=True, horizon=9000, alpha=found.p_value * factor)
        assert again.alarm == alarm


@pytest.mark.parametrize("shift", [2, 10, 100, 1e6])
def test_a_large_shift_is_never_taken_for_noise(shift):
    x = X[:400] + shift * 2 * (np.arange(400) >= 200)
    assert 200 < monitor(x, 100, calibrate=True).alarm_index < 300


@pytest.mark.long
def test_calibration_mends_the_level_on_dependent_data():
    procedures = {"detector": "T", "eta": 0.001, "gamma": 0.45, "calibrate": [False, True]}
    config = {"models": {"name": "ar1", "phi": 0.9}, "m": 100, "n": 2100, "horizon": 2100}
    alarms = experiment({**config, "procedures": procedures}).compute(0, 1000)[:, 0, :, 0]
    plain, calibrated = (alarms > 0).mean(axis=0)
    assert plain > 0.2 and 0.01 < calibrated < 0.07


def test_an_experiment_gives_the_monitors_alarms_and_says_which_are_calibrated(client, tmp_path):
    procedures = {"detector": ["S", "T"], "eta": 0.001, "gamma": 0.45, "calibrate": [False, True]}
    config = {
        "models": "M4",
        "m": 50,
        "n": 600,
        "changes": {"position": 300, "shift": 2},
        "procedures": procedures,
    }
    study = experiment(config)
    for path, events in enumerate(study.compute(0, 5)):
        x = study.designs[0].sample(path) + 2 * (np.arange(600) >= 300)
        results = [
            monitor(x, 50, paper=True, detector=name, gamma=0.45, calibrate=flag)
            for name in "ST"
            for flag in (False, True)
        ]
        assert events[0].tolist() == [[r.alarm_index, r.change_index] for r in results]
    frame = openend.run_experiment(config, out=tmp_path, paths=20, client=client)
    assert frame["calibrate"].tolist() == [False, True] * 2 and openend.fit(tmp_path).equals(frame)
    assert (tmp_path / "table.md").read_text().count("calibrated") == 12


@pytest.mark.parametrize(
    ("m", "options", "words"),
    [
        (29, {}, "at least 30"),
        (100, {"sigma": 1}, "its own way"),
        (100, {"prewhiten": False}, "its own way"),
        (100, {"parameter": "variance", "plug_in": True}, "cannot be calibrated"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(m, options, words):
    with pytest.raises(InputError, match=words):
        monitor(X[:300], m, calibrate=True, **options)


def test_the_command_calibrates_and_its_state_remembers(cli, refused, tmp_path):
    command = (
        "monitor",
        "--paper",
        ROOT / "examples/sensor.csv",
        "--m",
        200,
        "--state",
        tmp_path / "state",
    )
    found = json.loads(cli(*command, "--calibrate", "--json").out)
    assert found["calibrate"] is True and found["horizon"] == "inf" and found["cautions"] == []
    assert "by calibration" in cli(*command, "--calibrate").out
    assert "calibrate = True" in refused(*command, "--no-calibrate")
