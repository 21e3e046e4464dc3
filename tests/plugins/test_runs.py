"""Runs of a user's code that is edited, cached or faulty, where the first path does not show it."""

import importlib
import shutil
import sys

import numpy as np
import pandas as pd
import psutil
import pytest

import openend
from openend.studies.experiments.config import experiment
from openend.studies.quantiles.config import quantile_study
from support import DATA, OPENEND, chunks, digests, run, until

STUDY = 'm = 20\npaths = 600\ncheckpoints = [4, 5]\nlevels = 0.9\n[[cells]]\ndetector = "f"\n'
CONFIG = {"m": 20, "checkpoints": [7, 8], "levels": 0.9}
# On one path in 15, and not on path 0, the detector is as the test has it.
PLUGIN = """
import os, sys, time
import numpy as np

def f(x, m):
    if x[0] > 1.5:
        {}
    return np.zeros(len(x) - m)
"""
FROM_A_HELPER = "from pack.helper import TOP; return np.full(len(x) - m, TOP)"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "pack").mkdir()
    (tmp_path / "pack/helper.py").write_text("TOP = 1")
    (tmp_path / "mine.py").write_text(PLUGIN.format(FROM_A_HELPER))
    return tmp_path


def command(out="out"):
    return "quantiles", "study.toml", "--plugin", "mine.py", "--out", out


def stored_values(out):
    return set(np.unique(openend.load(out)["maxima"]))


@pytest.mark.long
def test_a_worker_that_starts_after_an_edit_runs_the_old_code(folder, launch):
    (folder / "mine.py").write_text(PLUGIN.format(f"time.sleep(0.01); {FROM_A_HELPER}"))
    driver = launch(*command(), "--workers", 1, "--paths", 3000)
    until(lambda: chunks(folder / "out"))
    (folder / "pack/helper.py").write_text("TOP = 2")
    psutil.Process(driver.pid).children()[0].kill()
    assert driver.wait(300) == 0 and "Lost worker1" in driver.log.read_text()
    assert stored_values("out") == {0, 1}


@pytest.mark.long
@pytest.mark.parametrize("by_plugin", [True, False])
def test_workers_that_are_used_again_run_the_new_code(folder, client, by_plugin, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    for top in (1, 2):
        (folder / "pack/helper.py").write_text(f"TOP = {top}  {'#' * top}")
        detector = "f" if by_plugin else importlib.import_module("mine").f
        config = {**CONFIG, "paths": 200, "cells": {"detector": detector}}
        plugin = "mine.py" if by_plugin else None
        openend.run_quantiles(config, out=f"out{top}", plugin=plugin, client=client)
        for name in ("mine", "pack", "pack.helper"):
            sys.modules.pop(name, None)
        assert stored_values(f"out{top}") == {0, top}


@pytest.mark.long
def test_an_edit_between_runs_is_refused_and_a_comparison_says_so(folder, cli, refused, client):
    where = "--cluster", client.scheduler.address
    assert cli(*command("a"), *where).status == cli(*command("b"), *where, "--m", 21).status == 0
    assert "differs" not in cli("compare", "a", "b").out
    (folder / "pack/helper.py").write_text("TOP = 2")
    before = digests("a")
    assert "other code or data in f" in refused(*command("a"), "--paths", 700)
    assert digests("a") == before
    assert cli(*command("c"), *where, "--m", 22).status == 0
    assert "The code of f differs" in " ".join(
        cli("compare", "a", "c", "--out", "both").out.split()
    )
    assert "The code of f differs" in (folder / "both/compare.tex").read_text()
    assert pd.read_csv("both/compare.csv")["code"].nunique() == 2


@pytest.mark.long
def test_numbas_cache_neither_breaks_a_plain_import_nor_keeps_old_code(folder, cli):
    source = (
        "import numba, numpy as np\nfrom helper import top\n@numba.njit(cache=True)\n"
        "def f(x, m):\n    return np.full(len(x) - m, top())"
    )
    (folder / "mine.py").write_text(source)
    plainly = sys.executable, "-c", "import mine, numpy; print(mine.f(numpy.zeros(3), 2))"
    for top in (1.0, 20.0):
        (folder / "helper.py").write_text(f"import numba\ntop = numba.njit(lambda: {top})")
        assert run(*OPENEND, *command(f"out{top}"), "--workers", 1).returncode == 0
        assert stored_values(f"out{top}") == {top}
        assert run(*plainly).stdout == "[1.]\n"  # That is numba's own cache, which is stale.


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("return np.random.default_rng().random(len(x) - m)", "returned other values"),
        ("return x[m:] / x.std()", "change with later observations"),
        ("sys.exit()", "raised SystemExit"),
        ("return np.ma.masked_less(x[m:], 0)", "masked values"),
    ],
)
def test_a_fault_on_few_paths_stops_a_part(folder, cli, refused, fault, words):
    (folder / "mine.py").write_text(PLUGIN.format(fault))
    assert cli(*command(), "--prepare").status == 0
    message = refused("work", "out", "--part", "1/1", "--plugin", "mine.py")
    assert "in block 0, " in message and words in message and not chunks("out")


def test_later_paths_are_checked_too():
    def detector(x, m):
        return x[m:] + (x[0] > 1.5) * np.random.default_rng().random()

    with pytest.raises(openend.InputError, match="returned other values"):
        quantile_study({**CONFIG, "cells": {"detector": detector}}).compute(1000, 3000)


@pytest.mark.long
def test_a_crash_names_its_block_and_leaves_a_log(folder):
    (folder / "mine.py").write_text(PLUGIN.format("os.abort()"))
    done = run(*OPENEND, *command(), "--workers", 1, "--paths", 500)
    assert done.returncode == 1 and "crashed a worker in block 0 (paths 0 to 499)" in done.stderr
    assert done.stderr.count("Lost worker") <= 1
    assert 'mine.py", line 7' in (folder / "out/worker-logs/crash.log").read_text()
    assert run(*OPENEND, *command("parts"), "--prepare").returncode == 0
    done = run(*OPENEND, "work", "parts", "--part", "2/2", "--plugin", "mine.py")
    assert done.returncode and "in block 1 (paths 500 to 599)" in done.stderr


@pytest.mark.long
def test_a_log_that_an_error_cites_outlasts_the_run(folder, monkeypatch, cli, tiny):
    (folder / "sitecustomize.py").write_text(
        "print('broken', flush=True); __import__('os')._exit(3)"
    )
    monkeypatch.setenv("PYTHONPATH", str(folder))
    status, _, err = cli("simulate", tiny, "--out", "out", "--workers", 1)
    assert status == 1 and f"The end of {folder}/out/worker-logs/worker1.log" in err
    assert "broken" in (folder / "out/worker-logs/worker1.log").read_text()


def with_a_fixed_seed(rng, n):
    return np.random.default_rng(1).normal(size=n)


def at_times_without_its_rng(rng, n):
    x = rng.normal(size=n)
    return np.random.default_rng().normal(size=n) if x[0] > 1.5 else x


@pytest.mark.parametrize("model", [with_a_fixed_seed, at_times_without_its_rng])
@pytest.mark.long
def test_a_model_that_ignores_its_rng_is_refused(model):
    with pytest.raises(openend.InputError, match="from its argument rng"):
        experiment({"m": 50, "n": 60, "models": model}).compute(0, 100)
    with pytest.raises(openend.InputError, match="from its argument rng"):
        quantile_study({**CONFIG, "model": model, "cells": {"detector": "Q"}}).compute(0, 100)


def test_an_experiments_detector_is_checked_beyond_its_first_sample():
    def detector(x, m):
        return x[m:] / (x.std() if x[0] > 1.5 else 1)

    config = {"m": 50, "n": 90, "models": "M1", "sigma": 1}
    study = experiment({**config, "procedures": {"detector": detector, "threshold": 3}})
    with pytest.raises(openend.InputError, match="change with later observations"):
        study.compute(0, 100)


def test_arguments_that_python_holds_equal_are_different_cells(tmp_path):
    def config(values):
        def detector(x, m, a):
            return np.full(len(x) - m, len(repr(a)))

        return {**CONFIG, "cells": {"detector": detector, "arguments": {"a": values}}}

    assert quantile_study(config([1, 1.0, True])).compute(0, 1)[0, :, 0].tolist() == [1, 3, 4]
    openend.run_quantiles(config(1), out=tmp_path, prepare=True)
    with pytest.raises(openend.InputError, match="other cells"):
        openend.run_quantiles(config(True), out=tmp_path, prepare=True)


def test_a_chunk_that_nothing_vouches_for_loads_as_nan(folder, cli):
    for out, seed in (("a", 1), ("b", 2)):
        assert cli(*command(out), "--seed", seed, "--prepare").status == 0
    assert cli("work", "a", "--part", "2/2", "--plugin", "mine.py").status == 0
    assert cli("work", "b", "--part", "1/2", "--plugin", "mine.py").status == 0
    shutil.copy(chunks("b")[0], "a/maxima.zarr/maxima")
    with pytest.warns(openend.OpenendWarning, match="500 of the 600"):
        maxima = openend.load("a")["maxima"]
    assert maxima[:500].isnull().all() and maxima[500:].notnull().all()


@pytest.fixture
def released(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DATA / "release-0.3.0/own-code", tmp_path / "own-code"))
    return tmp_path / "own-code"


@pytest.mark.long
def test_a_directory_that_the_last_release_prepared_is_finished_and_extended(released, cli, client):
    assert cli("work", "prepared", "--part", "1/1", "--plugin", "mine.py").status == 0
    study = "quantiles", "quantiles.toml", "--plugin", "mine.py", "--paths", 1300
    for out in ("prepared", "prepared", "new"):
        assert cli(*study, "--out", out, "--cluster", client.scheduler.address).status == 0
    assert digests("prepared/maxima.zarr/maxima") == digests("new/maxima.zarr/maxima")
    assert cli("verify", "prepared", "--plugin", "mine.py").status == 0
    (released / "mine.py").write_text((released / "mine.py").read_text().replace("50", "60"))
    assert "other code" in cli(*study, "--out", "prepared").err  # It has recorded the source now.


def test_the_last_releases_store_is_refused_if_its_paths_come_out_otherwise(released, refused):
    (released / "mine.py").write_text((released / "mine.py").read_text().replace("50", "2"))
    before = digests("prepared")
    for line in (
        ("work", "prepared", "--part", "1/1"),
        ("quantiles", "quantiles.toml", "--out", "prepared"),
    ):
        assert "no longer gives the paths" in refused(*line, "--plugin", "mine.py")
    assert digests("prepared") == before


@pytest.mark.long
def test_the_last_releases_experiment_of_a_plugin_and_a_series_goes_on(released, cli, client):
    old = openend.load("experiment")["alarms"].values
    study = "experiment", "experiment.toml", "--plugin", "mine.py", "--out", "experiment"
    assert cli(*study, "--paths", 70, "--cluster", client.scheduler.address).status == 0
    np.testing.assert_array_equal(openend.load("experiment")["alarms"][:60], old)
    assert cli("verify", "experiment", "--plugin", "mine.py").status == 0


@pytest.mark.long
def test_a_changed_data_file_is_found_on_resuming(cli, refused, client, tmp_path):
    (tmp_path / "cap").write_text("100")
    (tmp_path / "mine.py").write_text(
        f"def f(x, m):\n    return abs(x[m:]).clip(max=float(open('{tmp_path}/cap').read()))"
    )
    (tmp_path / "a.toml").write_text("m = 30\ncheckpoints = [5]\ncells = { detector = 'f' }")
    command = "simulate", tmp_path / "a.toml", "--plugin", tmp_path / "mine.py"
    command += "--out", tmp_path / "out", "--cluster", client.scheduler.address
    assert cli(*command, "--paths", 500).status == 0
    (tmp_path / "cap").write_text("3.5")
    assert "no longer gives the paths" in refused(*command, "--paths", 1000)
