import re
import shutil

import pytest

import openend
from openend.render.latex import as_document, as_floats
from openend.render.tables import FLAG, Column, Estimate, Table
from openend.render.typeset import latex, typeset
from openend.studies.experiments.captions import conditions
from openend.studies.experiments.config import experiment
from support import DATA, NASTY, ROOT, run

COMMITTED = sorted(
    str(path.relative_to(ROOT)) for path in ROOT.glob("results/*/*.tex") if "input" not in path.name
)
LABEL = "tab:own"


def compiles(file, directory):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    done = run(
        "pdflatex", "-halt-on-error", "-no-shell-escape", file, cwd=directory, errors="replace"
    )
    assert done.returncode == 0, done.stdout[-1000:]
    assert "Overfull" not in done.stdout


def manuscript(directory, *inputs):
    """Compile a paper that inputs these files; return each label with its table's number."""
    body = "".join(rf"\input{{{name}}}" for name in inputs)
    (directory / "paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    compiles("paper.tex", directory)
    labels = re.findall(r"newlabel{(.*?)}{{(\d+)}", (directory / "paper.aux").read_text())
    assert len(labels) == len(dict(labels))
    return {name: int(number) for name, number in labels}


@pytest.mark.parametrize("name", COMMITTED)
@pytest.mark.long
def test_committed_latex_compiles_and_fits_the_page(name, tmp_path):
    compiles(ROOT / name, tmp_path)


@pytest.mark.parametrize("name", COMMITTED)
def test_committed_latex_is_fit_for_a_journal(name):
    text = (ROOT / name).read_text()
    captions = re.findall(r"\\caption{(.*)}\\label", text)
    assert len(captions) == text.count(r"\begin{longtable}")
    for caption in captions:
        assert caption.endswith(".") and len(caption.split()) > 15
        assert not re.search(r"\.csv|\.md|--\w|openend [a-z]|se\\_mc|drift", caption)
        assert "!" not in caption
    for row in re.findall(r"(?m)^(?!\\caption).* & .*", text):
        outside_mathematics = re.sub(r"\$.*?\$|\\multicolumn{\d+}|\bM\d+", "", row)
        assert not re.search(r"[\d!]", outside_mathematics)


def test_the_flag_is_a_dagger_that_the_caption_explains():
    text = (ROOT / "results/paper/table.tex").read_text()
    assert r"$2.308$\rlap{$^\dagger$}" in text and "A dagger marks" in text


def test_a_users_text_stays_text_in_latex(tmp_path):
    columns = [Column("", ("name",)), Column(NASTY, (NASTY,))]
    text = as_document([Table(NASTY, columns, [[NASTY, "1"], ["*", "2"]], NASTY)], LABEL)
    assert "\\input" not in text
    (tmp_path / "table.tex").write_text(text)
    compiles("table.tex", tmp_path)


def test_a_users_text_gets_no_ligatures(tmp_path):
    if not shutil.which("pdftotext"):
        pytest.skip("needs pdftotext")
    label = "a--b---c !` ?` d''e"
    (tmp_path / "label.tex").write_text(latex(label))
    manuscript(tmp_path, "label")
    text = run("pdftotext", tmp_path / "paper.pdf", "-").stdout
    assert "a--b---c !" in text and not set("–—¡¿”") & set(text)


def test_a_long_table_is_cut_into_floats_for_an_upright_page(tmp_path):
    columns = [Column("", ("level",)), *[Column("R", ("γ = 0.25",))] * 6]
    rows = [["0.95", *[Estimate("2.308", ("0.008", "0.023"), FLAG)] * 6]] * 20
    (tmp_path / "long.tex").write_text(as_floats([Table("", columns, rows, NASTY)], LABEL))
    labels = manuscript(tmp_path, "long")
    assert labels == {"tab:own": 1, "tab:own-2": 2}


def test_a_wide_table_is_cut_between_its_groups(tmp_path):
    names = [(typeset(f"$η={eta}$"),) for eta in (0.1, 0.05, 0.01, 0.005, 0.001)]
    columns = [
        Column("", ("model",)),
        *(Column(group, name) for group in "RSTEQ" for name in names),
    ]
    table = Table("", columns, [["M1", *[typeset("$100.0$")] * 25]], "A caption.")
    (tmp_path / "wide.tex").write_text(floats := as_floats([table], LABEL))
    assert manuscript(tmp_path, "wide")["tab:own-5"] == floats.count(r"\multicolumn{5}") == 5
    (tmp_path / "table.tex").write_text(as_document([table], LABEL))
    compiles("table.tex", tmp_path)


@pytest.mark.long
def test_two_studies_go_into_one_manuscript_with_labels_of_their_own(clean, tmp_path):
    openend.fit(clean, out=tmp_path / "all")
    openend.fit(clean, out=tmp_path / "fewer", paths=700)
    labels = manuscript(tmp_path, "all/table-input", "fewer/table-input")
    own = [name for name in labels if re.fullmatch(r"tab:quantiles-[0-9a-f]{6}", name)]
    assert len(own) == 2
    assert all(
        (clean / f"{name}.pdf").read_bytes()[:4] == b"%PDF" for name in ("fits", "residuals")
    )


@pytest.mark.long
@pytest.mark.parametrize("store", ["format-1/limits", "format-1/experiment", None])
def test_a_refit_takes_the_users_label(store, clean, cli, tmp_path):
    directory = DATA / store if store else clean
    assert cli("fit", directory, "--label", "tab:mine", "--out", tmp_path).status == 0
    assert r"\label{tab:mine}" in (tmp_path / "table-input.tex").read_text()


@pytest.mark.long
def test_a_label_from_a_config_or_an_option_needs_no_new_paths(clean, tiny, cli, tmp_path):
    out = shutil.copytree(clean, tmp_path / "out")
    (tmp_path / "c.toml").write_text(f'label = "tab:config"\n{tiny.read_text()}')
    for label, options in (("tab:config", ()), ("tab:option", ("--label", "tab:option"))):
        status, _, err = cli("quantiles", tmp_path / "c.toml", "--out", out, *options)
        assert status == 0 and "Starting" not in err
        assert rf"\label{{{label}}}" in (out / "table.tex").read_text()
    openend.fit(out, label="tab:python")
    assert r"\label{tab:python}" in (out / "table.tex").read_text()


@pytest.mark.parametrize(
    ("options", "level", "sigma"),
    [
        ({}, "level is 5%.", "is estimated"),
        ({"alpha": 0.1, "horizon": 300, "sigma": "known"}, "level is 10% up to n.", "is known."),
        ({"alpha": 0.2, "horizon": 300}, "thresholds, in the order", "is estimated"),
    ],
)
def test_an_experiments_caption_gives_its_level_and_its_sigma(options, level, sigma):
    first, second = conditions(experiment({"models": "M1", "m": 50, "n": 300, **options}))
    assert level in first and sigma in second


@pytest.mark.long
def test_a_label_that_latex_would_run_is_refused(clean, refused, tmp_path):
    assert "label" in refused("fit", clean, "--label", r"x}\input{y", "--out", tmp_path)
