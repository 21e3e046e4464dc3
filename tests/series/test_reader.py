import datetime

import numpy as np
import pandas as pd
import pytest

from openend import InputError
from openend.series import reader as series
from openend.series.reader import ReadOptions, open_series

VALUES = (np.random.default_rng(1).normal(0, 20, 40).round(2) + 0.001).round(4).tolist()
DATES = [datetime.date(2020, 1, 1) + datetime.timedelta(3 * i) for i in range(40)]
FRAME = pd.DataFrame({"date": DATES, "value": VALUES})


def table(header="date,value", row="{d},{v}", end="\n"):
    rows = [
        row.format(i=i + 1, d=d, v=v, c=str(v).replace(".", ","))
        for i, (d, v) in enumerate(zip(DATES, VALUES, strict=True))
    ]
    return end.join([header] * bool(header) + rows) + end


@pytest.fixture
def read(tmp_path):
    def call(contents, **options):
        file = tmp_path / "series"
        if callable(contents):
            with file.open("wb") as stream:
                contents(stream)
        else:
            file.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        with open_series(str(file), ReadOptions(**options)) as reader:
            call.reader = reader
            return [value for value, _ in reader]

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
    "xlsx": lambda file: FRAME.to_excel(file, index=False, startrow=2),
    "parquet": lambda file: FRAME.set_index("date").to_parquet(file),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_files_give_the_clean_files_values(read, name):
    assert read(ORDINARY[name]) == VALUES


def with_fifth(text):
    return table().replace(f",{VALUES[4]}\n", f",{text}\n")


@pytest.mark.parametrize(
    "text",
    [*map(with_fifth, ["", "NA", ".", "***", "#N/A"]), "Missing: -999\n" + with_fifth("-999.0")],
)
def test_missing_values_name_their_line_or_are_counted(read, text):
    with pytest.raises(InputError, match=f"line {len(text.splitlines()) - 35}: a value is missing"):
        read(text)
    assert read(text, drop_missing=True) == VALUES[:4] + VALUES[5:]
    assert read.reader.dropped == 1


TWO = table("date,Low, High ", "{d},{i}.5,{v}")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TWO, "'Low', 'High'"),
        (with_fifth("-999"), "line 6: -999 looks like a marker"),
        (with_fifth("1.2x"), "line 6: '1.2x' is not a number"),
        (with_fifth("1,25"), "line 6: there are 3 fields"),
        (with_fifth("inf"), "line 6"),
        (table().replace("2020-01-07", "2020-01-04"), "line 4: .* repeats"),
        (FRAME[::-1].to_csv(index=False), "line 3: .* runs backwards"),
        ("40\n" + table("", "{v}"), "line 1: .* header or metadata"),
        (table("date\tvalue", "{d}\t1,2{i:02}"), "--decimal"),
        ("0\n" + table("", "5{i:02}"), "line 1: .* header or metadata"),
        (table("value\nabout 1.5", "{v}"), "line 2: 'about 1.5' is not data"),
        (table("#DIV/0!", "{v}"), "line 1: '#DIV/0!' is not a number"),
        (table("year,value", "19{i:02},"), "no column of plain numbers"),
        ("", "no rows of numbers"),
        (b"\x1f\x8b\x08\x00" + bytes(range(256)), "not text"),
        (b"PK\x03\x04 broken", "cannot be read as xlsx"),
        (b"PAR1 broken", "cannot be read as Parquet"),
    ],
)
def test_doubtful_files_get_a_message_that_names_the_doubt(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_options_settle_doubts(read):
    assert read(TWO, column="  high") == read(TWO, column="3") == VALUES
    assert read(FRAME[::-1].to_csv(index=False), time="none") == VALUES[::-1]
    assert read(with_fifth("-999"), missing_values=("none",))[4] == -999
    assert len(read(with_fifth("-999"), missing_values=("-999",), drop_missing=True)) == 39


def test_skipped_metadata_is_reported(read):
    read(ORDINARY["metadata like data"])
    assert "line 1" in read.reader.notes[0]


def test_size_limits_are_stated(read, monkeypatch):
    monkeypatch.setattr(series, "MOST_VALUES", 10)
    with pytest.raises(InputError, match="limit of 10 values"):
        read(table())
    with pytest.raises(InputError, match="has 2,000 lines"):
        read("1.5\n" * 2000)
    with pytest.raises(InputError, match="the limit is 2,147,483,648"):
        read(lambda file: file.truncate(2**31 + 1))
