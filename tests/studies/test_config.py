import pytest

from openend.method.cells import Cell
from openend.studies.quantiles.config import quantile_study
from support import ROOT, TINY


def test_the_default_is_the_papers_study():
    study = quantile_study(None)
    assert study == quantile_study(ROOT / "configs/paper.toml")
    assert (study.m, study.paths, study.checkpoints[-1], len(study.cells)) == (500, 15_000, 18, 6)
    assert len(quantile_study(ROOT / "configs/grid.toml").cells) == 15 + 25 + 15 + 6 + 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_as_people_type_it(tmp_path, encoding):
    text = (
        'paths = 1e4\r\nlevels = 0.95\r\n[[cells]]\r\ndetector = "r"\r\neta = 0.01\r\ngamma = 0\r\n'
    )
    (tmp_path / "c.toml").write_bytes(text.encode(encoding))
    study = quantile_study(tmp_path / "c.toml")
    assert (study.cells, study.levels, study.paths) == ((Cell("R", 0.01, 0),), (0.95,), 10_000)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("seed", "sead", "did you mean seed"),
        ("eta =", "etta =", "cells, entry 1: unknown key 'etta'"),
        ("eta = 0.01", "eta = 0", "eta must be positive"),
        ("eta = 0.01", "eta = nan", "eta must be a finite"),
        ("eta = 0.01", "", "needs a positive eta"),
        ("0.25", "-1", "gamma must be at least 0"),
        ("0.25", "0.5", "entry 2: gamma must be below 0.5"),
        ('"Q"]', '"Q"]\neta = 0.1', "takes no eta"),
        ('"Q"', '"X"', "detector must be one of"),
        ("0.9", "95", "write 95% as 0.95"),
        ("[4, 5, 6, 7, 8]", "[]", "checkpoints is empty"),
        ("8]", "1024]", "at most 26"),
        ("1200", "1000000000000", "paths must be at most"),
        ("1200", '"many"', "paths: must be a valid integer"),
        ("m = 20", "m = 0", "m must be at least 1"),
        ("m = 20", "m: 20", "not valid TOML"),
        pytest.param("m = 20", "m" + '.a."b"' * 15_000 + " = 1", "dotted parts", id="deep key"),
        pytest.param("m = 20", "m = " + "9" * 5000, "over 100 digits", id="long number"),
        pytest.param("m = 20", "m = 0x" + "f" * 5000, "over 100 digits", id="long hexadecimal"),
        pytest.param("m = 20", "m = " + "[" * 5000, "nested too deeply", id="deep list"),
        ("m = 20", "m = 20\nfitted = [4, 5, 6, 9]", "and not [9]"),
    ],
)
def test_a_bad_config_is_refused_before_anything_is_written(refused, tmp_path, old, new, words):
    (tmp_path / "c.toml").write_text(TINY.replace(old, new))
    message = refused("quantiles", tmp_path / "c.toml", "--out", tmp_path / "out")
    assert words in message and "c.toml" in message
    assert not (tmp_path / "out").exists()


def test_deeply_nested_arguments_get_one_line(refused):
    message = refused("monitor", ROOT / "examples/sensor.csv", "--arguments", "a=" + "[" * 5000)
    assert len(message) < 400


def test_bad_paths_and_options_are_refused(refused, tiny, tmp_path):
    assert "cannot read" in refused("quantiles", tmp_path / "none.toml", "--out", tmp_path)
    assert "cannot write" in refused("quantiles", tiny, "--out", tiny / "under-a-file")
    assert "workers must be" in refused("quantiles", tiny, "--out", tmp_path, "--workers", 0)
    assert "cluster must be" in refused("quantiles", tiny, "--out", tmp_path, "--cluster", "pbs")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("1200", "1", "too few for the level"),
        ("0.01", "0.0001", "below 0.001"),
        ("0.01\ngamma = 0.25", "0.01\ngamma = 0.5", "0.5 or more for R"),
    ],
)
@pytest.mark.long
def test_a_doubtful_config_runs_with_one_warning(cli, client, tmp_path, old, new, words):
    (tmp_path / "c.toml").write_text(TINY.replace(old, new))
    where = "--out", tmp_path / "out", "--cluster", client.scheduler.address
    status, _, err = cli("quantiles", tmp_path / "c.toml", *where)
    assert status == 0 and words in err and err.count("warning:") == 1
