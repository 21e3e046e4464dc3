"""Files that invite a misreading. Each is read rightly, or refused with advice that works."""

import gzip
import json
import re
import shlex
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray

import openend
from openend.monitoring.series_monitor import SeriesMonitor
from openend.reading.dates import time_formats
from openend.reading.files import formats
from support import DATA

CASES = DATA / "cases"
NOISE = np.random.default_rng(0).normal(size=400)


@pytest.fixture
def read(cli, monkeypatch):
    """Return a function that runs `watch`, and gives the values that its monitors were given."""
    taken, update = [], SeriesMonitor.update

    def recording(self, rows):
        taken.append(rows.values)
        update(self, rows)

    monkeypatch.setattr(SeriesMonitor, "update", recording)

    def call(file, options=""):
        taken.clear()
        call.status, call.out, call.err = cli("watch", CASES / file, *shlex.split(options))
        return np.concatenate(taken) if call.status == 0 else None

    return call


@pytest.mark.parametrize(
    ("file", "options", "count", "total"),
    [
        ("padded_counter.csv", "", 160, 7402),
        ("padded_counter_two_tables.csv", "--rows 3:162", 160, 7402),
        ("repeated_header.log", "--column 5", 200, 3047),
        ("pairs.json", "--missing drop", 195, None),
        ("empty_integers.parquet", "--column v", 100, None),
        ("shuffled_long.csv", "--by g --column a --sort", 160, None),
    ],
)
def test_a_file_is_read_rightly(read, file, options, count, total):
    values = read(file, options)
    assert read.status == 0, read.err
    assert values.size == count
    assert total is None or values.sum() == pytest.approx(total)


def test_a_time_with_an_offset_and_a_zone_is_one_field(read):
    values = read("offset_and_zone.csv")
    assert (values.size, values[0], values[-1]) == (400, 9.35, 11.22)
    assert "(2023-01-01 00:00:00 +0100 CET)" in read.out


@pytest.mark.parametrize(
    ("file", "options", "advice", "count", "total"),
    [
        ("marker_minus_200.csv", "", ["--missing-value=-200 --missing drop"], 326, 795.5),
        ("overlapping_exports.csv", "", ["--sort"], 600, 41941.2),
        ("window_bounds.csv", "--column _value", ["--time _time"], 150, 2833.21),
        (
            "months_across_notes.csv",
            "",
            ["--rows 7:12 --header 5", "--where Goods=Everything"],
            96,
            9691.4,
        ),
        ("stacked_tables.csv", "--column 2", ["choose one: --rows 22:141"], 120, 2884),
        ("sections.csv", "--column Turns", ["--header 75", "--decimal ."], 70, None),
    ],
)
def test_the_advice_of_a_refusal_leads_to_the_right_values(
    read, file, options, advice, count, total
):
    for words in advice:
        assert read(file, options) is None
        assert (read.status, words in read.err) == (2, True), read.err
        options += f" {words.removeprefix('choose one: ')}"
    values = read(file, options)
    assert values.size == count
    assert total is None or values.sum() == pytest.approx(total)


@pytest.mark.parametrize(
    ("file", "options", "cause"),
    [
        ("printed_vector.txt", "--column 2", "as R prints it"),
        ("record_types.csv", "--column 3", "records of several types"),
        ("nested_scores.json", "", "nested fields 'metric'"),
        ("nested_scores.json", "--column score", "nested fields 'metric'"),
    ],
)
def test_a_file_that_is_no_table_is_refused_with_its_cause(read, file, options, cause):
    assert read(file, options) is None
    assert cause in read.err
    assert "--missing-value" not in read.err


def test_overlapping_exports_that_disagree_are_refused(read, tmp_path):
    lines = (CASES / "overlapping_exports.csv").read_text().splitlines()
    lines[160] = lines[160].partition(",")[0] + ",1.5"
    (file := tmp_path / "x.csv").write_text("\n".join(lines))
    assert read(file, "--sort") is None
    assert "line 161: the date '2031-03-01 01:30:00' repeats that of line 11" in read.err


@pytest.mark.parametrize(
    ("values", "is_marker"),
    [
        (np.where(np.arange(400) % 50 == 7, -1, np.round(100 + 10 * NOISE)), True),
        (np.where(np.arange(400) // 20 == 7, -5, np.round(abs(100 * NOISE))), True),
        (np.where(np.arange(400) // 20 == 7, 0, np.round(100 + 10 * NOISE)), False),
        (np.where(np.arange(400) == 7, -200, abs(NOISE)), False),
        (np.sort(np.round(NOISE).clip(-1, 1)), False),
    ],
    ids=["far below", "a long run", "zero", "once", "signs"],
)
def test_a_lone_negative_value_that_recurs_is_a_marker(values, is_marker):
    if is_marker:
        with pytest.raises(openend.InputError, match="looks like a marker"):
            openend.watch(values)
    assert openend.watch(values, check_markers=not is_marker).n == 400


def test_unread_dates_that_run_backwards_are_refused(read, tmp_path):
    days = pd.date_range("2022-01-01", periods=400)[::-1]
    months = "janv.", "févr.", "mars", "avr.", "mai", "juin", "juil.", "août", "sept.", "oct."
    months += "nov.", "déc."
    labels = [f"{day.day} {months[day.month - 1]} {day.year}" for day in days]
    pd.DataFrame({"jour": labels, "v": NOISE}).to_csv(file := tmp_path / "x.csv", index=False)
    assert read(file) is None
    assert re.search("--time-format.*--time none", read.err)
    assert read(file, "--time none") == pytest.approx(NOISE)


def test_the_coordinates_of_a_dataset_are_no_series():
    times = pd.date_range("2024-01-01", periods=400)
    moving = xarray.Dataset({"v": ("time", NOISE)}, {"time": times, "lat": ("time", NOISE[::-1])})
    grid = xarray.Dataset(
        {"v": (("time", "lat"), np.c_[NOISE, NOISE])}, {"time": times, "lat": [4, 5]}
    )
    for data in (moving, grid.isel(lat=0)):
        assert openend.monitor(data, 100).maximum == openend.monitor(NOISE, 100).maximum


def test_a_week_begins_on_its_iso_monday(read, tmp_path):
    weeks = pd.date_range("2020-06-01", periods=120, freq="7D").strftime("%G-W%V")
    pd.DataFrame({"week": weeks, "v": NOISE[:120]}).to_csv(file := tmp_path / "x.csv", index=False)
    first = list(weeks).index("2021-W01")
    assert read(file, "--start 2021-01-04") == pytest.approx(NOISE[first:120])
    assert read(file, "--start 2021-01-05") == pytest.approx(NOISE[first + 1 : 120])


@pytest.mark.parametrize(("zone", "start"), [("Europe/Berlin", "03-20"), ("US/Pacific", "11-01")])
def test_a_zone_by_name_is_read_in_standard_time(zone, start):
    times = pd.date_range(f"2023-{start}", periods=400, freq="h", tz=zone)
    read = time_formats.read
    found = read(list(times.strftime("%d.%m.%Y %H:%M %Z")), "%d.%m.%Y %H:%M %Z")
    assert set(np.diff(found)) == {np.timedelta64(1, "h")}
    summer = read(["01.07.2023 12:00 CET"], "%d.%m.%Y %H:%M %Z")
    assert summer == np.datetime64("2023-07-01T12:00")


def test_a_strict_workbook_is_named(read, tmp_path):
    pd.DataFrame({"v": NOISE}).to_excel(plain := tmp_path / "plain.xlsx", index=False)
    usual = b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "x.xlsx", "w") as new:
        for name in old.namelist():
            strict = b"http://purl.oclc.org/ooxml/officeDocument/relationships"
            new.writestr(name, old.read(name).replace(usual, strict))
    assert read(tmp_path / "x.xlsx") is None
    assert "Strict Open XML" in read.err


def test_parquet_columns_that_are_not_needed_are_not_read(read, tmp_path, monkeypatch):
    notes = [f"{row}{'x' * 5000}" for row in range(400)]
    columns = {"note": notes, "v": NOISE, **dict.fromkeys("abcdefghijklmnopq", NOISE)}
    frame = pd.DataFrame(columns, pd.date_range("2024-01-01", periods=400, name="day"))
    frame.to_parquet(file := tmp_path / "x.parquet", compression="zstd", write_statistics=False)
    monkeypatch.setattr(openend.text, "read_bytes", lambda path, _: path.read_bytes())
    monkeypatch.setattr(formats, "MOST_BYTES", 20_000)
    for column in ("v", 3):
        assert read(file, f"--column {column}") == pytest.approx(NOISE)
        assert "(2024-01-01)" in read.out
    assert read(file, "--all-columns") is None
    assert "unpack to over 20,000 bytes" in read.err


def test_json_past_the_limit_is_refused_before_it_is_parsed(read, tmp_path, monkeypatch):
    (file := tmp_path / "x.json.gz").write_bytes(gzip.compress(json.dumps([0] * 500).encode()))
    monkeypatch.setattr(formats, "MOST_VALUES", 100)
    monkeypatch.setattr(formats.json_table, "columns_in", None)
    assert read(file) is None
    assert "500 cells, past the limit of 100" in read.err
