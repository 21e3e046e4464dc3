"""A user's functions in a file: in studies, parts, experiments and the monitor."""

import json

import numpy as np
import pandas as pd
import pytest

import openend
from openend.plugins.file import UserFile
from openend.studies.experiments.config import experiment
from openend.studies.quantiles.config import quantile_study
from support import OPENEND, ROOT, digests, run

PLUGIN = """
import functools
import numpy as np

CAP = 1e9

@functools.cache
def times(m, n):
    return np.arange(m + 1, n + 1) / m

def cusum(x, m, power=1, factor=1):
    sums = np.abs(np.cumsum(x[m:] - x[:m].mean())) / np.sqrt(m)
    return np.minimum(factor * sums / times(m, len(x)) ** power, CAP)

def spread(x, m):
    return np.full(len(x) - m, x[:m].std())

def normal(rng, n):
    return rng.standard_normal(n)
"""
STUDY = """
m = 200
paths = 1200
checkpoints = [7, 8, 9]
levels = 0.95

[[cells]]
detector = "cusum"
arguments = { factor = [1, 2], power = 1 }

[[cells]]
detector = "Q"
"""
SENSOR = ROOT / "examples/sensor.csv"
X = np.loadtxt(SENSOR, delimiter=",", skiprows=2, usecols=1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    (folder / "mine.py").write_text(PLUGIN)
    (folder / "study.toml").write_text(STUDY)
    return folder


@pytest.fixture(scope="module")
def plugin(folder):
    return folder / "mine.py"


@pytest.fixture(scope="module")
def table(folder, plugin, client):
    out = folder / "out"
    openend.run_quantiles(folder / "study.toml", out=out, plugin=plugin, client=client)
    return out / "checkpoints.csv"


def test_arguments_multiply_out_and_reach_the_function(table):
    maxima = openend.load(table.parent)["maxima"]
    for factor in (1, 2):
        found = maxima.sel(detector="cusum", factor=factor)
        np.testing.assert_allclose(found, factor * maxima.sel(detector="Q"), rtol=1e-9)
    assert set(pd.read_csv(table)["arguments"].dropna()) == {f"factor={x}, power=1" for x in (1, 2)}
    assert "factor=2" in (table.parent / "table.md").read_text()


@pytest.fixture
def prepared(cli, folder, plugin, tmp_path):
    out = tmp_path / "out"
    printed = cli("quantiles", folder / "study.toml", "--plugin", plugin, "--out", out, "--prepare")
    assert f"--plugin {plugin} --part" in printed.out
    return out


def test_parts_with_the_plugin_give_a_dask_runs_store(cli, prepared, plugin, table, tmp_path):
    copy = tmp_path / "elsewhere.py"
    copy.write_text(f"# The same code.\n{PLUGIN}")
    for part, file in (("1/2", plugin), ("2/2", copy)):
        assert cli("work", prepared, "--part", part, "--plugin", file).status == 0
    assert cli("fit", prepared).status == 0
    assert digests(prepared) == digests(table.parent)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("1e9", "2e9", "differs from the code"),
        ("n + 1) / m", "n + 1) / float(m)", "differs from the code"),
        ("def cusum", "def other", "has no function 'cusum'; it defines times, other"),
        ("import numpy as np", "import numpy as np\n1 / 0", "line 4, raised ZeroDivisionError"),
        ("CAP = 1e9", "CAP = = 1", "line 5, raised SyntaxError"),
    ],
)
def test_a_part_whose_plugin_differs_is_refused(refused, prepared, tmp_path, old, new, words):
    (tmp_path / "other.py").write_text(PLUGIN.replace(old, new))
    assert words in refused("work", prepared, "--part", "1/1", "--plugin", tmp_path / "other.py")
    assert not list(prepared.glob("*/maxima/c.*"))


@pytest.mark.long
def test_neither_a_config_nor_a_store_runs_the_plugin(folder, tmp_path):
    (tmp_path / "mine.py").write_text(f"{PLUGIN}\nopen('ran', 'a').write('x')\n")
    study = "quantiles", folder / "study.toml", "--out", "out", "--prepare"
    assert run(*OPENEND, *study, "--plugin", "mine.py", cwd=tmp_path).returncode == 0
    for command in (study, ("work", "out", "--part", "1/1")):
        done = run(*OPENEND, *command, cwd=tmp_path)
        assert done.returncode == 2 and "--plugin FILE.py" in done.stderr
    run(*OPENEND, "fit", "out", cwd=tmp_path)
    assert (tmp_path / "ran").read_text() == "x"


def test_our_names_win_over_a_plugins_imports_and_clash_with_its_own(tmp_path):
    (tmp_path / "a.py").write_text("from numpy.random import poisson\ndef t(x, m): return x[m:]")
    plugin, config = UserFile.read(tmp_path / "a.py"), {"model": "poisson", "checkpoints": 4}
    assert quantile_study({**config, "cells": {"detector": "Q"}}, None, plugin).model.sigma > 1
    with pytest.raises(openend.InputError, match="t is a built-in name"):
        quantile_study({**config, "cells": {"detector": "t"}}, None, plugin)


def test_each_plugin_gets_the_modules_beside_it_as_they_are_now(tmp_path):
    found = []
    for folder, scale in (("a", 1), ("b", 20), ("a", 300)):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "helper.py").write_text(f"SCALE = {scale}")
        file = tmp_path / folder / "p.py"
        file.write_text("import helper\ndef f(x, m): return 0 * x[m:] + helper.SCALE")
        found.append(openend.monitor(X, 200, detector="f", plugin=file, threshold=1e3).maximum)
    assert found == pytest.approx([1, 20, 300])


def test_a_detector_that_looks_ahead_is_refused():
    with pytest.raises(openend.InputError, match="change with later observations"):
        quantile_study({"checkpoints": 5, "cells": {"detector": lambda x, m: (x - x.mean())[m:]}})


def test_a_function_as_the_model_gives_the_paths():
    config = {"m": 20, "checkpoints": [4, 6], "cells": {"detector": "R", "eta": 0.1}}
    doubled = quantile_study({**config, "model": lambda rng, n: 2 * rng.standard_normal(n)})
    np.testing.assert_allclose(doubled.compute(0, 9), 2 * quantile_study(config).compute(0, 9))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda rng, n: np.random.default_rng().normal(size=n), "from its argument rng"),
        (lambda rng, n: rng.normal(size=5), "returned 5 values"),
        (lambda n: 0, r"called as model\(rng, n\)"),
    ],
)
def test_a_faulty_model_is_refused(model, words):
    with pytest.raises(openend.InputError, match=words):
        quantile_study({"checkpoints": 4, "model": model, "cells": {"detector": "Q"}})


EXPERIMENT = {"m": 200, "n": 600, "horizon": 600, "paths": 60, "models": ["M3", "normal"]}
OURS = {"detector": "cusum", "arguments": {"factor": 2, "power": 1}}


def test_an_experiment_gives_a_function_the_same_samples_as_ours(plugin, table):
    changes = {"offset": 50, "shift": [0, 0.5]}
    config = {**EXPERIMENT, "changes": changes, "procedures": [OURS, {"detector": "Q"}]}
    study = experiment(config, None, UserFile.read(plugin), thresholds=table)
    alarms = study.compute(0, 60)[..., 0]
    assert 0 < (alarms > 0).mean() < 1
    np.testing.assert_array_equal(alarms[..., 0], alarms[..., 1])


@pytest.mark.long
def test_an_experiment_runs_in_parts_and_ours_keep_their_shipped_thresholds(
    cli, plugin, table, tmp_path
):
    own = pd.read_csv(table).query("detector == 'cusum'")
    procedures = [OURS, {"detector": "T", "eta": 0.001}]
    changes = {"offset": 50, "shift": [0, 0.5]}
    config = {**EXPERIMENT, "models": "M1", "changes": changes, "procedures": procedures}
    openend.run_experiment(config, out=tmp_path, thresholds=own, plugin=plugin, prepare=True)
    assert cli("work", tmp_path, "--part", "1/1", "--plugin", plugin).status == 0
    frame = openend.fit(tmp_path)
    shipped = openend.critical_value("T", gamma=0, alpha=0.05, m=200, horizon=600)
    assert frame["threshold"][:2].tolist() == pytest.approx([own["quantile"].max(), shipped])
    assert frame["median_abs_least_squares_error"][2:].notna().all()


@pytest.fixture
def monitor(plugin, table):
    given = "--plugin", plugin, "--detector", "cusum", "--arguments", "power=1, factor=2"
    return "monitor", SENSOR, "--m", 200, *given, "--thresholds", table, "--horizon", 600


@pytest.mark.parametrize("options", [(), ("--restart",), ("--period", 7), ("--sigma", 0.6)])
def test_the_monitor_alarms_where_the_built_in_twin_does(cli, monitor, table, options, tmp_path):
    found = json.loads(cli(*monitor, *options, "--json", "--plot", tmp_path / "a.png").out)
    twin = "--detector", "Q", "--thresholds", table, "--horizon", 600
    expected = json.loads(cli("monitor", SENSOR, "--m", 200, *twin, *options, "--json").out)
    assert (found["detector"], found["gamma"]) == ("cusum", None)
    assert found["changes"] == expected["changes"] and found["alarm"]
    assert found["maximum"] == pytest.approx(2 * expected["maximum"])


def test_the_monitor_calls_a_function_once_on_the_whole_series_over_sigma():
    x, seen = np.random.default_rng(1).normal(5, 3, 10_000), []
    result = openend.monitor(
        x, 100, detector=lambda x, m: seen.append(x) or np.full(9900, 0.5), threshold=1, sigma=4
    )
    np.testing.assert_array_equal(seen, [x / 4])
    assert result.maximum == 0.5 and "own" in str(result)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--state", "state"), "so --state cannot take it"),
        (("--calibrate",), "calibrate needs a detector's limit"),
        (("--gamma", 0), "already normalized"),
        (("--arguments", "factor=3"), "it has cusum factor=1, power=1; cusum factor=2"),
        (("--alpha", 0.1), "It has it for --alpha 0.05"),
        (("--arguments", "factor"), "write them as in"),
    ],
)
def test_what_a_function_cannot_do_in_the_monitor_is_refused_by_name(
    refused, monitor, options, words, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    if options[0] == "--arguments":
        place = monitor.index("--arguments")
        monitor = monitor[:place] + monitor[place + 2 :]
    assert words in refused(*monitor, *options)


def test_what_else_a_function_cannot_do_is_refused_by_name(refused, plugin, tmp_path):
    (tmp_path / "c.toml").write_text('[[cells]]\ndetector = "cusum"')
    message = refused("limits", tmp_path / "c.toml", "--plugin", plugin, "--out", tmp_path / "out")
    assert "cusum has no Brownian limit" in message and "checkpoints.csv" in message
    own = {"detector": "cusum", "plugin": plugin}
    with pytest.raises(openend.InputError, match="a Monitor cannot take it"):
        openend.Monitor(X, threshold=1, **own)
    with pytest.raises(openend.InputError, match="a saved state cannot take it"):
        openend.monitor_many({"a": X}, 200, threshold=1, state=tmp_path / "state", **own)
    with pytest.raises(openend.InputError, match="no threshold ships for your detector 'cusum'"):
        openend.monitor(X, 200, **own)
    with pytest.raises(openend.InputError, match="arguments are for a function"):
        openend.monitor(X, 200, arguments={"window": 3})


def test_an_array_gets_the_plugin_and_is_refused_without_one(folder, plugin, stand_in, tmp_path):
    stand_in("sbatch")
    options = {"cluster": "array", "out": tmp_path / "out"}
    script = openend.run_quantiles(folder / "study.toml", plugin=plugin, dry_run=True, **options)
    assert f"--plugin {plugin} --part" in script and not options["out"].exists()
    with pytest.raises(openend.InputError, match="only from a file"):
        openend.run_quantiles({"cells": {"detector": lambda x, m: x[m:]}}, **options)
    with pytest.raises(openend.InputError, match="give out"):
        openend.run_limits(prepare=True)
