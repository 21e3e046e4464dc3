"""What holds for every table, and the options that say how to read one."""

import io
import json
import re
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from openend import InputError
from support import read_series

X = (np.random.default_rng(4).normal(50, 5, 60).round(2) + 0.001).round(3).tolist()
DAYS = pd.date_range("2023-12-20", periods=60)
ISO = list(DAYS.strftime("%Y-%m-%d"))


def table(header="date,x", row="{d:%Y-%m-%d},{x}", order=range(60)):
    rows = (row.format(i=i + 1, d=DAYS[i], x=X[i], y=X[i] + 900) for i in order)
    return "\n".join([header, *rows, ""])


@pytest.fixture
def file(tmp_path):
    def write(contents):
        path = tmp_path / "table"
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return path

    return write


@pytest.fixture
def read(file):
    def call(contents, **options):
        call.series, _, notes = read_series(file(contents), **options)
        call.notes = " ".join(notes)
        return call.series.values.tolist()

    return call


@pytest.fixture
def monitor(cli, file):
    def call(contents, *options):
        call.status, out, call.err = cli("monitor", file(contents), "--m", 40, "--json", *options)
        return json.loads(out or "null")

    return call


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,x,y", "{d:%Y-%m-%d},{x},{y},"),
        ("date,x,y", "{d:%Y-%m-%d},{x},{y},ok"),
        ("date,x,y", "{d:%Y-%m-%d},{x},{y},{i}"),
        ("x,date,y", "{x},{d:%Y-%m-%d},{y},7"),
        ("x,y", "{x},{y},"),
        ('"x" "y"', '"{i}" {x} {y}'),
        ('"date","x","y"', '"{i}",{d:%Y-%m-%d},{x},{y}'),
        ('"x","y"', '"{d:%Y-%m-%d}",{x},{y}'),
        ("time x y", "{d:%Y-%m-%d %H:%M} {x} {y}"),
    ],
)
def test_the_contents_show_which_field_has_no_name(read, header, row):
    assert read(table(header, row), column=("x",)) == X


@pytest.mark.parametrize("row", ["{i} {x} {y}", '"{i}00" {x} {y}'])
def test_rs_row_names_need_not_be_in_order(read, row):
    order = np.random.default_rng(1).permutation(60)
    assert read(table("x y", row, order), column=("x",)) == [X[i] for i in order]


@pytest.mark.parametrize("row", ["{x},{y},{y}", "{y},{x},{y}"])
def test_a_name_that_does_not_line_up_is_not_used(read, row):
    header = "x,y"
    with pytest.raises(InputError, match=r"fewer names .* choose by number") as caught:
        read(table(header, row), column=("x",))
    [number] = re.findall(rf"--column (\d) for '{X[0]}'", str(caught.value))
    assert read(table(header, row), column=(number,)) == X


@pytest.mark.parametrize(
    ("names", "wanted", "offers"),
    [("x,x", "x", "--column 2 or --column 3"), ("3,4", "3", "--column 2 .* --column number:3")],
)
def test_a_column_that_could_be_two_stops(read, names, wanted, offers):
    with pytest.raises(InputError, match=offers):
        read(table(f"date,{names}", "{d:%Y-%m-%d},{x},{y}"), column=(wanted,))


@pytest.mark.parametrize(("names", "wanted"), [("x,X", "x"), ("1,2", "1")])
def test_the_exact_spelling_or_the_contents_settle_which_column_is_meant(read, names, wanted):
    assert read(table(f"date,{names}", "{d:%Y-%m-%d},{x},{y}"), column=(wanted,)) == X


@pytest.mark.parametrize(
    ("header", "row", "time"),
    [
        ("site,Jahr,Monat,Tag,x", "7,{d:%Y,%m,%d},{x}", "Jahr,Monat,Tag"),
        ("x,dd,mm,yy", "{x},{d:%d,%m,%Y}", "yy,mm,dd"),
        ("q,stamp,x", "3,{d:%Y%m%d},{x}", "stamp"),
    ],
)
def test_an_order_that_was_not_checked_gets_a_caution_that_names_the_columns(
    monitor, read, header, row, time
):
    contents = table(header, row, order=range(59, -1, -1))
    assert f"give --time {time};" in monitor(table(header, row), "--column", "x")["cautions"][-1]
    assert monitor(contents, "--column", "x") is None
    assert f"give --time {time};" in monitor.err
    assert read(contents, column=("x",), time=time) == X
    assert "not checked" not in str(monitor(contents, "--column", "x", "--time", "none"))


def test_a_time_of_several_columns_that_is_no_date_is_refused_if_it_falls(monitor):
    contents = "yr,season,x\n" + "".join(
        f"{2050 - i // 2},{'SW'[i % 2]},{X[i]}\n" for i in range(60)
    )
    assert monitor(contents, "--time", "yr,season") is None
    assert "newest first" in monitor.err and "--time-format" in monitor.err


def test_all_columns_are_cautioned_if_one_may_hold_the_dates(cli, file):
    contents = table("MESS_DATUM,x", "{d:%Y%m%d}06,{x}").replace("MESS_DATUM,", "id,MESS_DATUM,")
    contents = re.sub(r"(?m)^(?=\d)", "7,", contents)
    assert "--time MESS_DATUM" in cli("monitor", file(contents), "--m", 40, "--all-columns").out


def test_an_hour_beside_the_date_is_offered_as_part_of_the_time(monitor, read):
    contents = "day,hr,x\n" + "".join(f"{ISO[i // 6]},{4 * (i % 6)},{X[i]}\n" for i in range(60))
    assert monitor(contents, "--column", "x") is None and "--time day,hr" in monitor.err
    assert read(contents, column=("x",), time="day,hr") == X and not read.notes


def test_times_of_day_that_pass_midnight_are_not_to_be_sorted(read):
    clock = pd.date_range("2020-01-01 23:30", periods=60, freq="min").strftime("%H:%M")
    with pytest.raises(InputError, match="pass midnight, give --time none"):
        read("time,x\n" + "".join(f"{clock[i]},{X[i]}\n" for i in range(60)))


def test_99_far_above_the_other_values_gets_a_caution(monitor):
    contents = "x\n" + "".join(f"{99 if i == 50 else X[i] / 20}\n" for i in range(60))
    assert "--missing-value=99" in monitor(contents)["cautions"][-1]


def test_columns_that_cannot_be_dates_draw_no_caution(monitor):
    assert monitor(table("site,x,y", "north,{x},{y}"), "--column", "x")["cautions"] == []


@pytest.mark.parametrize(
    ("row", "right", "wrong"),
    [
        ("{d:%d/%m/%Y},{x}", "01/02/2024", "31/02/2024"),
        ("{d:%Y-%m-%d},{x}", "2024-02-01", "2024-01-32"),
        ("{d:%Y%m%d},{x}", "20240201", "20240132"),
    ],
)
def test_an_impossible_date_is_refused(read, row, right, wrong):
    with pytest.raises(InputError, match=f"line 45: the date '{wrong}'"):
        read(table(row=row).replace(right, wrong))


def test_dates_that_read_two_ways_get_a_note_that_leads_to_the_other(read):
    contents = "date,x\n" + "".join(f"01/{i + 1:02}/2024,{X[i]}\n" for i in range(12))
    read(contents)
    taken = read.series.times
    [other] = re.findall(r"read two ways.*--time-format (\S+)\.", read.notes)
    read(contents, time_format=other)
    lasts = {str(times[-1].astype("M8[D]")) for times in (taken, read.series.times)}
    assert lasts == {"2024-01-12", "2024-12-01"} and not read.notes
    read(table(row="{d:%d/%m/%Y},{x}"))
    assert not read.notes


def test_the_first_line_shows_both_ends_and_each_spelling_that_was_dropped(cli, file):
    contents = table()
    for i, cell in {5: "NA", 6: "NA", 7: "", 8: "-999"}.items():
        contents = contents.replace(f"{ISO[i]},{X[i]}", f"{ISO[i]},{cell}")
    options = "--m", 40, "--missing", "drop", "--missing-value=-999"
    first = cli("monitor", file(contents), *options).out.splitlines()[0]
    assert f"from {X[0]} ({ISO[0]}) to {X[-1]} ({ISO[-1]})" in first
    assert "Dropped 4 missing values: 2 'NA', 1 empty, 1 '-999'." in first


def test_a_preview_shows_the_columns_and_the_ends_and_touches_no_state(cli, file, tmp_path):
    path = file(table("date|x|y", "{d:%Y-%m-%d}|{x}|{y}", order=range(59, -1, -1)))
    status, out, _ = cli("monitor", path, "--preview", "--column", "x", "--state", tmp_path / "s")
    rows = [line.split() for line in out.splitlines()]
    assert status == 0 and "delimiter bar" in out and not (tmp_path / "s").exists()
    assert ["3", "y", "numbers", str(X[-1] + 900)] in rows
    assert rows.index(["61", ISO[0], str(X[0])]) < rows.index(["2", ISO[-1], str(X[-1])])
    status, out, err = cli("monitor", path, "--preview")
    assert status == 2 and "numbers" in out and "--column" in err


@pytest.mark.parametrize(
    ("form", "spell"),
    [
        ("%j of %Y", lambda day: f"{day:%j of %Y}"),
        ("%y%m%d", lambda day: f"{day:%y%m%d}"),
        ("s", lambda day: day.value // 10**9),
        ("ms", lambda day: day.value // 10**6),
        ("us", lambda day: day.value // 10**3),
        ("ns", lambda day: day.value),
        ("excel", lambda day: (day - pd.Timestamp("1899-12-30")).days),
    ],
)
def test_a_time_format_gives_the_dates(monitor, read, form, spell):
    contents = "when,x\n" + "".join(f"{spell(DAYS[i])},{X[i]}\n" for i in range(59, -1, -1))
    assert read(contents, time="when", time_format=form) == X
    assert (read.series.times == DAYS.to_numpy()).all()
    assert monitor(contents, "--time", "when", "--time-format", form, "--start", ISO[5])["n"] == 55


@pytest.mark.parametrize(("form", "words"), [("%d.%m.%Y", "does not fit"), ("iso", "strptime")])
def test_a_time_format_that_does_not_fit_is_refused(read, form, words):
    with pytest.raises(InputError, match=words):
        read(table(), time_format=form)


def test_sorting_puts_rows_in_order_and_keeps_that_of_ties(monitor, read):
    order = np.random.default_rng(1).permutation(60)
    contents = "date,x\n" + "".join(f"{ISO[i // 3]},{X[i]}\n" for i in order)
    assert monitor(contents) is None and "--sort" in monitor.err
    assert read(contents, sort=True) == [X[i] for i in sorted(order, key=lambda i: i // 3)]
    assert monitor(contents, "--sort")["n"] == 60 and "were sorted" in monitor.err


def test_tied_times_get_a_note_unless_a_column_tells_series_apart(read):
    contents = "date,kind,x\n" + "".join(f"{ISO[i // 2]},{'ab'[i % 2]},{X[i]}\n" for i in range(60))
    with pytest.raises(InputError, match="--where kind=a"):
        read(contents)
    assert read(contents.replace(",b,", ",a,")) == X and "share their time" in read.notes


def test_a_commits_hash_is_a_label(monitor):
    hashes = [f"{number:07x}" for number in np.random.default_rng(2).integers(16**7, size=60)]
    rows = "".join(f"{hashes[i]},{X[i] + 90 * (i >= 45)}\n" for i in range(60))
    for options in ((), ("--time", "commit")):
        found = monitor("commit,seconds\n" + rows, *options)
        assert found["changes"][0]["label"] == hashes[45] and found["cautions"] == []


def workbook(change=None):
    book, contents = openpyxl.Workbook(), io.BytesIO()
    for row in [("date", "x"), *zip(ISO, X, strict=True)]:
        book.active.append(row)
    if change:
        change(book.active)
    book.save(contents)
    return contents.getvalue()


def archive(members):
    contents = io.BytesIO()
    with zipfile.ZipFile(contents, "w") as packed:
        for name, member in members.items():
            packed.writestr(name, member)
    return contents.getvalue()


@pytest.mark.parametrize("contents", [table(), workbook()], ids=["text", "xlsx"])
@pytest.mark.parametrize(
    ("rows", "kept"), [("7:56", slice(5, 55)), ("7:", slice(5, None)), (":56", slice(55))]
)
def test_rows_are_the_files_lines_and_keep_the_names_above(monitor, contents, rows, kept):
    found = monitor(contents, "--rows", rows)
    assert (found["n"], found["column"]) == (len(X[kept]), "x")
    assert f"from {X[kept][0]} ({ISO[kept][0]}) to {X[kept][-1]}" in monitor.err


@pytest.mark.parametrize("rows", ["9:3", "0:5", "5", "a:b", "900:"])
def test_rows_that_cannot_be_are_refused(refused, file, rows):
    assert "--rows" in refused("monitor", file(table()), "--m", 5, "--rows", rows)


@pytest.mark.parametrize("member", [table(), workbook()], ids=["text", "xlsx"])
def test_an_archive_of_one_table_needs_no_member(read, member):
    assert read(archive({"data/table": member, "README.txt": "1 2", "__MACOSX/._table": ""})) == X


def test_an_archive_of_several_tables_names_them(monitor):
    contents = archive({"a.csv": table(order=range(50)), "more/b.csv": table()})
    assert monitor(contents) is None and "--member a.csv" in monitor.err
    sizes = [monitor(contents, "--member", name)["n"] for name in ("a.csv", "more/b.csv", "B.csv")]
    assert sizes == [50, 60, 60]
    assert monitor(table(), "--member", "a.csv") is None and "no zip archive" in monitor.err


def format_far_right(sheet):
    for row in range(1, 2000):
        sheet.cell(row, 16384).number_format = "0.0"


def with_a_far_row():
    with zipfile.ZipFile(io.BytesIO(workbook())) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    far = b'<row r="2000000000"><c r="A2000000000" s="0"/></row></sheetData>'
    return archive({name: part.replace(b"</sheetData>", far) for name, part in parts.items()})


@pytest.mark.parametrize("make", [lambda: workbook(format_far_right), with_a_far_row])
def test_empty_cells_far_away_take_no_room(read, make):
    contents = make()
    read(workbook())  # Imports take room too.
    tracemalloc.start()
    try:
        assert read(contents) == X
        assert tracemalloc.get_traced_memory()[1] < 8 * 16384 * 100  # A hundred padded rows.
    finally:
        tracemalloc.stop()


def test_a_sheet_that_is_nearly_all_empty_is_refused(read):
    def fill_far_right(sheet):
        for row in range(1, 400):
            sheet.cell(row, 16384, 1)

    with pytest.raises(InputError, match="too sparse"):
        read(workbook(fill_far_right))
