"""A saved monitor: a NumPy .npz archive of float arrays and a JSON header of named fields.

The format can gain fields within its version. A field that a file lacks takes its default, and one
that the reader does not know is passed over. A writer that uses a feature which would change the
results of such a reader names it in the header's `needs`, and the reader then refuses the file.
"""

import contextlib
import dataclasses
import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError
from openend.files import write_atomically
from openend.kernels.longrun import SigmaTracker
from openend.kernels.online import OnlineDetectors
from openend.method.cells import Cell
from openend.method.parameters import OWN, Influence
from openend.method.sigma import ESTIMATORS
from openend.monitoring import migrations
from openend.monitoring.course import Course, Cycle, Tail
from openend.monitoring.findings import Findings
from openend.monitoring.history import Change, History
from openend.monitoring.outcome import Outcome
from openend.monitoring.settings import Settings, UserInfluence
from openend.monitoring.watcher import Watcher
from openend.thresholds.lookup import Origin, Threshold

FORMAT, FORMAT_OF_MANY = "openend monitor", "openend monitors"
VERSIONS = {FORMAT: 2, FORMAT_OF_MANY: 1}
# What `needs` may name, each with the setting that uses it.
FEATURES = {
    "weight": attrgetter("cell.weight"),
    "calibration": attrgetter("steepness"),
    "restart": attrgetter("restart"),
    "period": attrgetter("period"),
}
Arrays = dict[str, np.ndarray]


class Saved(NamedTuple):
    """`source` describes the rows that were taken. A save from a Monitor has none."""

    course: Course
    source: dict[str, Any] | None


class _TooNewError(Exception):
    pass


def _archive(form: str, fields: dict[str, Any], arrays: Arrays) -> bytes:
    header = json.dumps({"format": form, "format_version": VERSIONS[form], **fields})
    members: dict[str, Any] = {"header": np.frombuffer(header.encode(), np.uint8), **arrays}
    np.savez(buffer := io.BytesIO(), **members)
    return buffer.getvalue()


def _described(settings: Settings) -> dict[str, Any]:
    return {**dataclasses.asdict(settings), "cell": settings.cell.spec()}


def packed(course: Course, source: dict[str, Any] | None = None) -> bytes:
    """Return the contents of a state file."""
    course.trim()
    found, watcher = course.outcome.findings, course.watcher
    settings = found.settings
    header: dict[str, Any] = {
        "needs": [name for name, used in FEATURES.items() if used(settings)],
        "settings": _described(settings),
        "findings": found.export(),
        "outcome": course.outcome.export(),
    }
    arrays: Arrays = {}
    if watcher:
        header["sums"], arrays = watcher.detectors.export()
    if watcher and watcher.history:
        header["history"], more = watcher.history.export()
        arrays |= more
    if found.tracker:
        header["calibration"], arrays["block_sums"] = found.tracker.export()
    if course.cycle:
        header["season"], arrays["offsets"] = course.cycle.now, course.cycle.offsets
    if course.tail:
        header["first_settings"] = _described(course.first)
        arrays["tail"], arrays["tail_seasons"] = course.tail.last(len(course.tail.x))
    if source:
        arrays["source"] = np.frombuffer(zlib.compress(json.dumps(source).encode(), 1), np.uint8)
    return _archive(FORMAT, header, arrays)


def packed_together(states: dict[str, bytes]) -> bytes:
    """Return the contents of one file for several series' states."""
    arrays = {str(i): np.frombuffer(state, np.uint8) for i, state in enumerate(states.values())}
    return _archive(FORMAT_OF_MANY, {"series": list(states)}, arrays)


def write(path: Path, contents: bytes) -> None:
    try:
        write_atomically(path, contents)
    except OSError as error:
        raise InputError(
            f"cannot save the monitor to {path} ({error.strerror}); any earlier state is intact, "
            "so mend that or choose another file"
        ) from error


def _built(kind: Any, saved: dict[str, Any], **parts: Any) -> Any:
    """Return a dataclass from the saved fields that it knows."""
    known = {field.name for field in dataclasses.fields(kind)}
    return kind(**{name: value for name, value in {**saved, **parts}.items() if name in known})


def _settings(saved: dict[str, Any]) -> Settings:
    if saved["estimator"] not in (None, *ESTIMATORS):
        raise _TooNewError(f"uses the estimator {saved['estimator']!r}")
    threshold = saved["threshold"]
    return _built(
        Settings,
        saved,
        cell=_built(Cell, saved["cell"]),
        threshold=_built(Threshold, threshold, origin=Origin(threshold["origin"])),
        influence=_built(Influence, saved["influence"]),
        cautions=tuple(map(str, saved.get("cautions", ()))),
    )


def _opened(file: Any, form: str, path: Path) -> tuple[dict[str, Any], Arrays]:
    with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        header = json.loads(archive["header"].tobytes())
        if header["format"] not in VERSIONS:
            raise ValueError("it is of another format")
        if header["format"] != form:
            held, asked = ("several series", "one") if form == FORMAT else ("one series", "several")
            raise InputError(
                f"{path} is the state of {held}, and this run monitors {asked}; choose the series "
                "as before, or name a new file"
            )
        if (version := header["format_version"]) > VERSIONS[form]:
            raise _TooNewError(f"has format version {version}")
        if unknown := set(header.get("needs", ())) - FEATURES.keys():
            raise _TooNewError(f"uses {', '.join(map(repr, sorted(unknown)))}")
        return header, dict(archive)


def _watcher(
    settings: Settings, header: dict[str, Any], arrays: Arrays, own: UserInfluence | None
) -> Watcher:
    detectors = OnlineDetectors.restore(header["sums"], arrays, [settings.cell.code])
    tracker = history = None
    if settings.steepness:
        tracker = SigmaTracker.restore(header["calibration"], arrays["block_sums"])
    if "history" in header:
        history = History.restore(header["history"], arrays, settings.influence)
    return Watcher(settings, detectors, history, own, tracker)


def _saved(header: dict[str, Any], arrays: Arrays, own: UserInfluence | None) -> Saved:
    if header["format_version"] == 1:
        header = migrations.from_format_1(header, arrays)
    settings = _settings(header["settings"])
    watcher = _watcher(settings, header, arrays, own) if "sums" in header else None
    findings = watcher.findings if watcher else Findings(settings, None)
    findings.restore(header["findings"])
    if watcher and "outcome" not in header:
        outcome = migrations.outcome_without_history(watcher)
    else:
        changes = [_built(Change, change) for change in header["outcome"]["changes"]]
        outcome = _built(Outcome, header["outcome"], findings=findings, changes=changes)
    cycle = tail = None
    if settings.period:
        cycle = Cycle(len(arrays["offsets"]), header["season"], arrays["offsets"])
    if settings.restart:
        tail = Tail(arrays["tail"], arrays["tail_seasons"])
    first = _settings(header["first_settings"]) if tail else settings
    source = json.loads(zlib.decompress(arrays["source"].data)) if "source" in arrays else None
    return Saved(Course(first, outcome, watcher, cycle, tail, own), source or header.get("source"))


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _TooNewError as error:
        raise InputError(
            f"{path} {error}, which this openend cannot read; upgrade openend"
        ) from None
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot read the saved monitor {path} ({error.strerror})") from error
    except (
        *(OSError, ValueError, LookupError, TypeError, EOFError, RuntimeError, OverflowError),
        *(zipfile.BadZipFile, zlib.error),
    ) as error:
        raise InputError(
            f"{path} is not a saved monitor, or is damaged ({error}); restore it from a copy, "
            "or name a new file to start afresh"
        ) from error


def load(path: Path, own: UserInfluence | None = None, contents: bytes | None = None) -> Saved:
    """Return the monitor in a file, or that of one series among the file's `contents`."""
    with _explained(path), io.BytesIO(contents) if contents else path.open("rb") as file:
        saved = _saved(*_opened(file, FORMAT, path), own)
    influence = saved.course.first.influence
    if (influence.parameter == OWN) != bool(own):
        remedy = "leave influence out" if own else "pass it to Monitor.load as influence"
        raise InputError(f"{path} monitors the {influence}; {remedy}")
    return saved


def load_together(path: Path) -> dict[str, bytes]:
    """Undo `packed_together`."""
    with _explained(path), path.open("rb") as file:
        header, arrays = _opened(file, FORMAT_OF_MANY, path)
        return {name: arrays[str(i)].tobytes() for i, name in enumerate(header["series"])}
