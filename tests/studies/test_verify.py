import hashlib
import json
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w
import zarr

import openend
from openend.execution.store.blocks import checksum
from openend.studies.config import config_file
from openend.studies.kinds import KINDS
from support import DATA, ROOT, chunks, digests


@pytest.fixture
def out(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "out")


def test_a_clean_study_is_verified_unchanged_with_the_digest_of_its_maxima(out, cli):
    before = digests(out), sorted(out.rglob("*"))
    status, text, _ = cli("verify", out)
    maxima = zarr.open_array(out / "maxima.zarr/maxima", mode="r")[:]
    assert status == 0 and hashlib.sha256(maxima.tobytes()).hexdigest() in text
    assert "1,200 paths in 3 blocks" in text and (digests(out), sorted(out.rglob("*"))) == before
    assert "500 paths in 1 block " in cli("verify", out, "--blocks", 1).out


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("quantiles.csv", "\nQ,,0.25,0.9,", "\nQ,,0.25,0.9,1"),
        ("quantiles.csv", ",,-", ",unidentified,-"),
        ("checkpoints.csv", "se_mc", "se"),
        ("table.md", "| 0.90 |", "| 0.95 |"),
        ("table-input.tex", "seed $7$", "seed $8$"),
        ("config.toml", "seed = 7", "seed = 8"),
        ("study.json", '"seed": 7', '"seed": 8'),
        ("checkpoints.tex", None, None),
        ("study.json", None, None),
    ],
)
def test_an_edited_or_missing_file_is_named(out, cli, name, old, new):
    text = (out / name).read_text()
    (out / name).unlink()
    if old:
        assert old in text
        (out / name).write_text(text.replace(old, new))
    status, said, _ = cli("verify", out)
    assert status == 1 and f"\n{name} " in said and "NOT verified" in said


def test_a_change_in_the_sixth_digit_is_found(out, cli):
    table = pd.read_csv(out / "quantiles.csv")
    table.assign(quantile=table["quantile"] * 1.00001).to_csv(out / "quantiles.csv", index=False)
    assert "quantiles.csv differs: line 2 has quantile" in cli("verify", out).out


def test_a_damaged_or_missing_chunk_is_named(out, cli):
    first, _, last = chunks(out)
    first.write_bytes(b"0" * 99)
    last.unlink()
    status, said, _ = cli("verify", out)
    assert status == 1 and "damaged: c.0.0.0" in said and "missing or short: c.2.0.0" in said


def test_values_that_were_changed_with_their_checksum_are_found(out, cli):
    array, file = zarr.open_array(out / "maxima.zarr/maxima"), out / "maxima.zarr/zarr.json"
    array[777] *= 0.999
    described = json.loads(file.read_text())
    described["attributes"]["checksums"][1] = checksum(array[500:1000])
    file.write_text(json.dumps(described))
    status, said, _ = cli("verify", out)
    assert status == 1 and "these chunks differ: c.1.0.0." in said


@pytest.mark.long
def test_a_refit_is_verified_as_it_was_asked_for_and_its_config_gives_it_again(out, cli, client):
    options = {"checkpoints": [4, 5, 7, 8], "levels": 0.8, "paths": 700, "label": "tab:x"}
    openend.fit(out, **options)
    openend.run_quantiles(out / "config.toml", out=out / "again", client=client)
    first, second = cli("verify", out), cli("verify", out / "again")
    assert first.status == 0 and first.out.splitlines()[-3:] == second.out.splitlines()[-3:]
    assert (out / "table.tex").read_text() == (out / "again/table.tex").read_text()


def test_the_last_releases_tables_are_checked_by_their_numbers(cli, tmp_path):
    out = shutil.copytree(DATA / "release-0.3.0/reported", tmp_path / "out")
    status, said, _ = cli("verify", out)
    assert status == 0 and "only their numbers" in said
    (out / "table.md").write_text((out / "table.md").read_text().replace("| 0.90 |", "| 0.99 |"))
    assert cli("verify", out).status == 1


SERIES = {"series": np.random.default_rng(0).gamma(2, size=90).tolist(), "block": 3}
EXPERIMENT = {
    "m": [40, 50],
    "monitored": 60,
    "paths": 30,
    "alpha": 0.1,
    "models": ["M3", SERIES, {"name": "student", "df": 4, "sigma": "known"}],
    "changes": [{"offset": [0, 10], "shift": [0, 2]}, {"position": 55, "shift": 1, "models": "M3"}],
    "procedures": {"detector": "T", "eta": 0.001, "gamma": [0, 0.45], "calibrate": [False, True]},
}
WEIGHT = {"label": "mine", "t": [1, 9], "h": [1, 2]}
LIMITS = {"paths": 200, "resolution": 32, "cells": {"detector": "R", "weight": WEIGHT}}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::openend.OpenendWarning")
@pytest.mark.parametrize(("kind", "config"), [("experiment", EXPERIMENT), ("limits", LIMITS)])
def test_other_kinds_are_verified_and_run_again(kind, config, cli, client, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    getattr(openend, f"run_{kind}")(config, out=first, client=client)
    where = "--out", second, "--cluster", client.scheduler.address
    assert cli(kind, first / "config.toml", *where).status == cli("verify", first).status == 0
    assert cli("fit", second).status == 0 and digests(first) == digests(second)
    (first / "table.md").write_text("edited")
    assert cli("verify", first).status == 1


@pytest.mark.parametrize(
    ("kind", "config"),
    [
        *(
            ("quantiles", ROOT / f"configs/{name}.toml")
            for name in ("grid", "dimensions", "loglog")
        ),
        (
            "quantiles",
            {"model": {"name": "student", "df": 3}, "cells": {"detector": "L", "eta": 1}},
        ),
        *(("experiment", name) for name in ("levels", "power", "late-change")),
        (
            "experiment",
            {
                **{"m": 90, "n": 200, "horizon": 200, "dimension": 2, "shifted_columns": 2},
                "models": {"name": "M1", "correlation": 0.5},
                "procedures": {"detector": "T", "eta": 0.001, "gamma": 0.45, "calibrate": True},
            },
        ),
        ("limits", None),
    ],
)
def test_a_written_config_gives_the_same_spec(kind, config):
    study = KINDS[kind].read(config, None)
    again = KINDS[kind].read(tomllib.loads(tomli_w.dumps(config_file.values_of(study))), None)
    assert json.dumps(again.spec()) == json.dumps(study.spec())


@pytest.mark.long
def test_a_study_of_a_users_code_needs_that_code(cli, refused, client, tmp_path):
    plugin, out = tmp_path / "mine.py", tmp_path / "out"
    plugin.write_text("def f(x, m):\n    return abs(x[m:]).clip(max=50)")
    config = {"m": 9, "checkpoints": 4, "levels": 0.9, "cells": {"detector": "f", "label": "g"}}
    openend.run_quantiles(config, out=out, paths=200, plugin=plugin, client=client)
    assert "--plugin" in refused("verify", out)
    assert cli("verify", out, "--plugin", plugin).status == 0
    assert cli("quantiles", out / "config.toml", "--plugin", plugin, "--out", out).status == 0
    plugin.write_text(plugin.read_text().replace("50", "60"))
    status, said, _ = cli("verify", out, "--plugin", plugin)
    assert status == 1 and "source differs" in said
