import calendar
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import openend
from support import OPENEND, external, run

X = (np.random.default_rng(8).standard_normal(900) + (np.arange(900) >= 600)).round(3)
LINES = ["day,level\n", *(f"{day},{value}\n" for day, value in enumerate(X, 1001))]


@pytest.fixture
def file(tmp_path):
    (tmp_path / "series.csv").write_text("".join(LINES))
    return tmp_path / "series.csv"


@pytest.mark.parametrize("number", range(5))
def test_real_files_give_npcps_answer(cli, number):
    row = pd.read_csv(external("series/expected.csv"), dtype=str).iloc[number]
    options = ["--m", row["m"], "--missing", "drop", "--threshold", 1.164, "--json"]
    options += ["--no-prewhiten"] * row["sigma_method"].endswith("no_prewhite")
    found = json.loads(cli("monitor", "--paper", external(f"series/{row['file']}"), *options).out)
    for key in ("n", "n_missing", "alarm_index", "alarm_label", "change_index", "change_label"):
        assert str(found[key]) == row[key]
    assert found["sigma"] == pytest.approx(float(row["sigma"]), rel=1e-8)


def test_the_summary_says_what_was_used(cli, file):
    status, out, _ = cli("monitor", "--paper", file, "--m", 100)
    k = openend.monitor(X, 100, paper=True).alarm_index
    assert status == 0 and f"ALARM at observation {k} ({1000 + k})" in out
    assert "900 values from column 'level'" in out and "(1001 to 1100)" in out
    assert cli("monitor", "--paper", file, "--m", 100, "--alarm-status").status == 3
    assert (
        cli("monitor", "--paper", file, "--m", 100, "--alarm-status", "--threshold", 99).status == 0
    )


@pytest.mark.parametrize(
    "options",
    [
        {"detector": "S", "eta": 0.01, "gamma": 0.25, "alpha": 0.01, "sigma": 2},
        {"detector": "R", "horizon": 5000},
        {"parameter": "quantile", "quantile": 0.25},
    ],
)
def test_json_is_the_librarys_answer(cli, file, options):
    flags = [f"--{key}={value}" for key, value in options.items()]
    found = json.loads(cli("monitor", "--paper", file, "--m", 100, "--json", *flags).out)
    labels = [str(day) for day in range(1001, 1901)]
    assert (
        openend.monitor(X, 100, paper=True, labels=labels, **options).to_dict().items()
        <= found.items()
    )


def test_a_scheduled_job_takes_only_new_rows_and_notices_revisions(cli, refused, file, tmp_path):
    whole, state = cli("monitor", file, "--m", 100, "--json").out, tmp_path / "state"
    command = "monitor", file, "--m", 100, "--json", "--state", state
    for count in (101, 400, 400, 901):
        file.write_text("".join(LINES[:count]))
        outcome = cli(*command)
    assert outcome.out == whole and "with 501 new values" in outcome.err
    saved = state.read_bytes()
    assert "detector" in refused(*command, "--detector", "R")
    file.write_text("".join(LINES).replace(LINES[300], "1300,0.5\n"))
    assert "revised" in refused(*command)
    assert state.read_bytes() == saved


def test_a_stream_reports_its_alarm_before_it_ends():
    k = openend.monitor(X, 100).alarm_index
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [*OPENEND, "monitor", "-", "--m", "100", "--alarm-status"], **pipes
    ) as child:
        child.stdin.write("".join(LINES[: k + 1]))
        child.stdin.flush()
        assert child.wait(120) == 3
        assert child.stdout.readline().startswith(f"ALARM at observation {k} ")


def test_a_plot_keeps_labels_as_text(cli, tmp_path):
    rows = "".join(f"$\\bad{{{i}$,{value}\n" for i, value in enumerate(X))
    (tmp_path / "s.csv").write_text("name,x\n" + rows)
    assert cli("monitor", tmp_path / "s.csv", "--m", 100, "--plot", tmp_path / "p.svg").status == 0
    assert "bad{249$" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--m 900", "less than the number of values"),
        ("--m 3", "at least 5 values"),
        ("--m 100 --column x", "'day', 'level'"),
        ("--m 100 --eta 0.002", "openend quantiles"),
        ("--m 100 --detector Q --eta 0.1", "takes no eta"),
        ("--m 100 --alpha 5", "between 0 and 1"),
        ("--m 100 --sigma 0", "positive"),
        ("--m 100 --horizon soon", "number of observations or inf"),
        ("--m 100 --plot p.doc", ".png"),
        ("--m 100 --state /no/such/state", "cannot save"),
    ],
)
def test_bad_requests_get_one_message(refused, file, options, words):
    assert words in refused("monitor", "--paper", file, *options.split())


def test_critical_value_prints_its_standard_error(cli):
    value = openend.critical_value("R", gamma=0.2, alpha=0.03, m=100, horizon=5000)
    options = "--detector R --gamma 0.2 --alpha 0.03 --m 100 --horizon 5000"
    assert cli("critical-value", *options.split()).out.startswith(
        f"{value:.4f} (standard error 0.00"
    )


@pytest.mark.long
def test_monitoring_loads_neither_dask_nor_zarr_nor_matplotlib(file):
    code = (
        "import sys, openend.cli; assert not openend.cli.execute(sys.argv[1:]);"
        "print({'dask', 'distributed', 'zarr', 'matplotlib', 'pandas'} & sys.modules.keys())"
    )
    assert run(sys.executable, "-c", code, "monitor", file, "--m", 100).stdout.endswith("set()\n")


def test_no_prewhiten_changes_the_estimate_of_sigma(cli, file):
    found = json.loads(cli("monitor", "--paper", file, "--m", 100, "--json", "--no-prewhiten").out)
    assert found["sigma"] ** 2 == pytest.approx(openend.long_run_variance(X[:100], False))
    assert found["sigma"] ** 2 != pytest.approx(openend.long_run_variance(X[:100]))


def test_skip_leaves_out_lines_that_would_be_data(cli, file):
    found = json.loads(cli("monitor", file, "--m", 100, "--json", "--skip", 11).out)
    assert (found["n"], found["learning_start_label"]) == (890, "1011")


def test_sheet_chooses_among_sheets(cli, refused, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, count in (("North", 300), ("South", 200)):
            pd.DataFrame({"x": X[:count]}).to_excel(book, sheet_name=name, index=False)
    command = "monitor", tmp_path / "book.xlsx", "--m", 100, "--json"
    assert "--sheet" in refused(*command)
    counts = [json.loads(cli(*command, "--sheet", name).out)["n"] for name in ("North", "south")]
    assert counts == [300, 200]


def test_twelve_month_columns_are_read_in_order(cli, tmp_path):
    months = list(calendar.month_abbr)[1:]
    frame = pd.DataFrame(X.reshape(75, 12), pd.RangeIndex(1900, 1975, name="Year"), months)
    frame.to_csv(tmp_path / "wide.csv")
    found = json.loads(cli("monitor", "--paper", tmp_path / "wide.csv", "--m", 100, "--json").out)
    labels = [f"{1900 + i // 12}-{i % 12 + 1:02}" for i in range(900)]
    assert openend.monitor(X, 100, paper=True, labels=labels).to_dict().items() <= found.items()


def test_a_stream_that_stays_open_does_not_keep_the_command_from_ending():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [*OPENEND, "monitor", "-", "--m", "100", "--alarm-status"]
    with subprocess.Popen(command, text=True, **pipes) as child:
        child.stdin.write("".join(LINES))
        child.stdin.flush()
        assert (child.wait(120), child.stderr.read()) == (3, "")


def test_sigma_takes_a_number_or_an_estimator(cli, file):
    command = "monitor", file, "--m", 100
    assert cli(*command, "--sigma", "unwhitened").out == cli(*command, "--no-prewhiten").out


def test_a_plot_with_a_state_shows_the_saved_monitor(cli, file, tmp_path):
    command = "monitor", "--paper", file, "--m", 100, "--state", tmp_path / "state"
    file.write_text("".join(LINES[:400]))
    cli(*command, "--threshold", 99)
    file.write_text("".join(LINES))
    assert "No alarm" in cli(*command, "--plot", tmp_path / "p.svg").out
    drawn = (tmp_path / "p.svg").read_text()
    assert "threshold 99.000" in drawn and "alarm, " not in drawn
    found = json.loads(cli(*command, "--json").out)
    assert found["maximum"] == openend.monitor(X, 100, paper=True).maximum
