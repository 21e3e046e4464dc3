"""Tables in LaTeX: as a whole document, and as floats for a manuscript to \\input."""

from collections.abc import Iterator

from openend.render.tables import (
    Column,
    Estimate,
    Table,
    TableRow,
    cut_to_width,
    inline,
    stacked,
    width,
)
from openend.render.typeset import latex

MOST_FLOAT_LINES = 36
# Characters across a landscape page, and across an article's text in small and in smaller type.
PAGE_WIDTH, SMALL_WIDTH, FLOAT_WIDTH = 150, 66, 78
_PREAMBLE = (
    r"\documentclass{article}",
    r"\usepackage[a4paper,landscape,margin=15mm]{geometry}",
    r"\usepackage{longtable}",
    r"\setlength{\LTcapwidth}{\textwidth}",
    r"\setcounter{LTchunksize}{200}",  # Columns line up after one run of pdflatex.
    r"\setlength{\tabcolsep}{4pt}",
    r"\begin{document}\small",
)


def _label(label: str, number: int) -> str:
    """Return the command that labels a file's table. Those after the first add -2, -3 and so on."""
    return rf"\label{{{label}-{number}}}" if number > 1 else rf"\label{{{label}}}"


def _heading(column: Column) -> str:
    """Return a column's name with each of its parts on a line, to keep the column narrow."""
    lines = r"\\".join(map(latex, column.parts))
    return rf"\shortstack{{{lines}}}" if len(column.parts) > 1 else lines


def _has_estimates(rows: list[TableRow]) -> bool:
    return any(isinstance(entry, Estimate) for row in rows for entry in row)


def _column_types(table: Table) -> str:
    starts, align = table.group_starts(), "c" if _has_estimates(table.rows) else "r"
    types = [f"|{align}" if i in starts else align for i in range(1, len(table.columns))]
    return f"l{''.join(types)}|"


def _lines(table: Table, body: list[list[str]]) -> list[str]:
    starts, head = table.group_starts(), []
    if any(column.group for column in table.columns):
        spans = zip(starts, [*starts[1:], len(table.columns)], strict=True)
        groups = [(end - start, latex(table.columns[start].group)) for start, end in spans]
        head.append([rf"\multicolumn{{{count}}}{{c|}}{{{name}}}" for count, name in groups])
    head.append(list(map(_heading, table.columns)))
    head_lines = [" & ".join(line) + r" \\" for line in head]
    body_lines = [" & ".join(map(latex, line)) + r" \\" for line in body]
    return [r"\hline", *head_lines, r"\hline", *body_lines, r"\hline"]


def _across_a_page(table: Table) -> Iterator[tuple[Table, list[list[str]]]]:
    """Yield parts that fit a page, with their lines. Brackets go below a number if they must."""
    narrow = _has_estimates(table.rows) and width(table, narrow=False) > PAGE_WIDTH
    for part in cut_to_width(table, PAGE_WIDTH, narrow):
        lines = [line for row in part.rows for line in (stacked(row) if narrow else [inline(row)])]
        yield part, lines


def as_document(tables: list[Table], label: str) -> str:
    """Return a document for pdflatex, with its tables across landscape pages."""
    lines = list(_PREAMBLE)
    parts = [part for table in tables for part in _across_a_page(table)]
    for number, (table, body) in enumerate(parts, 1):
        lines += [
            rf"\begin{{longtable}}{{{_column_types(table)}}}",
            rf"\caption{{{latex(table.caption)}}}{_label(label, number)}\\",
            *_lines(table, body),
            r"\end{longtable}",
        ]
    return "\n".join([*lines, r"\end{document}", ""])


def _float(table: Table, rows: list[TableRow], label: str) -> str:
    size, gap = (r"\scriptsize", 2) if width(table, narrow=True) > SMALL_WIDTH else (r"\small", 4)
    lines = [
        r"\begin{table}[htbp]",
        rf"\caption{{{latex(table.caption)}}}",
        label,
        rf"\smallskip\centering{size}\setlength{{\tabcolsep}}{{{gap}pt}}",
        rf"\begin{{tabular}}{{{_column_types(table)}}}",
        *_lines(table, [line for row in rows for line in stacked(row)]),
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines)


def as_floats(tables: list[Table], label: str) -> str:
    """Return tables for an upright page, which need no package. Large ones are cut up."""
    floats: list[str] = []
    parts = [part for table in tables for part in cut_to_width(table, FLOAT_WIDTH, narrow=True)]
    for table in parts:
        step = max(1, MOST_FLOAT_LINES // len(stacked(table.rows[0])))
        for first in range(0, len(table.rows), step):
            rows = table.rows[first : first + step]
            floats.append(_float(table, rows, _label(label, len(floats) + 1)))
    return "\n\n".join(floats) + "\n"
