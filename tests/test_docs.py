"""The manual: its examples print what they show, and what it names exists.

The blocks of a page run in order, in a directory of their own. A console block shows commands and
what they print, where ... stands for any text, and a pycon block is a doctest. A block whose first
line is a comment with a file name is saved under that name. A LaTeX block is compiled.
"""

import doctest
import os
import re
import shutil
import sys
from pathlib import Path

import pandas as pd
import pydantic
import pytest

import openend
from openend.cli import openend as commands
from openend.studies.experiments import config as experiments
from openend.studies.limits import config as limits
from openend.studies.quantiles import config as quantiles
from support import DATA, ROOT, run

INDEX = ROOT / "docs/README.md"
CHANGES = ROOT / "CHANGELOG.md"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", CHANGES, *sorted(ROOT.glob("docs/**/*.md"))]
EVERYTHING = "\n".join(page.read_text() for page in PAGES)
BLOCK = re.compile(r"^```(python|pycon|console|toml|latex)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
# The options of pip and of sbatch.
FOREIGN_FLAGS = {"--no-deps", "--nodes", "--cpus-per-task", "--wait", "--no-index", "--find-links"}


def name_of(page):
    return str(page.relative_to(ROOT))


def flags_of(command):
    return {"--help"} | {
        flag for each in command.params for flag in each.opts + each.secondary_opts
    }


def links_of(page):
    """Yield the file and the anchor of each link within the project."""
    for link in re.findall(r"\]\((?!http)(.+?)\)", page.read_text()):
        target, _, anchor = link.partition("#")
        yield (page.parent / target).resolve() if target else page, anchor


def check_console(text):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.M):
        if command == "make quantiles":
            command += f" -s -C '{ROOT}' CLUSTER=local ARGS= OUT='{Path.cwd()}/results/paper'"
        done = run("sh", "-c", command, env=os.environ | {"PATH": path})
        assert done.returncode == 0, done.stderr
        if shown:
            assert doctest.OutputChecker().check_output(shown, done.stdout, doctest.ELLIPSIS), (
                f"{command} prints:\n{done.stdout}"
            )


@pytest.mark.long
@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=name_of)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    # The tutorials must work for someone who has only the wheel.
    if page.parent.name != "tutorials":
        shutil.copytree(ROOT / "examples", tmp_path / "examples")
    if page.name == "files.md":
        shutil.copytree(DATA / "cases", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    latex = None
    for language, text in BLOCK.findall(page.read_text()):
        if name := re.match(r"# (\S+\.(toml|py))\n", text):
            (tmp_path / name[1]).write_text(text)
        elif language == "python":
            exec(text, {"__name__": "example"})
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(text, {}, page.name, None, 0)
            assert doctest.DocTestRunner().run(example).failed == 0
        elif language == "console":
            check_console(text)
        elif language == "latex":
            latex = text
    if latex:
        if not shutil.which("pdflatex"):
            pytest.skip("all else ran, but the LaTeX example needs pdflatex")
        (tmp_path / "page.tex").write_text(latex)
        assert run("pdflatex", "-halt-on-error", "page.tex", errors="replace").returncode == 0


def test_output_that_differs_from_what_is_shown_is_caught():
    with pytest.raises(AssertionError, match="echo one prints"):
        check_console("$ echo one\n...\ntwo\n")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in links_of(page):
        assert file.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_index_lists_every_page():
    assert {file for file, _ in links_of(INDEX)} == {*ROOT.glob("docs/*/*.md"), CHANGES}


def test_pages_that_the_code_names_exist():
    sources = [*ROOT.glob("pipeline/**/*.py"), *ROOT.glob("scripts/*.*"), ROOT / "Makefile"]
    named = {page for file in sources for page in re.findall(r"docs/\S+?\.md", file.read_text())}
    assert named and [page for page in named if not (ROOT / page).exists()] == []


def test_the_manual_names_every_option_and_no_other():
    every = [commands, *commands.commands.values()]
    flags = {flag for command in every for flag in flags_of(command) if FLAG.fullmatch(flag)}
    named = set(FLAG.findall(EVERYTHING)) - FOREIGN_FLAGS
    assert named - flags == set()
    assert {flag for flag in flags - named if not flag.startswith("--no-")} == set()


def test_a_command_is_shown_only_with_its_own_options():
    lines = re.findall(r"(?:^|[`$'] ?)openend ([a-z-]+)([^`'|#\n]*)", EVERYTHING, re.M)
    shown = [(name, rest) for name, rest in lines if FLAG.search(rest)]
    assert len(shown) > 30
    for name, rest in shown:
        assert set(FLAG.findall(rest)) <= flags_of(commands.commands[name]), (name, rest)


def test_make_has_every_target_that_is_named():
    targets = re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.M)
    named = set(re.findall(r"(?:^|`|\$ )make ([a-z-]+)", EVERYTHING, re.M))
    assert "quantiles" in named and named <= set(targets)


def test_the_reference_has_every_config_key_and_no_other():
    text = (ROOT / "docs/reference/configuration.md").read_text()
    schemas = [
        each
        for module in (quantiles, limits, experiments)
        for each in vars(module).values()
        if isinstance(each, type) and issubclass(each, pydantic.BaseModel)
    ]
    keys = {key for schema in schemas for key in schema.model_fields}
    assert keys - set(re.findall(r"`(\w+)`", text)) == set()
    first_cells = " ".join(re.findall(r"^\| ([^|]+)", text.partition("## Models")[0], re.M))
    assert set(re.findall(r"`(\w+)`", first_cells)) - keys == set()


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/reference/api.md").read_text()
    members = [name for name in dir(openend.Monitor) if name[0] != "_"]
    names = [*openend.__all__, *members, *openend.Change.__dataclass_fields__]
    assert set(names) - set(re.findall(r"`(\w+)", text)) == set()


def test_the_readme_shows_the_committed_table():
    table = pd.read_csv(ROOT / "results/paper/quantiles.csv", keep_default_na=False)
    for level, rows in table.groupby("level"):
        marks = ["!" if row.flag else r"\*" if row.too_low else "" for row in rows.itertuples()]
        cells = [f"{value:.3f}{mark}" for value, mark in zip(rows["quantile"], marks, strict=True)]
        assert f"| {level:.2f} | {' | '.join(cells)} |" in (ROOT / "README.md").read_text()
