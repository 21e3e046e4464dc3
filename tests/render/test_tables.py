import re
import shutil

import pandas as pd
import pytest

from openend.render.tables import Table, as_markdown, table_files, write_csv
from support import ROOT, run

NASTY = "[x] \\input{/etc/passwd} 50% & $a_b^#~ | <b>*é漢\n"
TABLE = Table(NASTY, [("", "name"), (NASTY, NASTY)], [[NASTY, "1"], ["*", "2"]], NASTY)


def compiles(file, directory):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    done = run(
        "pdflatex", "-halt-on-error", "-no-shell-escape", file, cwd=directory, errors="replace"
    )
    assert done.returncode == 0, done.stdout[-1000:]
    assert "Overfull" not in done.stdout


@pytest.mark.parametrize(
    "name",
    sorted(str(p.relative_to(ROOT)) for p in ROOT.glob("results/*/*.tex") if "input" not in p.name),
)
def test_committed_latex_compiles_and_fits_the_page(name, tmp_path):
    compiles(ROOT / name, tmp_path)


def test_a_users_text_stays_text_in_latex(tmp_path):
    (tmp_path / "table.tex").write_text(table_files([TABLE], "table", "x")["table.tex"])
    assert "\\input" not in (tmp_path / "table.tex").read_text()
    compiles("table.tex", tmp_path)


def test_a_users_text_stays_text_in_markdown():
    rows = [line for line in as_markdown(TABLE).splitlines() if line.startswith("|")]
    assert [row.replace("\\|", "").count("|") for row in rows] == [3] * 4
    assert "<b>" not in as_markdown(TABLE)


def test_a_csv_holds_ten_digits_and_no_formula(tmp_path):
    write_csv(pd.DataFrame({"model": ["=1+1", "a,b"], "x": [-1 / 3, None]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == 'model,x\n\'=1+1,-0.3333333333\n"a,b",\n'


def test_tables_can_be_input_on_an_upright_page_with_no_package(clean, tmp_path):
    entries = [["0.95", *["2.308! (0.008, 0.023)"] * 6]] * 40
    wide = Table("Title", [("", "level"), *[("R", "γ = 0.25")] * 6], entries, NASTY)
    (tmp_path / "wide.tex").write_text(table_files([wide], "t", "wide")["t-input.tex"])
    shutil.copy(clean / "table-input.tex", tmp_path)
    body = r"\input{table-input} \input{wide} \ref{tab:quantiles} \ref{tab:wide-2}"
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    compiles("paper.tex", tmp_path)
    assert {"tab:quantiles", "tab:wide-2"} <= set(
        re.findall(r"newlabel{(.*?)}", (tmp_path / "paper.aux").read_text())
    )
    assert all(
        (clean / f"{name}.pdf").read_bytes()[:4] == b"%PDF" for name in ("fits", "residuals")
    )
