"""What a run may do to the files in its output directory."""

import json
import shutil

import pytest

import openend
from openend.studies.quantiles.config import quantile_study
from openend.studies.results import output
from support import OPENEND, ROOT, TINY, digests, run

PAPER = {"paths": 20, "levels": 0.9, "cells": {"detector": "T", "eta": 0.001}}


@pytest.mark.parametrize("name", ["table.tex", "quantiles.csv", "fits.png", "config.toml"])
def test_a_users_file_keeps_every_way_of_writing_out(name, tiny, clean, refused, tmp_path):
    (tmp_path / name).write_text("mine")
    for line in (("quantiles", tiny), ("simulate", tiny, "--prepare"), ("fit", clean)):
        assert f"holds {name}, which this would replace" in refused(*line, "--out", tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.long
def test_a_comparison_replaces_only_a_comparison(clean, cli, refused, tmp_path):
    studies = clean, shutil.copytree(clean, tmp_path / "copy")
    (tmp_path / "compare.csv").write_text("mine")
    assert "holds compare.csv" in refused("compare", *studies, "--out", tmp_path)
    for _ in range(2):
        assert cli("compare", *studies, "--out", tmp_path / "both").status == 0


@pytest.mark.long
def test_files_that_a_run_would_not_write_stay(client, tmp_path):
    mine = {"comparison.csv": "mine", "thesis.partial": "mine", "config.toml": f"# Mine.\n{TINY}"}
    for name, text in mine.items():
        (tmp_path / name).write_text(text)
    for _ in range(2):
        openend.run_quantiles(tmp_path / "config.toml", out=tmp_path, client=client)
    assert {name: (tmp_path / name).read_text() for name in mine} == mine


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::openend.OpenendWarning")
def test_a_comparison_with_the_paper_goes_once_it_no_longer_holds(client, tmp_path):
    openend.run_quantiles(PAPER, out=tmp_path, client=client)
    assert (tmp_path / "comparison.csv").exists()
    openend.fit(tmp_path, checkpoints=range(12, 19))
    assert not list(tmp_path.glob("comparison*"))


def test_tables_without_their_store_are_not_replaced_from_fewer_paths(
    clean, tiny, refused, tmp_path
):
    out = shutil.copytree(clean, tmp_path / "out", ignore=shutil.ignore_patterns("*.zarr"))
    before = digests(out)
    assert "tables from 1,200 paths" in refused("quantiles", tiny, "--out", out, "--paths", 500)
    assert "tables from 1,200 paths" in refused("fit", clean, "--out", out, "--paths", 500)
    assert digests(out) == before
    assert output.paths_so_far(out, quantile_study(tiny, 500)) == 1200


@pytest.mark.parametrize("trial", ["PATHS=500", "ARGS=--paths 500"])
def test_a_trial_of_make_goes_to_a_folder_that_git_ignores(trial):
    def folder(*variables):
        printed = run("make", "--dry-run", "-C", ROOT, "quantiles", *variables).stdout
        return printed.partition("OUT:-")[2].partition("}")[0]

    assert (folder(), folder(trial)) == ("results/paper", "results/trials/paper")
    assert "results/" in (ROOT / ".gitignore").read_text().split()


@pytest.mark.parametrize("more", [("0.25", "[0.25, 0.3]"), ("8]", "8, 9]")])
def test_more_cells_or_checkpoints_are_sent_to_a_new_directory(more, clean, refused, tmp_path):
    (tmp_path / "more.toml").write_text(TINY.replace(*more))
    message = refused("quantiles", tmp_path / "more.toml", "--out", clean)
    assert "new directory, where the same seed gives the old ones the same values" in message


def test_init_writes_what_is_missing_and_replaces_nothing(cli, refused, tmp_path):
    (tmp_path / "site.toml").write_text("jobs = 7")
    assert "Left as they were: site.toml." in cli("init", tmp_path).out
    assert (tmp_path / "site.toml").read_text() == "jobs = 7"
    assert (tmp_path / "paper.toml").read_text() == (ROOT / "configs/paper.toml").read_text()
    assert "cannot write" in refused("init", tmp_path / "site.toml/under")


@pytest.mark.long
def test_a_script_of_init_takes_its_folders_config_and_site(cli, tmp_path):
    cli("init", folder := tmp_path / "it's $(mine)")
    (folder / "site.toml").write_text("jobs = 7")
    (folder / "paper.toml").write_text(TINY)
    done = run("bash", "quantiles.sbatch", "--dry-run", cwd=folder)
    assert "up to 7" in done.stdout and "1,200 paths" in done.stdout, done.stderr
    assert "results/paper" in done.stdout
    done = run("bash", "quantiles.sbatch", "--prepare", "--out", "other", cwd=folder)
    assert not done.stderr and (folder / "other/maxima.zarr").exists()


@pytest.mark.long
def test_parts_from_two_machines_are_joined_by_a_copy(cli, tiny, clean, tmp_path):
    here, there = tmp_path / "here", tmp_path / "there"
    cli("quantiles", tiny, "--out", here, "--prepare")
    shutil.copytree(here, there)
    for out, part in ((here, "1/2"), (there, "2/2")):
        assert run(*OPENEND, "work", out, "--part", part).returncode == 0
    shutil.copytree(there, here, dirs_exist_ok=True)
    assert cli("fit", here).status == 0 and digests(here) == digests(clean)
    assert len(json.loads(cli("status", here, "--json").out)["runs"]) == 3
