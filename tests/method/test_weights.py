import json
import math

import numpy as np
import pandas as pd
import pytest
import xarray

import definitions
import openend
from openend import InputError
from openend.method.cells import Cell
from openend.method.weights import Weight
from support import ROOT

X = np.random.default_rng(8).standard_normal(3000) + 0.3 * (np.arange(3000) >= 2000)
MINE = {"label": "=mine $x_", "t": [1, 10, 1e6], "h": [1, 1, 2]}
SMALL = {"m": 20, "paths": 500, "checkpoints": [6, 7, 8, 9, 10], "levels": 0.95}


@pytest.mark.parametrize("weight", ["loglog", MINE, np.log1p], ids=["loglog", "table", "function"])
@pytest.mark.parametrize("detector", "RST")
@pytest.mark.filterwarnings("ignore::openend.OpenendWarning")
@pytest.mark.long
def test_the_monitor_follows_the_definition_and_continues_from_a_state(detector, weight, tmp_path):
    options = {"detector": detector, "weight": weight, "gamma": 0.2, "sigma": 1, "threshold": 1.2}
    options["paper"] = True
    found = openend.monitor(X, 50, **options)
    w = definitions.threshold_function(Cell(detector, None, 0.2, weight), 50, X.size)
    np.testing.assert_allclose(
        found.normalized, definitions.detectors(X, 50)[detector] / w, rtol=1e-9
    )
    openend.Monitor(X[:50], **options).save(tmp_path / "state")
    stream = openend.Monitor.load(tmp_path / "state")
    stream.update(X[50:])
    assert stream.to_dict() == found.to_dict() and found.eta is None


@pytest.mark.parametrize(
    "function", [definitions.log_log, lambda t: t**0.3, lambda t: 1 + math.log(t)]
)
def test_a_function_is_tabulated_to_a_millionth(function):
    weight, t = Weight.of(function), np.geomspace(1, 1e15, 20_000)
    table = np.exp(np.interp(np.log(t), np.log(weight.t), np.log(weight.h)))
    np.testing.assert_allclose(table, [function(each) for each in t], rtol=1e-6)


@pytest.mark.parametrize(
    ("weight", "words"),
    [
        ({**MINE, "h": [1, 2, 1.5]}, "non-decreasing"),
        ({**MINE, "h": [0, 1, 2]}, "positive"),
        ({**MINE, "h": [1, 2, math.inf]}, "finite"),
        ({**MINE, "h": [1, 2]}, "3 values of t and 2 of h"),
        ({**MINE, "t": [1, 1, 2]}, "must increase"),
        ({**MINE, "t": "t**2"}, "lists of numbers"),
        ({**MINE, "label": "LogLog"}, "built-in name"),
        ("__import__('os').abort()", "weight must be power, loglog"),
        (lambda t: 2 + np.sin(t), "non-decreasing"),
        (lambda t: np.sqrt(np.log(np.log(t))), "at t = 1 must be a finite"),
        (lambda t: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_bad_weight_is_refused(weight, words):
    with pytest.raises(InputError, match=words):
        openend.run_quantiles({**SMALL, "cells": {"detector": "T", "weight": weight}})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weight": "loglog", "eta": 0.01}, "not both"),
        ({"weight": "loglog", "detector": "Q"}, "takes no weight"),
        ({"weight": MINE}, "in a quantile study"),
    ],
)
def test_the_monitor_refuses_a_weight_that_it_cannot_use(options, words):
    with pytest.raises(InputError, match=words):
        openend.Monitor(X[:50], **options)


@pytest.mark.long
def test_a_study_with_a_function_needs_no_code_to_extend_or_refit(client, cli, tmp_path):
    cells = [{"detector": "T", "weight": lambda t: t**0.05, "label": "mine"}]
    config = {**SMALL, "cells": [*cells, {"detector": "T", "eta": 0.05}, {"detector": "Q"}]}
    frame = openend.run_quantiles(config, out=tmp_path, client=client)
    assert frame["weight"].tolist() == ["mine", "power", ""]
    stored = xarray.open_zarr(tmp_path / "maxima.zarr")["maxima"]
    assert stored["weight"].values.tolist() == ["mine", "power", ""]
    np.testing.assert_allclose(stored[:, 0], stored[:, 1], rtol=1e-9)
    (tmp_path / "maxima.zarr/maxima/c.0.0.0").unlink()
    assert cli("work", tmp_path, "--part", "1/1").status == 0
    assert openend.fit(tmp_path).equals(frame)


@pytest.mark.long
def test_the_monitor_takes_the_weight_with_its_own_thresholds_and_no_others(client, cli, tmp_path):
    table = ", ".join(f"{key} = {json.dumps(value)}" for key, value in MINE.items())
    config = tmp_path / "mine.toml"
    config.write_text(
        f"m = 20\npaths = 2000\ncheckpoints = [6, 8, 10, 12]\nlevels = 0.95\n"
        f'[[cells]]\ndetector = "T"\ngamma = 0.45\nweight = {{ {table} }}'
    )
    frame, file = (
        openend.run_quantiles(config, out=tmp_path, client=client),
        tmp_path / "quantiles.csv",
    )
    for thresholds in (frame, file):
        found = openend.monitor(X, 50, weight=MINE, thresholds=thresholds)
        assert (
            found.threshold == pytest.approx(frame["quantile"][0]) and found.weight == MINE["label"]
        )
    with pytest.raises(InputError, match="has other knots"):
        openend.monitor(X, 50, weight={**MINE, "h": [1, 1, 3]}, thresholds=file)
    with pytest.raises(InputError, match="no entry"):
        openend.monitor(X, 50, thresholds=file)
    options = "--m", 200, "--weight", config, "--thresholds", file, "--plot", tmp_path / "p.png"
    assert f"weight = {MINE['label']}" in cli("monitor", ROOT / "examples/sensor.csv", *options).out


def test_log_log_uses_the_shipped_limit_at_infinity(cli):
    row = (
        pd.read_csv(ROOT / "results/limits/loglog/quantiles.csv")
        .query("detector == 'T' and gamma == 0.45 and level == 0.95")
        .iloc[0]
    )
    found = openend.monitor(X, 100, weight="loglog")
    assert found.horizon == math.inf and found.threshold == pytest.approx(row["quantile"], abs=1e-6)
    assert openend.critical_value("T", gamma=0.45, alpha=0.05, weight="loglog") == found.threshold
    printed = json.loads(cli("critical-value", "--weight", "loglog", "--json").out)
    assert (printed["critical_value"], printed["weight"]) == (found.threshold, "loglog")


def test_the_limits_of_a_table_hold_for_finite_horizons_only(client):
    cells = {"detector": "T", "gamma": 0.45, "weight": MINE}
    frame = openend.run_limits(
        {"paths": 300, "resolution": 32, "levels": 0.95, "cells": cells}, client=client
    )
    assert openend.Monitor(X[:50], weight=MINE, thresholds=frame, horizon=500).horizon == 500
    with pytest.raises(InputError, match="flagged as unbounded"):
        openend.Monitor(X[:50], weight=MINE, thresholds=frame)
