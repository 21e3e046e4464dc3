"""Run the examples of each page in order, in a directory of their own.

Python blocks share a namespace. A console block shows commands and all that they print. A TOML
or Python block whose first line is a comment with a file name is saved under that name. A LaTeX
block is compiled.
"""

import re
import shlex
import shutil

import pytest

import openend
from support import DATA, ROOT, run

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|console|toml|latex)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.long
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_examples_run_and_print_what_is_shown(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    if page.name == "files.md":
        shutil.copytree(DATA / "cases", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {"__name__": "example"}
    for language, text in BLOCK.findall(page.read_text()):
        if name := re.match(r"# (\S+\.(toml|py))\n", text):
            (tmp_path / name[1]).write_text(text)
        elif language == "python":
            exec(text, namespace)
        elif language == "latex" and shutil.which("pdflatex"):
            (tmp_path / "page.tex").write_text(text)
            assert run("pdflatex", "-halt-on-error", "page.tex", errors="replace").returncode == 0
        elif language == "console":
            for command, shown in re.findall(r"^\$ openend (.*)\n((?:[^$].*\n)*)", text, re.M):
                status, printed, err = cli(*shlex.split(command))
                assert status == 4 * ("--new-alarm-status" in command), err
                assert printed == shown or not shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (
        t.partition("#") for t in re.findall(r"\]\((?!http)(.+?)\)", page.read_text())
    ):
        file = page.parent / target if target else page
        assert file.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_shows_the_committed_table():
    rows = [x for x in (ROOT / "results/paper/table.md").read_text().splitlines() if x[:1] == "|"]
    assert "\n".join(rows) in (ROOT / "README.md").read_text()


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/api.md").read_text()
    assert [name for name in openend.__all__ if name not in text] == []
