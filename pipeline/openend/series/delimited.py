"""Cutting lines of text into fields, with the delimiter found from the text itself."""

import contextlib
import csv
import itertools
import operator
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from openend.errors import InputError
from openend.series import fields

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
WIDE_SPACE = "  "
LONGEST_LINE, BATCH_LINES = 1_000_000, 20_000
_OPEN_QUOTE = re.compile(r'(^|[,;\t]) *"[^"]*$')
_SPACED = re.compile(r'"([^"]*)"|([^ \t]+)')


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False
    # The line is "" alone, or a null in a format without blank rows: a value that is missing.
    void: bool = False
    text: str = ""


class Batch(NamedTuple):
    """Rows as they were split, with their line numbers. A void row is [None]."""

    lines: Sequence[int]
    rows: list[list[Any]]


class Head(NamedTuple):
    """The first rows of a text, the lines that were read for them, and the delimiter."""

    rows: list[Row]
    lines: list[str]
    delimiter: str


def split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [quoted.strip() or bare for quoted, bare in _SPACED.findall(text)]
    if delimiter == WIDE_SPACE:
        return [cell.strip('"') for cell in re.split(r"  +", text.strip())]
    if '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]


def _is_comment(text: str) -> bool:
    start = text.lstrip(' "')
    # Spreadsheets write errors such as #N/A and #DIV/0!, which are not comments.
    error = re.match(r"#(N/?A\b|ERROR\b|[A-Z/0_]+[!?])|#{3,20}\"?\s*($|[,;\t|])", start)
    return start.startswith(("#", "%", "//")) and not error


def _records(lines: Iterator[str], name: str, first: int) -> Iterator[tuple[int, str]]:
    """Yield numbered lines, joining those that a quoted field spans."""
    numbered = enumerate(lines, first)
    for line, text in numbered:
        if len(text) > LONGEST_LINE:
            raise InputError(f"{name} has a line of over {LONGEST_LINE:,} characters")
        if text.count('"') % 2 and _OPEN_QUOTE.search(text.replace('""', "")) and text[0] != "#":
            for _, more in itertools.islice(numbered, 20):
                text += " " + more
                if text.count('"') % 2 == 0:
                    break
            else:
                raise InputError(f"{name}, line {line}: a quotation mark is never closed")
        yield line, text


def _typed_share(body: list[str], delimiter: str) -> float:
    cells = [cell for text in body for cell in split(text, delimiter)]
    return sum(fields.kind(cell) != "text" for cell in cells) / max(len(cells), 1)


def _comma_is_decimal(texts: list[str], body: list[str], name: str) -> bool:
    """Decide whether lines such as 12,5 hold one number or two."""
    pairs = [text.strip().split(",") for text in body if "," in text]
    if len(pairs) < len(body) - 2 or any(
        re.fullmatch(r"-0|0\d+", p) for p in itertools.chain(*pairs)
    ):
        return True
    first = next(i for i, text in enumerate(texts) if fields.kind(text.strip()) == "number")
    counting = all(
        a[0].isdigit() and b[0].isdigit() and int(a[0]) < int(b[0])
        for a, b in itertools.pairwise(pairs)
    )
    named = len(split(texts[first - 1], ",")) if first else 0
    if named == 2 or (counting and not named):
        return False
    if named == 1 and not counting:
        return True
    raise InputError(
        f"{name}: a line such as {body[-1]!r} could be one number with a decimal comma or two "
        "columns; give --decimal , or --delimiter comma"
    )


def _sniff(texts: list[str], name: str, decimal: str | None) -> str:
    body = [text for text in texts if re.search(r"\d", text)][-50:]
    unquoted = [re.sub(r'"[^"]*"', "", text) for text in body]
    for delimiter in "\t;|,":
        if 2 * sum(delimiter in text for text in unquoted) <= len(body):
            continue
        if delimiter != ",":
            # Tabs that only align columns can come several in a row, or mixed with spaces.
            ragged = len({text.count(delimiter) for text in body[-10:-3]}) > 1
            if (
                delimiter == "\t"
                and _typed_share(body, " ") > _typed_share(body, "\t") - ragged / 99
            ):
                break
            return delimiter
        if 2 * sum(fields.kind(text.strip()) == "number" for text in body) > len(body):
            one = decimal == "," or _comma_is_decimal(texts, body, name)
            return ";" if one else ","
        if _typed_share(body, ",") >= max(_typed_share(body, " "), _typed_share(body, WIDE_SPACE)):
            return ","
    # A lone column is read with a delimiter that it does not hold.
    numbers = sum(fields.kind(text.strip().strip('"')) == "number" for text in body)
    if 2 * numbers > len(body) and not any(re.search(r"\d \d", text) for text in body):
        return ";"
    return max((" ", WIDE_SPACE), key=lambda delimiter: _typed_share(body, delimiter))


def _has_number(text: str) -> bool:
    return any(fields.kind(cell) == "number" for cell in re.split(r'[,;|"\s]+', text))


def look_ahead(
    lines: Iterator[str],
    name: str,
    *,
    rows: int,
    skip: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Head:
    """Read up to the `rows`-th line that holds a number."""
    read, head, seen = list(itertools.islice(lines, skip)), [], 0

    def noted() -> Iterator[str]:
        for text in lines:
            read.append(text)
            yield text

    for line, text in _records(noted(), name, skip + 1):
        if hint := re.fullmatch(r'"?sep=(.)"?', text):  # Excel's way to name the delimiter.
            delimiter = delimiter or hint[1]
            continue
        head.append((line, text))
        seen += not _is_comment(text) and _has_number(text)
        if seen >= rows or len(head) > 100_000:
            break
    chosen = delimiter or _sniff(
        [text for _, text in head if text.strip() and not _is_comment(text)], name, decimal
    )

    def row(line: int, text: str) -> Row:
        if _is_comment(text) or (re.fullmatch("#+", text) and line < first_number):
            return Row(line, split(text.lstrip("#%/ "), chosen), True, text=text)
        return Row(line, split(text, chosen), void=text == '""', text=text)

    first_number = next(
        (line for line, text in head if not _is_comment(text) and _has_number(text)), 0
    )
    return Head([row(*record) for record in head], read, chosen)


def batches(
    lines: Iterator[str], first: int, delimiter: str, name: str, live: bool = False
) -> Iterator[Batch]:
    """Split lines, numbered from `first`, some at a time: if live, those that have come."""
    while texts := list(itertools.islice(lines, 1 if live else BATCH_LINES)):
        texts += itertools.islice(lines, operator.length_hint(lines) if live else 0)
        numbers: Sequence[int] = range(first, first + len(texts))
        rows: list[list[Any]] = []
        if delimiter not in (" ", WIDE_SPACE) and not texts[-1].count('"') % 2:
            with contextlib.suppress(csv.Error):
                rows = list(csv.reader(texts, delimiter=delimiter, skipinitialspace=True))
        if len(rows) != len(texts):  # A quoted field spans lines, perhaps beyond these.
            if sum(text.count('"') for text in texts[-20:]) % 2 and _OPEN_QUOTE.search(
                "".join(texts[-20:])
            ):
                texts += itertools.islice(lines, 20)
            records = list(_records(iter(texts), name, first))
            numbers, rows = (
                [line for line, _ in records],
                [split(text, delimiter) for _, text in records],
            )
        if '""' in texts:
            rows = [
                [None] if texts[n - first] == '""' else row
                for n, row in zip(numbers, rows, strict=True)
            ]
        yield Batch(numbers, rows)
        first += len(texts)


def as_row(line: int, cells: list[Any]) -> Row:
    """Return a row of a batch as text."""
    texts = list(map(fields.spelled, cells))
    return Row(line, texts, bool(texts) and _is_comment(texts[0]), void=cells == [None])
