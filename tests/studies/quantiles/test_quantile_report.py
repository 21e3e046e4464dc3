"""What a quantile study says about its numbers."""

import math
import re
import shlex

import pandas as pd
import pytest

import openend
from openend.render import figures
from openend.studies.quantiles import marks, notes, report
from openend.studies.quantiles.config import quantile_study
from support import ROOT

RESULTS = ROOT / "results"


@pytest.fixture
def drawn(monkeypatch):
    """The figures that reports draw, by name."""
    found = {}

    def keep(figure, name):
        found[name] = figure
        return {}

    monkeypatch.setattr(figures, "as_files", keep)
    return found


@pytest.mark.long
def test_an_asymptote_lost_in_its_noise_is_flagged_and_refused_by_the_monitor(client, tmp_path):
    cell = {"detector": "S", "eta": 0.001, "gamma": 0.85}
    frame = openend.run_quantiles({"m": 100, "cells": cell}, paths=3000, client=client)
    (row,) = frame[frame["level"] == 0.99].itertuples()
    assert (round(row.quantile, 3), round(row.se_mc, 3)) == (1.207, 2.143)
    assert row.flag == "unidentified"
    with pytest.raises(openend.InputError, match="unidentified"):
        openend.Monitor([1, 3, 2, 5, 4, 0], **cell, alpha=0.01, thresholds=frame)


@pytest.mark.filterwarnings("ignore::openend.OpenendWarning")
@pytest.mark.long
def test_a_level_that_no_path_exceeds_is_flagged(client, tmp_path):
    plateau = {"m": 10, "checkpoints": range(8, 12), "cells": {"detector": "T", "eta": 2}}
    frame = openend.run_quantiles({**plateau, "levels": [0.9, 0.999]}, paths=500, client=client)
    assert dict(zip(frame["level"], frame["flag"], strict=True)) == {0.9: "", 0.999: "unidentified"}


def test_the_shipped_thresholds_are_the_grids_and_none_is_lost_in_noise():
    ours = pd.read_csv(RESULTS / "grid/quantiles.csv")
    shipped = pd.read_csv(ROOT / "pipeline/openend/data/quantiles.csv")
    assert ours.equals(shipped)
    assert (shipped["se_mc"] < 0.1 * shipped["quantile"])[shipped["flag"].isna()].all()


@pytest.mark.long
def test_quantiles_that_fall_as_the_level_rises_get_a_warning(clean, cli, tmp_path):
    err = cli("fit", clean, "--levels", "0.5,0.6", "--out", tmp_path).err
    frame = pd.read_csv(tmp_path / "quantiles.csv").pivot(
        index="detector", columns="level", values="quantile"
    )
    assert frame.index[frame[0.6] < frame[0.5]].tolist() == ["S"]
    assert "falls as the level rises" in err and "S, eta = 0.01" in err and "R, eta" not in err
    assert "falls" not in cli("fit", clean, "--levels", "0.5,0.95", "--out", tmp_path).err


def rows_of(study, quantiles, flags):
    columns = {"quantile": quantiles, "flag": flags, "level": 0.95, "drift": 0.04, "drifting": True}
    return pd.DataFrame({"cell": study.cells, **columns, "limit": 1.0, "spread": 0.1})


def test_the_sentence_on_infinity_says_which_values_it_covers():
    study = quantile_study({"cells": {"detector": ["R", "S", "T"], "eta": 0.001}})

    def limit(name, alpha):
        return openend.critical_value(name, gamma=0, alpha=alpha, horizon=math.inf)

    values = [limit("R", 0.2), limit("S", 0.25), limit("T", 0.3)]
    assert "the values at 0.95 are exceeded sooner or later on 20% to 30%" in notes.which_table(
        rows_of(study, values, "")
    )
    sentence = notes.which_table(rows_of(study, values, ["unidentified", "", ""]))
    assert "no flag (2 of 3) are exceeded sooner or later on 25% to 30%" in sentence


@pytest.mark.long
def test_the_spread_is_the_larger_change_without_two_checkpoints_at_either_end(client, tmp_path):
    cells = [{"detector": ["R", "T"], "eta": 0.1}, {"detector": "T", "eta": 0.5}]
    config = {"m": 20, "paths": 2000, "checkpoints": range(4, 11), "levels": [0.9, 0.7]}
    frame = openend.run_quantiles({**config, "cells": cells}, out=tmp_path, client=client)
    refits = [openend.fit(tmp_path, checkpoints=p) for p in (range(6, 11), range(4, 9))]
    changes = pd.concat([(each["quantile"] - frame["quantile"]).abs() for each in refits], axis=1)
    assert frame["spread"].tolist() == pytest.approx(changes.max(axis=1).tolist())
    assert refits[0]["spread"].isna().all()
    limit = openend.critical_value("T", eta=0.1, gamma=0, alpha=0.3, horizon=math.inf)
    assert frame["limit"][3] == pytest.approx(limit) and 0 < frame["limit_se"][3] < 0.01
    assert frame["limit"][4:].isna().all()


def test_a_value_below_one_that_it_must_exceed_is_marked():
    cells = quantile_study(
        {"cells": {"detector": "S", "eta": [0.1, 0.01], "gamma": [0, 0.5]}}
    ).cells

    def reasons(quantiles, flags="", last=0):
        fits = {"level": [0.9, 0.99] * 4, "quantile": quantiles, "flag": flags}
        found = marks.too_low(cells, pd.DataFrame(fits).assign(last_checkpoint=last))
        return {row: reason for row, reason in enumerate(found) if reason}

    assert reasons([1, 2, 1, 2, 1, 2, 0.9999, 2]) == {}
    assert reasons([1, 2, 0.9, 2, 1, 2, 1, 2]) == {2: "below a smaller gamma"}
    assert reasons([1, 2, 1, 2, 0.9, 2, 1, 2]) == {4: "below a larger eta"}
    assert reasons([1, 0.9, 1, 2, 1, 2, 1, 2]) == {1: "below a lower level"}
    assert reasons([1, 2, 1, 2, 1, 2, 1, 2], last=[0] * 7 + [2.01]) == {
        7: "below the last checkpoint"
    }
    assert reasons([1, 9, 1, 2, 1, 2, 1, 2], ["", "unidentified", *[""] * 6]) == {}


def test_the_papers_table_marks_its_low_entry_and_its_captions_stand_alone():
    text = (RESULTS / "paper/table.tex").read_text()
    assert r"$1.184$\rlap{$^*$}" in text and "An asterisk marks" in text and "$1.324$" in text
    first, second = re.findall(r"\\caption{(.*)}\\label", text)
    for words in ("$m = 500$", "$15{,}000$", "seed $2021$", f"openend {openend.__version__}"):
        assert words in first and words in second
    assert "supremum" not in first and "later on 22\\% to over 50\\%" in first


@pytest.mark.filterwarnings("ignore::openend.OpenendWarning")
def test_a_level_with_few_paths_beyond_it_is_flagged_in_every_table(clean, tmp_path):
    openend.fit(clean, levels=[0.99, 0.995], out=tmp_path)
    points = pd.read_csv(tmp_path / "checkpoints.csv")
    assert (points["flag"].notna() == (points["level"] == 0.995)).all()
    assert pd.read_csv(tmp_path / "quantiles.csv").query("level == 0.995")["flag"].notna().all()
    for name in ("checkpoints.md", "checkpoints.tex"):
        assert "too few paths exceed" in (tmp_path / name).read_text()
    options = {"detector": "Q", "gamma": 0.25, "thresholds": points.drop(columns="flag")}
    assert openend.Monitor(range(20), alpha=0.01, horizon=30, **options).threshold > 0
    with pytest.raises(openend.InputError, match="--paths 2000 or more"):
        openend.Monitor(range(20), alpha=0.005, horizon=30, **options)


@pytest.mark.parametrize("weight", [{"eta": 0.01}, {"weight": "loglog"}])
def test_the_line_on_drift_names_a_command_that_monitors_the_cell(cli, weight):
    study = quantile_study({"m": 200, "cells": {"detector": "S", "gamma": 0.25, **weight}})
    note = notes.advice(study, rows_of(study, 1.0, ""))
    (command,) = re.findall(r"(?m)^openend (.*)", note)
    words = {"FILE": ROOT / "examples/sensor.csv", "N": 1000}
    status, out, _ = cli(*(words.get(word, word) for word in shlex.split(command)))
    assert status == 0 and str(study.cells[0]) in out


def test_the_tables_fit_80_columns_and_come_before_the_figures(
    clean, cli, capsys, monkeypatch, tmp_path
):
    printed = []

    def draw(*_):
        printed.append(capsys.readouterr().out)
        return {}

    monkeypatch.setattr(report, "draw", draw)
    assert cli("fit", clean, "--out", tmp_path).out == ""
    assert "Estimated quantiles" in printed[0] and max(map(len, printed[0].splitlines())) <= 80


def test_the_figure_has_a_band_of_two_standard_errors_round_each_asymptote(clean, drawn, tmp_path):
    frame = openend.fit(clean, out=tmp_path)
    bands = [patch for panel in drawn["fits"].axes for patch in panel.patches]
    found = sorted((band.get_y() + band.get_height() / 2, band.get_height()) for band in bands)
    expected = sorted(zip(frame["quantile"], 4 * frame["se_mc"], strict=True))
    assert found == [pytest.approx(pair) for pair in expected]
    assert not drawn["fits"].get_suptitle()
    lines = [line for panel in drawn["fits"].axes for line in panel.lines]
    limits = [y for line in lines if line.get_marker() == "D" for y in line.get_ydata()]
    assert sorted(limits) == sorted(frame["limit"])


@pytest.mark.filterwarnings("ignore::openend.OpenendWarning")
@pytest.mark.long
def test_the_figures_say_when_they_leave_levels_out(clean, drawn, tmp_path):
    openend.fit(clean, levels=[0.6 + i / 25 for i in range(8)], out=tmp_path)
    assert all("6 of 8 levels" in figure.get_suptitle() for figure in drawn.values()) and drawn
