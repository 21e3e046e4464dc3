"""Cutting lines of text into fields, with the delimiter found from the text itself."""

import csv
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from openend.errors import InputError
from openend.series import fields

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_WIDE_SPACE = "  "
_OPEN_QUOTE = re.compile(r'(^|[,;\t]) *"[^"]*$')
_SPACED = re.compile(r'"([^"]*)"|([^ \t]+)')


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False
    # The line is "" alone, or a null in a format without blank rows: a value that is missing.
    void: bool = False


def split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [quoted.strip() or bare for quoted, bare in _SPACED.findall(text)]
    if delimiter == _WIDE_SPACE:
        return [cell.strip('"') for cell in re.split(r"  +", text.strip())]
    if '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]


def _is_comment(text: str) -> bool:
    start = text.lstrip(' "')
    # Spreadsheets write errors such as #N/A and #DIV/0!, which are not comments.
    return start.startswith(("#", "%", "//")) and not re.match(r"#(N/?A\b|[A-Z/0]+[!?])", start)


def _records(lines: Iterator[str], name: str, skip: int) -> Iterator[tuple[int, str]]:
    """Yield numbered lines, joining those that a quoted field spans."""
    numbered = itertools.islice(enumerate(lines, 1), skip, None)
    for line, text in numbered:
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
        if _typed_share(body, ",") >= max(_typed_share(body, " "), _typed_share(body, _WIDE_SPACE)):
            return ","
    # A lone column is read with a delimiter that it does not hold.
    numbers = sum(fields.kind(text.strip().strip('"')) == "number" for text in body)
    if 2 * numbers > len(body) and not any(re.search(r"\d \d", text) for text in body):
        return ";"
    return max((" ", _WIDE_SPACE), key=lambda delimiter: _typed_share(body, delimiter))


def _has_number(text: str) -> bool:
    return any(fields.kind(cell) == "number" for cell in re.split(r'[,;|"\s]+', text))


def rows(
    lines: Iterator[str],
    name: str,
    *,
    look_ahead: int,
    skip: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> tuple[list[Row], Iterator[Row], str]:
    """Return the rows up to the look_ahead-th that holds a number, the rest, and the delimiter."""
    records, head, seen = _records(lines, name, skip), [], 0
    for line, text in records:
        if hint := re.fullmatch(r'"?sep=(.)"?', text):  # Excel's way to name the delimiter.
            delimiter = delimiter or hint[1]
            continue
        head.append((line, text))
        seen += not _is_comment(text) and _has_number(text)
        if seen >= look_ahead or len(head) > 100_000:
            break
    texts = [text for _, text in head if text.strip() and not _is_comment(text)]
    chosen = delimiter or _sniff(texts, name, decimal)

    def row(record: tuple[int, str]) -> Row:
        line, text = record
        if text[:1] in '#%/ "' and _is_comment(text):
            return Row(line, split(text.lstrip("#%/ "), chosen), True)
        return Row(line, split(text, chosen), void=text == '""')

    return list(map(row, head)), map(row, records), chosen
