import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from openend.render.tables import Column, Estimate, Table, as_markdown, as_text, write_csv
from support import NASTY


def test_a_users_text_stays_text_in_markdown():
    columns = [Column("", ("name",)), Column(NASTY, (NASTY,))]
    text = as_markdown(Table(NASTY, columns, [[NASTY, "1"], ["*", "2"]], NASTY, NASTY))
    rows = [line for line in text.splitlines() if line.startswith("|")]
    assert [row.replace("\\|", "").count("|") for row in rows] == [3] * 4
    assert "<b>" not in text


def test_a_csv_holds_ten_digits_and_no_formula(tmp_path):
    write_csv(pd.DataFrame({"model": ["=1+1", "a,b"], "x": [-1 / 3, None]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == 'model,x\n\'=1+1,-0.3333333333\n"a,b",\n'


@given(st.lists(st.integers(1, 40), min_size=1, max_size=30))
def test_a_table_fits_80_columns_and_loses_no_entry(name_lengths):
    columns = [Column("", ("level",)), *(Column("R", ("x" * n,)) for n in name_lengths)]
    entries = [Estimate(f"{i}.111", (f"{i}.222", f"{i}.333")) for i in range(10, 10 + len(columns))]
    text = as_text(Table("word " * 30, columns, [["0.95", *entries[1:]]], "", "word " * 50))
    assert max(map(len, text.splitlines())) <= 80
    for entry in entries[1:]:
        assert [text.count(number) for number in (entry.value, *entry.brackets)] == [1, 1, 1]
