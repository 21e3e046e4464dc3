"""Reading a file for a saved monitor. Of a large text file that has only grown, its end will do."""

import dataclasses
import hashlib
from pathlib import Path
from typing import Any, NamedTuple

from openend import text
from openend.errors import InputError
from openend.monitoring.ledger import Ledger
from openend.series import sources
from openend.series.labelled import Series
from openend.series.reader import Reader, open_file
from openend.series.sources import ReadOptions

# A shorter file is parsed again whole. This much of a longer one settles its layout.
HEAD_BYTES = 2**19


class Reading(NamedTuple):
    """If `series` holds only new rows, `row` is that of the last old one. `text` is a Ledger's."""

    reader: Reader
    series: Series
    row: int | None = None
    text: dict[str, Any] | None = None


def _parsed(path: str, options: ReadOptions, data: bytes, ledger: Ledger) -> Reading:
    reader = open_file(path, options, data)
    reader.recall(ledger.values, ledger.dates)
    return Reading(reader, reader.whole())


def _is_quiet(reader: Reader) -> bool:
    return not reader.cautions and len(reader.notes) <= bool(reader.unfinished)


def _only_the_end(path: str, data: bytes, options: ReadOptions, ledger: Ledger) -> Reading | None:
    """Return None wherever the short way could differ from reading the whole file."""
    saved = ledger.text
    if (
        not saved
        or saved["options"] != repr(options)
        or saved["digest"] != hashlib.sha256(memoryview(data)[: saved["bytes"]]).hexdigest()
    ):
        return None
    # The last old lines are parsed too, so that the new dates are checked against them.
    ending = data.find(b"\n", saved["bytes"] - HEAD_BYTES // 8) + 1
    start = data[: data.find(b"\n", HEAD_BYTES) + 1]
    try:
        head, old, found = (
            _parsed(path, options, start + end, ledger)
            for end in (b"", data[ending : saved["bytes"]], data[ending:])
        )
    except InputError:
        return None
    if found.reader.unfinished:
        found.reader.unfinished = data.count(b"\n") + 1
    if not (
        _is_quiet(old.reader) and _is_quiet(found.reader) and len(head.series) < len(old.series)
    ):
        return None
    return Reading(found.reader, found.series[len(old.series) :], int(old.series.rows[-1]))


def read(path: str, options: ReadOptions, ledger: Ledger, count: int, whole: bool) -> Reading:
    """Read a file, of which a state has taken `count` values. Unless `whole`, its end may do."""
    data = text.read_bytes(Path(path), sources.MOST_BYTES)
    found = None if whole else _only_the_end(path, data, options, ledger)
    found = found or _parsed(path, options, data, ledger)
    if found.reader.unfinished and len(found.series) == count - 1 and not ledger.asked:
        # The state is of a release that took unfinished lines.
        return _parsed(path, dataclasses.replace(options, hold_unfinished=False), data, ledger)
    lines = data[: data.rfind(b"\n") + 1] if options.hold_unfinished else b""
    ends_well = found.reader.unfinished or len(lines) == len(data)
    if (
        len(lines) > 2 * HEAD_BYTES
        and ends_well
        and sources.is_text(data)
        and _is_quiet(found.reader)
    ):
        digest = hashlib.sha256(lines).hexdigest()
        return found._replace(
            text={"bytes": len(lines), "digest": digest, "options": repr(options)}
        )
    return found
