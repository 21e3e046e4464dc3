"""The one parser of delimited text, which is the csv module's, and the choice of its delimiter."""

import bisect
import csv
import dataclasses
import functools
import itertools
import operator
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError, LineError
from openend.reading.files import fields
from openend.text import spelled

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
# Columns that are aligned by spaces are parted by any run of them, or only by two or more.
SPACE, WIDE_SPACE = " ", "  "
LONGEST_LINE = 1_000_000
MOST_QUOTED_LINES, MOST_HEAD_LINES = 20, 100_000
_OPEN_QUOTE = re.compile(r'(^|[,;\t]) *"[^"]*$')
_VOID = '""'  # How a missing value is written in a table of one column.

csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE * (MOST_QUOTED_LINES + 1)))


@dataclasses.dataclass(frozen=True)
class Row:
    """A row as text. A `void` one is a missing value alone, and not a blank line."""

    line: int
    cells: list[str]
    comment: bool = False
    void: bool = False
    text: str = ""

    @functools.cached_property
    def kinds(self) -> list[fields.FieldKind]:
        return list(map(fields.kind, self.cells))


class Batch(NamedTuple):
    """Rows with their line numbers: each a text, or its cells once it is split.

    Rows of cells that all have one length may be an array.
    """

    lines: Sequence[int]
    rows: Any

    def widths(self) -> set[int]:
        """Return the lengths that the rows have."""
        return set(map(len, self.rows[:1] if isinstance(self.rows, np.ndarray) else self.rows))

    def column(self, place: int) -> np.ndarray:
        """Return the cell that each row has at a place."""
        if isinstance(self.rows, np.ndarray):
            return self.rows[:, place].copy()
        return np.fromiter(map(operator.itemgetter(place), self.rows), object)


class Lines:
    """The lines of a text that comes in chunks, each of which ends with a line but for the last.

    `unfinished_line` is the number of a last line without a line end. If such a line is to be
    `held`, it is left out, and is in `held_text`.
    """

    def __init__(self, chunks: Iterable[str], name: str, held: bool = False) -> None:
        self._chunks, self.name, self._held = chunks, name, held
        self.unfinished_line: int | None = None
        self.held_text = ""

    def batches(self, skip: int, last: int | None) -> Iterator[Batch]:
        """Yield the lines after the first `skip`, up to the `last` if there is one."""
        first = 1
        for chunk in self._chunks:
            *texts, rest = chunk.split("\n")
            if is_last := last is not None and first + len(texts) > last:
                texts, rest = texts[: last + 1 - first], ""
            if len(chunk) > LONGEST_LINE and max(map(len, [rest, *texts])) > LONGEST_LINE:
                raise InputError(f"{self.name} has a line of over {LONGEST_LINE:,} characters")
            if rest.strip():
                self.unfinished_line = first + len(texts)
                if self._held:
                    self.held_text = rest
                else:
                    texts.append(rest)
            skipped = max(skip + 1 - first, 0)
            yield Batch(range(first + skipped, first + len(texts)), texts[skipped:])
            if is_last:
                return
            first += len(texts)


def _opens_a_quote(text: str) -> bool:
    return (
        text.count('"') % 2 == 1
        and text[0] != "#"
        and bool(_OPEN_QUOTE.search(text.replace('""', "")))
    )


def _records(batches: Iterator[Batch], name: str) -> Iterator[Batch]:
    """Join the lines that a quoted field spans, but never so many that a table could vanish."""
    start, joined = 0, list[str]()  # The first line of a record that is still open, and its lines.
    for batch in batches:
        if not joined and (
            '"' not in "".join(batch.rows) or not any(map(_opens_a_quote, batch.rows))
        ):
            yield batch
            continue
        lines, texts = [], []
        for line, text in zip(*batch, strict=True):
            start = start if joined else line
            joined.append(text)
            record = " ".join(joined)
            is_open = record.count('"') % 2 if len(joined) > 1 else _opens_a_quote(record)
            if not is_open:
                lines.append(start)
                texts.append(record)
                joined = []
            elif len(joined) > MOST_QUOTED_LINES:
                break
        yield Batch(lines, texts)
        if len(joined) > MOST_QUOTED_LINES:
            break
    if joined:
        raise LineError(name, start, "a quotation mark is never closed")


def split(texts: list[str], delimiter: str) -> list[list[str]]:
    """Return the fields of each text."""
    if delimiter == SPACE:
        texts = [text.replace("\t", " ").strip(" ") for text in texts]
    elif delimiter == WIDE_SPACE:
        texts, delimiter = [re.sub("  +", "\x1f", text.strip()) for text in texts], "\x1f"

    def parsed(lines: list[str]) -> list[list[str]]:
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))

    rows = parsed(texts)
    # A stray quotation mark must not swallow the texts after it.
    return rows if len(rows) == len(texts) else [parsed([text])[0] for text in texts]


def _grid(texts: list[str], delimiter: str) -> np.ndarray | None:
    """Return the fields as an array, if texts have equally many and nothing in them needs parsing.

    That is so if they have neither a quotation mark nor a space before a field.
    """
    joined = delimiter + delimiter.join(texts)
    if delimiter in (SPACE, WIDE_SPACE) or '"' in joined or f"{delimiter} " in joined:
        return None
    if len(set(map(str.count, texts, itertools.repeat(delimiter)))) != 1:
        return None
    return np.fromiter(joined.split(delimiter), object)[1:].reshape(len(texts), -1)


def _cells(text: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in split([text], delimiter)[0]]


def _is_comment(text: str) -> bool:
    start = text.lstrip(' "')
    if not start.startswith(("#", "%", "//")):
        return False
    # Spreadsheets write errors such as #N/A and #DIV/0!, which are not comments.
    return not re.match(r"#(N/?A\b|ERROR\b|[A-Z/0_]+[!?])|#{3,20}\"?\s*($|[,;\t|])", start)


def as_row(line: int, cells: list[Any]) -> Row:
    """Return the cells of any format as a row of text. A void row's cells are [None]."""
    texts = list(map(spelled, cells))
    return Row(line, texts, bool(texts) and _is_comment(texts[0]), void=cells == [None])


def _typed_share(body: list[str], delimiter: str) -> float:
    cells = [cell for text in body for cell in _cells(text, delimiter)]
    return sum(fields.kind(cell) != "text" for cell in cells) / max(len(cells), 1)


def _comma_is_decimal(texts: list[str], body: list[str], name: str) -> bool:
    """Decide whether lines such as 12,5 hold one number or two."""
    pairs = [text.strip().split(",") for text in body if "," in text]
    if len(pairs) < len(body) - 2:
        return True
    if any(re.fullmatch(r"0\d+", pair[0]) for pair in pairs):  # Only a counter is padded so.
        return False
    first = next(i for i, text in enumerate(texts) if fields.is_number(text.strip()))
    wholes = [pair[0] for pair in pairs]
    counting = all(
        a.isdigit() and b.isdigit() and int(a) < int(b) for a, b in itertools.pairwise(wholes)
    )
    names = len(_cells(texts[first - 1], ",")) if first else 0
    padded = any(pair[0] == "-0" or re.fullmatch(r"0\d+", pair[-1]) for pair in pairs)
    if padded and not (names == 2 and counting):
        return True
    if names == 2 or (counting and not names):
        return False
    if names == 1 and not counting:
        return True
    raise InputError(
        f"{name}: a line such as {body[-1]!r} could be one number with a decimal comma or two "
        "columns; give --decimal , or --delimiter comma"
    )


def _tabs_only_align(body: list[str]) -> bool:
    """Tell whether tabs stand for spaces. Such tabs can come several in a row."""
    ragged = len({text.count("\t") for text in body[-10:-3]}) > 1
    return _typed_share(body, SPACE) > _typed_share(body, "\t") - (0.01 if ragged else 0)


def _is_several_numbers(cell: str) -> bool:
    return fields.kind(cell) == "text" and all(map(fields.is_number, cell.split()))


def _has_header_of_commas(texts: list[str], body: list[str]) -> bool:
    """Tell whether the first line has no space, and just as many commas as every row."""
    commas = {text.count(",") for text in (texts[0], *body)}
    return len(commas) == 1 and not re.search(r"\s", texts[0].strip())


def _found_delimiter(texts: list[str], name: str, decimal: str | None) -> str:
    lone_column = ";"  # It is read with a delimiter that it does not hold.
    body = [text for text in texts if re.search(r"\d", text)][-50:]
    unquoted = [re.sub(r'"[^"]*"', "", text) for text in body]
    common = [mark for mark in "\t;|," if 2 * sum(mark in text for text in unquoted) > len(body)]
    if common == [","]:
        if 2 * sum(fields.is_number(text.strip()) for text in body) > len(body):
            one_number = decimal == "," or _comma_is_decimal(texts, body, name)
            return lone_column if one_number else ","
        if _has_header_of_commas(texts, unquoted) or _typed_share(body, ",") >= max(
            _typed_share(body, SPACE), _typed_share(body, WIDE_SPACE)
        ):
            return ","
    elif common and not (common[0] == "\t" and _tabs_only_align(body)):
        return common[0]
    numbers = sum(fields.is_number(text.strip().strip('"')) for text in body)
    if 2 * numbers > len(body) and not any(re.search(r"\d \d", text) for text in body):
        return lone_column
    if any(_is_several_numbers(cell) for text in body for cell in _cells(text, WIDE_SPACE)):
        return SPACE
    return max((SPACE, WIDE_SPACE), key=lambda delimiter: _typed_share(body, delimiter))


def _holds_data(text: str) -> bool:
    return not _is_comment(text) and any(map(fields.is_number, re.split(r'[,;|"\s]+', text)))


class DelimitedText:
    """A text with its `delimiter`, and its `head`: the rows up to the `ahead`-th with a number.

    The head begins at the line `first`, and the text ends at the line `last`.
    """

    def __init__(
        self,
        lines: Lines,
        *,
        ahead: int,
        skip: int = 0,
        first: int = 1,
        last: int | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
    ) -> None:
        self._later, self._read = _records(lines.batches(skip, last), lines.name), Batch([], [])
        self._above: list[tuple[int, str]] = []
        texts = self._look_ahead(ahead, first)
        if lines.unfinished_line and lines.held_text and not any(map(_holds_data, texts.values())):
            texts[lines.unfinished_line] = lines.held_text  # Nothing else shows the layout.
        for line, text in list(texts.items()):
            if hint := re.fullmatch(r'"?sep=(.)"?', text):  # Excel's way to name the delimiter.
                delimiter = delimiter or hint[1]
                del texts[line]
        filled = [text for text in texts.values() if text.strip() and not _is_comment(text)]
        self.delimiter = delimiter or _found_delimiter(filled, lines.name, decimal)
        first_data = next((line for line, text in texts.items() if _holds_data(text)), 0)
        self.head = [self._row(line, text, line < first_data) for line, text in texts.items()]

    def _look_ahead(self, ahead: int, first: int) -> dict[int, str]:
        """Return the first records by their lines, and keep all that had to be read for them."""
        texts, with_data = {}, 0
        for batch in self._later:
            above = bisect.bisect_left(batch.lines, first)
            self._above += zip(batch.lines[:above], batch.rows, strict=False)
            lines, rows = batch.lines[above:], batch.rows[above:]
            self._read = Batch([*self._read.lines, *lines], self._read.rows + rows)
            for line, text in zip(lines, rows, strict=True):
                texts[line] = text
                with_data += _holds_data(text)
                if with_data >= ahead or len(texts) > MOST_HEAD_LINES:
                    return texts
        return texts

    def _row(self, line: int, text: str, above_data: bool) -> Row:
        if _is_comment(text) or (above_data and re.fullmatch("#+", text)):
            return Row(line, _cells(text.lstrip("#%/ "), self.delimiter), comment=True, text=text)
        return Row(line, _cells(text, self.delimiter), void=text == _VOID, text=text)

    def rows_upwards(self) -> Iterator[Row]:
        """Yield the rows above the head, the nearest first."""
        return (self._row(line, text, above_data=True) for line, text in reversed(self._above))

    def batches(self, start: int) -> Iterator[Batch]:
        """Yield the rows from line `start` on, split into cells, as they come."""
        above = sum(line < start for line in self._read.lines)
        first = Batch(self._read.lines[above:], self._read.rows[above:])
        for lines, texts in itertools.chain([first], self._later):
            if (grid := _grid(texts, self.delimiter)) is not None:
                yield Batch(lines, grid)
                continue
            rows: list[Any] = split(texts, self.delimiter)
            if _VOID in texts:
                rows = [
                    [None] if text == _VOID else row for text, row in zip(texts, rows, strict=True)
                ]
            yield Batch(lines, rows)
