"""Files that are easy to misread. Each gives its right series, at once or by its message."""

import json
import re
import shlex

import pandas as pd
import pytest

import openend
from support import DATA

OPTION = r"--[a-z-]+(?:[ =](?:'[^']*'|(?!--|and |or |for )[^\s;]*[^\s;,.]))?"


@pytest.fixture
def monitor(cli, monkeypatch):
    monkeypatch.chdir(DATA / "cases")

    def call(line):
        call.status, out, call.err = cli("monitor", *shlex.split(line), "--paper", "--json")
        call.said = out + call.err
        found = json.loads(out.splitlines()[0]) if out else None
        return found and (found["n"], found["alarm_index"], found["change_index"])

    return call


@pytest.mark.parametrize(
    ("line", "expected", "words"),
    [
        ("trailing_comma.csv --m 40 --column Inflow", (100, 73, 52), "11.3 (2020-01-01)"),
        ("unnamed_last_column.csv --m 40 --column Inflow", (100, 73, 52), "11.8 (2020-04-09)"),
        ("unnamed_last_column.xlsx --m 40 --column Inflow", (100, 73, 52), "11.3 (2020-01-01)"),
        ("compact_stamps_newest_first.csv --m 100", (300, 216, 200), "newest first"),
        (
            "float32_marker.parquet --m 100 --missing-value=-999.9 --missing drop",
            (297, None, None),
            "3 '-999.9'",
        ),
        ("dash_is_zero.csv --m 30 --column 4 --missing drop", (81, None, None), "14 '-', 1 '.'"),
        ("three_frequencies.csv --m 30 --time none", (8 + 32 + 96, 38, 32), "line 2, 3, 4, 5"),
        ("period_index.parquet --m 100", (300, 216, 200), '"2000-01"'),
        ("annual_cycle.csv --m 1000", (1500, None, None), "does not show the season's length"),
        ("iso_weeks.csv --m 100", (300, 216, 200), '"2022-W07"'),
        ("zone_names.csv --m 100", (300, 216, 200), '"2024-01-09 23:00:00 CET"'),
        ("one_csv.zip --m 30", (80, 57, 50), ""),
        ("two_a_second.csv --m 40 --where Series=A", (100, 73, 59), "share their time"),
        (
            "year_by_month_marker.data --m 36 --missing drop --missing-value=-99.99",
            (476, None, None),
            "remarks from line 43",
        ),
    ],
)
def test_a_file_gives_its_right_series(monitor, line, expected, words):
    assert monitor(line) == expected and words in monitor.said


@pytest.mark.parametrize(
    ("line", "place", "expected"),
    [
        ("bracketed_long.csv --m 30 --column [Value]", 0, (60, 48, 35)),
        ("bracketed_long.csv --m 30 --column [Value]", 1, (60, 48, 35)),
        ("three_frequencies.csv --m 30", 0, (96, 74, 71)),
        ("load_test.jtl --m 30 --column elapsed", 0, (100, 75, 69)),
        ("running_seasons.txt --m 36 --column DIFF", -1, (96, 75, 71)),
        ("stacked_year_tables.txt --m 30 --missing drop", 0, (90, 65, 59)),
    ],
)
def test_the_option_in_a_refusal_leads_to_the_right_series(monitor, line, place, expected):
    assert monitor(line) is None and monitor.status == 2
    advice = re.findall(OPTION, monitor.err)[place]
    assert monitor(f"{line} {advice}") == expected, advice


@pytest.mark.parametrize(
    ("line", "m", "values"),
    [
        ("uncalculated_formulas.xlsx --m 100", 100, lambda file: pd.read_excel(file).iloc[:, 0]),
        (
            "dates_in_second_column.txt --column TEMP --learn-until 2020-02-09",
            40,
            lambda file: pd.read_csv(file, sep=";")["TEMP"],
        ),
        (
            "epoch_milliseconds.csv --learn-until 2024-04-09",
            100,
            lambda file: pd.read_csv(file)["value"],
        ),
    ],
)
def test_the_last_option_in_a_refusal_leads_to_what_pandas_reads(monitor, line, m, values):
    assert monitor(line) is None
    result = openend.monitor(values(line.split()[0]).dropna(), m, paper=True)
    found = monitor(f"{line} {re.findall(OPTION, monitor.err)[-1]}")
    assert found == (result.n, result.alarm_index, result.change_index)
    assert f'"m": {m},' in monitor.said


def test_a_column_that_could_be_two_is_chosen_by_either_offer(monitor):
    assert monitor("numbered_channels.csv --m 50 --column 2") is None
    _, named, second = re.findall(OPTION, monitor.err)
    assert monitor(f"numbered_channels.csv --m 50 {named}") == (150, 113, 75)
    by_name = monitor.err
    assert monitor(f"numbered_channels.csv --m 50 {second}") and monitor.err != by_name


def test_a_date_in_five_columns_is_reached_from_message_to_message(monitor):
    line = "buoy_newest_first.txt --m 50 --column SEAT"
    monitor(line)
    line += f" {re.findall(OPTION, monitor.err)[-1]} --missing-value MM --missing drop"
    monitor(line)
    assert "seem to be newest first" in monitor.said
    assert monitor(f"{line} {re.findall(OPTION, monitor.said)[0]}") == (149, 107, 93)


def test_minus_one_among_counts_with_zeros_gets_a_caution_that_leads_on(monitor):
    line = "minus_one_with_zeros.csv --m 100 --column 4 --missing drop"
    monitor(line)
    assert monitor(f"{line} {re.findall(OPTION, monitor.said)[0]}") == (269, 202, 119)


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("station.nc", "is a NetCDF file"),
        ("range_query.json", "is JSON with nested lists"),
        ("nested_series.json", "is JSON with nested lists"),
        ("days_across.csv", "numbered like the days of a month"),
        ("years_with_flag_columns.xlsx", "named like years"),
    ],
)
def test_a_file_that_is_not_read_is_called_what_it_is(monitor, file, words):
    assert monitor(f"{file} --m 30") is None and monitor.status == 2
    assert words in monitor.err and "guide to files" in monitor.err
