"""Stores that release 0.1.0 left half finished, and the bytes with which it finished them."""

import json
import shutil

import pandas as pd
import pytest

import openend
from support import DATA, RELEASE, digests

FINISHED = json.loads((RELEASE / "finished.json").read_text())


@pytest.mark.long
@pytest.mark.parametrize("kind", FINISHED)
def test_a_half_finished_store_ends_with_the_releases_bytes(kind, cli, client, tmp_path):
    out = shutil.copytree(RELEASE / kind, tmp_path / "out")
    assert "done 20 missing 1,080" in " ".join(cli("status", out).out.split())
    outcome = cli(
        kind, RELEASE / f"{kind}.toml", "--out", out, "--cluster", client.scheduler.address
    )
    assert outcome.status == 0, outcome.err
    assert digests(next(out.glob("*.zarr"))) == FINISHED[kind]


@pytest.mark.long
def test_a_store_of_several_dimensions_and_l_opens_and_has_todays_values(tmp_path, client):
    folder = DATA / "release-0.3.0"
    openend.run_quantiles(folder / "quantiles.toml", out=tmp_path, client=client)
    assert openend.load(folder / "quantiles")["maxima"].equals(openend.load(tmp_path)["maxima"])


@pytest.mark.long
def test_a_calibrated_experiment_opens_and_fits_but_takes_no_more_paths(cli, refused, tmp_path):
    folder = DATA / "release-0.3.0"
    out = shutil.copytree(folder / "calibrated", tmp_path / "out")
    released = pd.read_csv(out / "rejections.csv")
    assert list(openend.fit(out)["unconditional_percent"]) == list(
        released["unconditional_percent"]
    )
    verified = cli("verify", out)
    assert "Nothing was computed again" in verified.out and verified.status == 0
    more = "experiment", folder / "calibrated.toml", "--out", out, "--paths", 100
    assert "mix two methods" in refused(*more)
