"""Tables for the terminal, Markdown, LaTeX and CSV. In each, a user's text stays text."""

import dataclasses
import itertools
import re
from pathlib import Path

import pandas as pd

from openend.files import write_atomically
from openend.text import printable

_LATEX = {
    **{char: "\\" + char for char in "#$%&_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # After \\ these would be taken as its arguments.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\N{GREEK SMALL LETTER ALPHA}": r"$\alpha$",
    "\N{GREEK SMALL LETTER GAMMA}": r"$\gamma$",
    "\N{GREEK SMALL LETTER DELTA}": r"$\delta$",
    "\N{GREEK SMALL LETTER ETA}": r"$\eta$",
}
ALPHA, GAMMA = "\N{GREEK SMALL LETTER ALPHA}", "\N{GREEK SMALL LETTER GAMMA}"
DELTA, ETA = "\N{GREEK SMALL LETTER DELTA}", "\N{GREEK SMALL LETTER ETA}"
MOST_FLOAT_LINES = 36
_ACCENTED = set("àáâäçèéêëìíîïñòóôöùúûüÀÁÂÄÇÈÉÊËÑÖÜßåøÅØ")


@dataclasses.dataclass(frozen=True)
class Table:
    """Each column has a group, which may be empty, and a name. Neighbours share their group."""

    title: str
    columns: list[tuple[str, str]]
    rows: list[list[str]]
    note: str = ""

    def group_starts(self) -> list[int]:
        groups = [group for group, _ in self.columns]
        return [i for i, group in enumerate(groups) if i == 0 or group != groups[i - 1]]


def as_text(table: Table) -> str:
    starts = table.group_starts()
    groups = [group if i in starts else "" for i, (group, _) in enumerate(table.columns)]
    lines = [groups] * any(groups) + [[name for _, name in table.columns], *table.rows]
    lines = [[printable(cell) for cell in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    body = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
    body.insert(1 + any(groups), "-" * (sum(widths) + 2 * len(widths) - 2))
    return "\n".join(filter(None, [printable(table.title), *body, table.note]))


def _one_line(note: str) -> str:
    return note.replace("\n", " ")


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", printable(text))


def as_markdown(table: Table) -> str:
    names = [", ".join(filter(None, column)) for column in table.columns]
    lines = ["| " + " | ".join(map(_markdown, line)) + " |" for line in (names, *table.rows)]
    lines.insert(1, "|" + "---|" * len(names))
    parts = f"**{_markdown(table.title)}**", "\n".join(lines), _markdown(_one_line(table.note))
    return "\n\n".join(filter(None, parts))


def _latex(text: str) -> str:
    """Escape text; a character that pdflatex may lack is shown by its code point."""
    return "".join(
        _LATEX.get(char, char if char.isascii() or char in _ACCENTED else f"(U+{ord(char):04X})")
        for char in printable(text)
    )


def _stacked(name: str) -> str:
    """Return a column's name with each of its parts on a line, to keep the column narrow."""
    parts = r"\\".join(map(_latex, name.split(", ")))
    return rf"\shortstack{{{parts}}}" if ", " in name else parts


def _tabular(table: Table, rows: list[list[str]]) -> tuple[str, list[str]]:
    """Return the column specification and the lines of a table with these rows of LaTeX."""
    starts, count = table.group_starts(), len(table.columns)
    spans = [
        rf"\multicolumn{{{end - start}}}{{c|}}{{{_latex(table.columns[start][0])}}}"
        for start, end in zip(starts, [*starts[1:], count], strict=True)
    ]
    head = [spans] * any(group for group, _ in table.columns)
    head.append([_stacked(name) for _, name in table.columns])
    aligns = "".join("|r" if column in starts else "r" for column in range(1, count))
    head_lines, body = ([" & ".join(line) + r" \\" for line in part] for part in (head, rows))
    return f"l{aligns}|", [r"\hline", *head_lines, r"\hline", *body, r"\hline"]


def _caption(table: Table) -> str:
    return rf"\caption{{{_latex(table.title)}. {_latex(_one_line(table.note))}}}"


def as_latex(table: Table) -> str:
    columns, lines = _tabular(table, [[_latex(cell) for cell in row] for row in table.rows])
    return "\n".join(
        [rf"\begin{{longtable}}{{{columns}}}", _caption(table) + r"\\", *lines, r"\end{longtable}"]
    )


def _unfolded(row: list[str]) -> list[list[str]]:
    """Put each number in an entry's brackets on a line of its own, to fit an upright page."""
    entries = []
    for cell in row:
        found = re.fullmatch(r"(-?[\d.]+!?) \(([-+\d., ]+)\)", cell)
        entries.append([found[1], *(f"({x})" for x in found[2].split(", "))] if found else [cell])
    return [list(map(_latex, line)) for line in itertools.zip_longest(*entries, fillvalue="")]


def as_floats(tables: list[Table], label: str) -> str:
    """Return tables for a manuscript to \\input, which need no package. Long ones are cut up."""
    floats: list[str] = []
    for table in tables:
        rows = [_unfolded(row) for row in table.rows]
        step, wide = max(1, MOST_FLOAT_LINES // len(rows[0])), len(table.columns) > 7
        for first in range(0, len(rows), step):
            columns, lines = _tabular(table, [x for row in rows[first : first + step] for x in row])
            number = f"-{len(floats) + 1}" if floats else ""
            size = (
                r"\scriptsize\setlength{\tabcolsep}{2pt}"
                if wide
                else r"\small\setlength{\tabcolsep}{4pt}"
            )
            opening = (
                r"\begin{table}[htbp]",
                _caption(table),
                rf"\label{{tab:{label}{number}}}",
                rf"\centering{size}",
            )
            closing = r"\end{tabular}", r"\end{table}"
            floats.append(
                "\n".join([*opening, rf"\begin{{tabular}}{{{columns}}}", *lines, *closing])
            )
    return "\n\n".join(floats) + "\n"


def table_files(tables: list[Table], stem: str, label: str) -> dict[str, str]:
    """Return the texts of stem.md, of stem.tex as a whole document, and of stem-input.tex."""
    document = [
        r"\documentclass{article}",
        r"\usepackage[a4paper,landscape,margin=15mm]{geometry}",
        r"\usepackage{longtable}",
        r"\setlength{\LTcapwidth}{\textwidth}",
        r"\setcounter{LTchunksize}{200}",  # Columns line up after one run of pdflatex.
        r"\setlength{\tabcolsep}{4pt}",
        r"\begin{document}\small",
        *map(as_latex, tables),
        r"\end{document}",
    ]
    markdown = "\n\n".join(map(as_markdown, tables))
    return {
        f"{stem}.md": markdown + "\n",
        f"{stem}.tex": "\n".join(document) + "\n",
        f"{stem}-input.tex": as_floats(tables, label),
    }


def as_csv(frame: pd.DataFrame) -> str:
    """Give 10 significant digits, and guard text that a spreadsheet would run as a formula."""

    def guarded(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip(" ").startswith((*"=+-@\t\r",))
        return f"'{value}" if risky else value

    texts = {name: frame[name].map(guarded) for name in frame.select_dtypes(exclude="number")}
    if "level" in frame:  # Ten digits could round a level to 1.
        texts["level"] = frame["level"].map("{:.15g}".format)
    return frame.assign(**texts).to_csv(index=False, float_format="%.10g", lineterminator="\n")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    write_atomically(path, as_csv(frame))
