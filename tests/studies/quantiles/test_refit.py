import shutil

import pandas as pd
import pytest

import openend
from openend.execution.store.directory import Directory
from support import DATA, TINY, digests


@pytest.mark.long
def test_a_refit_equals_a_study_made_that_way_and_leaves_the_store_alone(
    clean, cli, client, tmp_path
):
    before = digests(clean)
    options = "--checkpoints", "4,6,7,8", "--levels", "0.8,0.95", "--paths", 700
    assert (
        "fitted on p = 4, 6, 7, 8" in cli("fit", clean, *options, "--out", tmp_path / "refit").out
    )
    (tmp_path / "c.toml").write_text(TINY.replace("4, 5, 6", "4, 6").replace("0.9", "[0.8, 0.95]"))
    direct = openend.run_quantiles(
        tmp_path / "c.toml", out=tmp_path / "direct", paths=700, client=client
    )
    for name in ("quantiles.csv", "checkpoints.csv"):
        assert (tmp_path / "refit" / name).read_text() == (tmp_path / "direct" / name).read_text()
    options = {"checkpoints": [4, 6, 7, 8], "levels": [0.8, 0.95], "paths": 700}
    assert openend.fit(clean, **options, out=tmp_path / "refit").equals(direct)
    assert digests(clean) == before


@pytest.mark.long
def test_a_refit_in_place_can_be_undone(clean, tmp_path):
    out = shutil.copytree(clean, tmp_path / "out")
    assert openend.fit(out, levels=0.5, checkpoints=range(5, 9))["level"].tolist() == [0.5] * 5
    openend.fit(out)
    assert digests(out) == digests(clean)


def test_a_read_only_directory_still_gives_its_table(clean, monkeypatch):
    monkeypatch.setattr(Directory, "writable", False)  # Root could write whatever the modes say.
    before = digests(clean)
    with pytest.warns(openend.OpenendWarning, match="read-only"):
        assert len(openend.fit(clean, levels=0.5)) == 5
    assert digests(clean) == before


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--checkpoints 4,5,6,9", "and not [9]"),
        ("--checkpoints 4,5,6", "at least 4"),
        ("--levels 95", "write 95% as 0.95"),
        ("--levels high", "separated by commas"),
        ("--paths 1201", "at most 1,200"),
        (f"--out {DATA / 'format-1/limits'}", "different study"),
    ],
)
def test_a_refit_that_the_store_cannot_give_is_refused(clean, refused, options, words):
    assert words in refused("fit", clean, *options.split(" ", 1))


def test_an_experiment_has_no_levels(refused):
    assert "has no levels" in refused("fit", DATA / "format-1/experiment", "--levels", 0.9)


@pytest.mark.long
def test_drift_is_the_later_checkpoints_asymptote_less_the_whole_curves(clean, tmp_path):
    whole = pd.read_csv(clean / "quantiles.csv")
    later = openend.fit(clean, checkpoints=[5, 6, 7, 8], out=tmp_path)
    assert later["drift"].isna().all()
    assert whole["drift"].tolist() == pytest.approx(later["quantile"] - whole["quantile"], abs=1e-6)


@pytest.mark.long
def test_a_level_close_to_1_keeps_its_digits(clean, cli, tmp_path):
    outcome = cli("fit", clean, "--levels", "0.9999999,0.999999999999", "--out", tmp_path)
    assert "\n0.9999999 " in outcome.out and "level 0.999999999999:" in outcome.err
    assert ",0.999999999999," in (tmp_path / "quantiles.csv").read_text()
