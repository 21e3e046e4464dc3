"""Layouts that publishers and loggers use, through the command. All hold synthetic values."""

import json
import re
import shlex

import pytest

from support import DATA, read_series

CLEAN = 240, 159, 147
READ = list(map(json.loads, (DATA / "release-0.2.0/cases.jsonl").read_text().splitlines()))
# The release took its marker for data.
READ = [
    case
    for case in READ
    if case["file"] != "minus_one_marker.csv" or case["options"].get("missing")
]


@pytest.mark.parametrize("case", READ, ids=lambda case: case["file"])
def test_each_value_and_label_is_the_one_that_the_release_read(case):
    series, column, _ = read_series(DATA / "cases" / case["file"], **case["options"])
    assert (series.values.tolist(), column) == (case["values"], case["column"])
    assert (series.labels and list(series.labels)) == case["labels"]


@pytest.fixture
def command(monkeypatch):
    monkeypatch.chdir(DATA / "cases")
    return lambda line: ("monitor", *shlex.split(line), "--m", 50, "--paper", "--json")


@pytest.mark.parametrize(
    ("line", "expected", "words"),
    [
        ("wrapped_comment_header.txt --column 4", CLEAN, '"1990-01"'),
        ("leading_blanks.csv --column level", CLEAN, ""),
        ("spreadsheet_errors.csv --missing drop", (238,), "2 missing values: 1 '#"),
        ("late_decimal_comma.tsv --column value --decimal ,", (1200, None), ""),
        ("minus_one_marker.csv --column 5 --missing-value none", (240,), "240 values"),
        (
            "minus_one_marker.csv --column 5 --missing drop --missing-value=-1",
            (232, 162, 142),
            '"2021-03-01"',
        ),
        ("currency_sign.csv --column Close", CLEAN, '"column": "Close"'),
        ("cut_last_line.csv", (121, 121), "has no line end"),
        ("newest_first.csv", CLEAN, "newest first"),
        ("long_interleaved.csv --where site=north", (150, 108, 97), ""),
        ("years_across.csv --where Code=R0", (160, 109, 97), '"1860"'),
        ("logger_four_header_rows.dat --column Water_Avg", CLEAN, "line 3, 4"),
        ("units_row_in_words.csv --column Area", CLEAN, '"2021-03-01"'),
        ("metadata_as_name.csv --column RATE.X", CLEAN, ""),
        ("metadata_as_name.csv", CLEAN, '"RATE.X"'),
        ("flagged_values.txt --column high", CLEAN, "marks (*)"),
        ("year_by_twelve.data --missing drop --missing-value=-99.99", (236, 159, 147), '"1990-01"'),
        ("second_table.csv --column Alpha", CLEAN, "only the first table"),
        ("records.jsonl", CLEAN, '"2021-03-01"'),
        ("plain.csv.gz", CLEAN, ""),
        ("pretty.json --column values", CLEAN, ""),
        ("clock_change.csv", CLEAN, "summer time"),
    ],
)
def test_each_layout_gives_the_right_series(cli, command, line, expected, words):
    status, out, err = cli(*command(line))
    assert status == 0, err
    found = json.loads(out)
    assert (found["n"], found["alarm_index"], found["change_index"])[: len(expected)] == expected
    assert words in out + err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("wrapped_comment_header.txt --column level --time none", "no column named"),
        ("spreadsheet_errors.csv", "line 72: a value is missing"),
        ("late_decimal_comma.tsv --column value", "--decimal"),
        ("currency_sign.csv", "'Close', 'Volume'"),
        ("years_across.csv --column 3", "time runs along the rows"),
        ("years_across.csv --where Code=R", "and 26 more"),
        ("long_interleaved.csv --where site", "COLUMN=VALUE"),
    ],
)
def test_each_doubt_is_named(refused, command, line, words):
    assert words in refused(*command(line))


@pytest.mark.parametrize(
    ("line", "expected"),
    [("long_interleaved.csv", 150), ("years_across.csv", 160), ("spreadsheet_errors.csv", 238)],
)
def test_the_option_that_a_message_offers_gives_the_right_series(
    cli, refused, command, line, expected
):
    offers = re.findall(r"--\w+ (?:'[^']*'|\S+)", refused(*command(line)))
    assert offers
    for advice in offers:
        first = cli(*command(f"{line} {advice}")).out.splitlines()[0]
        assert json.loads(first)["n"] == expected


@pytest.mark.parametrize("text", ['{"a": {"b": 1}}', '{"a": [1, 2], "b": [1]}', '[{"a": 1},'])
def test_json_of_another_shape_is_called_json(refused, tmp_path, text):
    (tmp_path / "s").write_text(text)
    assert "JSON" in refused("monitor", tmp_path / "s", "--m", 1)
