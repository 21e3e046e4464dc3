import calendar
import datetime
import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from openend import InputError
from openend.reading.files import formats
from support import read_series

VALUES = (np.random.default_rng(1).normal(0, 20, 40).round(2) + 0.001).round(4).tolist()
DATES = [datetime.date(2020, 1, 1) + datetime.timedelta(3 * i) for i in range(40)]
FRAME = pd.DataFrame({"date": DATES, "value": VALUES})


def table(header="date,value", row="{d},{v}", end="\n"):
    rows = [
        row.format(i=i + 1, d=d, v=v, c=str(v).replace(".", ","))
        for i, (d, v) in enumerate(zip(DATES, VALUES, strict=True))
    ]
    return end.join([header] * bool(header) + rows) + end


@pytest.fixture(params=["at once", "in chunks"])
def read(tmp_path, request, monkeypatch):
    if request.param == "in chunks":  # As a large file would be.
        monkeypatch.setattr(formats, "CHUNK_CHARACTERS", 30)

    def call(contents, **options):
        file = tmp_path / "series"
        if callable(contents):
            with file.open("wb") as stream:
                contents(stream)
        else:
            file.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        call.series, call.column, call.notes = read_series(file, **options)
        return call.series.values.tolist()

    return call


ORDINARY = {
    "plain": table(),
    "semicolons and decimal commas": table("date;value", "{d};{c}"),
    "quoted decimal commas": table(row='{d},"{c}"'),
    "one column of decimal commas": table("value", "{c}"),
    "tabs": table("date\tvalue", "{d}\t{v}"),
    "aligned": table("date        value", "{d} {v:12}"),
    "padded": table(" Date , VALUE ", " {d} , {v} "),
    "bom": table().encode("utf-8-sig"),
    "utf-16": table(end="\r\n").encode("utf-16"),
    "utf-16 without a mark": table().encode("utf-16-le"),
    "windows": table("date,Température °C").encode("cp1252"),
    "carriage returns": table(end="\r"),
    "titles": "Station 12, north\nBase period: 1901-2000\n\n" + table(),
    "comments": "# made in 2021\n" + table() + "# end\n",
    "metadata like data": "2021-06-01,3\n" + table(),
    "metadata under the header": table("date,value\nStation,12"),
    "a title over one column": 'Report\n""\n' + table("PM2.5", "{v}"),
    "a total": table() + "Total,123.4\n",
    "blank rows": table(end="\n\n") + ",\n",
    "no header": table(""),
    "values alone": table("", "{v}"),
    "R's write.csv": table('"","x"', '"{i}",{v}'),
    "R's write.table": table('"date" "x"', '"{i}" {d} {v}'),
    "pandas": FRAME.to_csv(),
    "excel's hint": "sep=;\n" + table("date;value", "{d};{v}"),
    "day first": table(row="{d:%d/%m/%Y},{v}"),
    "month first": table(row="{d:%m/%d/%y},{v}"),
    "month names": table(row='"{d:%B %d, %Y}",{v}'),
    "digits": table(row="{d:%Y%m%d},{v}"),
    "time stamps": table(row="{d}T10:00:00Z,{v}"),
    "calendar columns": table("year,month,day,x", "{d.year},{d.month},{d.day},{v}"),
    "newest first": FRAME[::-1].to_csv(index=False),
    "gzip": gzip.compress(table().encode()),
    "json records": FRAME.astype({"date": str}).to_json(orient="records", indent=1),
    "json lines": FRAME.astype({"date": str}).to_json(orient="records", lines=True),
    "json in an envelope": '{"unit": "m", "data": '
    + FRAME.astype({"date": str}).to_json(orient="records")
    + "}",
    "json numbers": str(VALUES),
    "a header that repeats": table().replace("2020-01-07", "date,value\n2020-01-07"),
    "a remark": table().replace(f"{VALUES[3]}\n", f"{VALUES[3]},checked by hand\n"),
    "euros": table("date;value", "{d};{c} €"),
    "a field that spans lines": table("date,value,note", '{d},{v},"a\nb"'),
    "a ruled title": "#####\n# title\n#####\n" + table("", "{v}"),
    "xlsx": lambda file: FRAME.to_excel(file, index=False, startrow=2),
    "parquet": lambda file: FRAME.set_index("date").to_parquet(file),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_files_give_the_clean_files_values(read, name):
    assert read(ORDINARY[name]) == VALUES
    if read.series.timed and read.series.times.dtype.kind == "M":
        assert read.series.times.astype("datetime64[D]").tolist() == DATES


def with_fifth(text):
    return table().replace(f",{VALUES[4]}\n", f",{text}\n")


@pytest.mark.parametrize(
    "text",
    [*map(with_fifth, ["", "NA", ".", "***", "#N/A"]), "Missing: -999\n" + with_fifth("-999.0")],
)
def test_missing_values_name_their_line_or_are_counted(read, text):
    with pytest.raises(InputError, match=f"line {len(text.splitlines()) - 35}: a value is missing"):
        read(text)
    assert read(text, missing="drop") == VALUES[:4] + VALUES[5:]
    assert read.series.skipped.tolist() == [0] * 4 + [1] + [0] * 34


TWO = table("date,Low, High ", "{d},{i}.5,{v}")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TWO, "'Low', 'High'"),
        (with_fifth("-999"), "line 6: -999 looks like a marker"),
        (with_fifth("1.2x"), "line 6: '1.2x' is not a number"),
        (with_fifth("1,25"), "line 6: there are 3 fields"),
        (with_fifth("inf"), "line 6"),
        (table(row="{d},${v}").replace(f"${VALUES[4]}", "€1.5"), "line 6: .* another currency"),
        (table(row="{d:%d/%m/%Y},{v}").replace("27/02", "31/02"), "line 21: .* not a date like"),
        (table().replace("2020-01-07", "2020-01-02"), "line 4: .* out of order"),
        (table().replace("2020-01-07", "2020-01-03"), "line 4: .* out of order"),
        ("40\n" + table("", "{v}"), "line 1: .* header or metadata"),
        (table("date\tvalue", "{d}\t1,2{i:02}"), "--decimal"),
        ("0\n" + table("", "5{i:02}"), "line 1: .* header or metadata"),
        (table("value\nabout 1.5", "{v}"), "line 2: 'about 1.5' is not data"),
        (table("#DIV/0!", "{v}"), "line 1: a value is missing"),
        (table("year,value", "19{i:02},"), "no column of plain numbers"),
        ("", "no rows of numbers"),
        (b"\x1f\x8b\x08\x00" + bytes(range(256)), "cannot be read as gzip"),
        (bytes(range(256)), "not text"),
        (b"PK\x03\x04 broken", "cannot be read as xlsx"),
        (b"PAR1 broken", "cannot be read as Parquet"),
    ],
)
def test_doubtful_files_get_a_message_that_names_the_doubt(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_options_settle_doubts(read):
    assert read(TWO, column=["  high"]) == read(TWO, column=["3"]) == VALUES
    assert read(FRAME[::-1].to_csv(index=False), time="none") == VALUES[::-1]
    assert read(with_fifth("-999"), missing_value=["none"])[4] == -999
    assert len(read(with_fifth("-999"), missing_value=["-999"], missing="drop")) == 39


def test_skipped_metadata_is_reported(read):
    read(ORDINARY["metadata like data"])
    assert "line 1" in read.notes[0]


def test_size_limits_are_stated(read, monkeypatch):
    monkeypatch.setattr(formats, "MOST_VALUES", 10)
    with pytest.raises(InputError, match="limit of 10 values"):
        read(table())
    with pytest.raises(InputError, match="has 2,000 lines"):
        read("1.5\n" * 2000)
    with pytest.raises(InputError, match="the limit is 2,147,483,648"):
        read(lambda file: file.truncate(2**31 + 1))
    monkeypatch.setattr(formats, "MOST_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to over"):
        read(gzip.compress(bytes(2**21)))


def test_an_encoding_can_be_named(read):
    text = table("дата,уровень").encode("cp1251")
    assert read(text, encoding="cp1251", column=["уровень"]) == VALUES
    with pytest.raises(InputError, match="unknown encoding"):
        read(text, encoding="runes")


def test_header_settles_which_line_has_the_names(read):
    text = table("# a,b\nc,d")
    with pytest.raises(InputError, match="line 1, give --header 1"):
        read(text, column=["b"])
    assert read(text, header=1) == VALUES and read.column == "b"


@pytest.mark.parametrize(
    ("index", "label"),
    [
        (pd.RangeIndex(1950, 1990, name="year"), "1951"),
        (pd.period_range("1950-01", periods=40, freq="M"), "1950-02"),
        (
            pd.date_range("2023-10-29", periods=40, freq="h", tz="Europe/Paris"),
            "2023-10-29 01:00:00+02:00",
        ),
    ],
)
def test_parquet_keeps_its_index(read, index, label):
    assert read(pd.DataFrame({"x": VALUES}, index).to_parquet) == VALUES
    assert read.series.labels[1] == label


def test_a_year_that_is_a_float_labels_its_months_as_a_whole_number(read):
    frame = pd.DataFrame(np.reshape(VALUES[:36], (3, 12)), columns=list(calendar.month_abbr)[1:])
    frame.insert(0, "Year", [1950.0, 1951.0, 1952.0])
    assert read(frame.to_parquet) == VALUES[:36] and read.series.labels[13] == "1951-02"


@settings(max_examples=80, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    delimiter=st.sampled_from(",;\t|"),
    date=st.sampled_from(
        ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%Y%m%d", "%d %b %Y", "%Y-%m-%d %H:%M"]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n"]),
    quirks=st.sets(
        st.sampled_from(
            [
                "title",
                "units",
                "comment",
                "reversed",
                "long",
                "flag",
                "comma",
                "footer",
                "second",
                "gzip",
            ]
        )
    ),
)
def test_any_mix_of_layouts_reads_back_exactly(read, delimiter, date, encoding, end, quirks):
    rows = []
    for i, (day, value) in enumerate(zip(DATES, VALUES, strict=True)):
        cell = (
            str(value).replace(".", ",") if "comma" in quirks and delimiter != "," else str(value)
        )
        rows.append([f"{day:{date}}", "Süd", cell + "*" * ("flag" in quirks and i % 7 == 0)])
        rows += [[f"{day:{date}}", "Nord", "7"]] * ("long" in quirks)
    rows = [
        ["date", "site", "level"],
        *[["", "name", "m"]] * ("units" in quirks),
        *rows[:: -1 if "reversed" in quirks else 1],
    ]
    rows += [[], ["Yearly"], ["date", "site", "level"], [f"{DATES[0]:{date}}", "Süd", "1"]] * (
        "second" in quirks
    )
    lines = ["Lake levels 2020", ""] * ("title" in quirks) + ["# made up"] * ("comment" in quirks)
    lines += [*map(delimiter.join, rows), *["Source: nobody at all"] * ("footer" in quirks), ""]
    data = end.join(lines).encode(encoding)
    data = gzip.compress(data) if "gzip" in quirks else data
    if "long" in quirks:
        with pytest.raises(InputError, match="--where '?site="):
            read(data, column=["level"])
    assert read(data, column=["level"], where=("site=Süd",) * ("long" in quirks)) == VALUES
