"""Feeding a file or a stream to the monitor, from the start or from a saved state."""

import array
import contextlib
import dataclasses
import hashlib
import itertools
import logging
import signal
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from openend.errors import InputError, OpenendWarning, whole_number
from openend.monitoring import batch
from openend.monitoring.status import Status, printable
from openend.monitoring.stream import Monitor, load_state, save_state
from openend.readers.series import MOST_VALUES, ReadOptions, open_series

log = logging.getLogger("openend")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """`options` holds those arguments of Monitor that the user gave."""

    file: str
    m: int
    reading: ReadOptions
    options: dict[str, Any]
    state: str | None
    plot: str | None
    plug_in: bool
    alarm_status: bool
    announce: Callable[[str], None]

    def __post_init__(self) -> None:
        whole_number("m", self.m, 1, MOST_VALUES)
        if self.plug_in and (self.state or self.file == "-"):
            raise InputError("--plug-in needs the whole series; leave out --state, and give a file")
        if "sigma" in self.options and "prewhiten" in self.options:
            raise InputError("--sigma replaces the estimate that --no-prewhiten changes; give one")
        files = [Path(name).resolve() for name in (self.file, self.state, self.plot) if name]
        if len(set(files)) < len(files):
            raise InputError("FILE, --state and --plot must be different files")


class _Taken:
    """The values read so far, with their labels."""

    def __init__(self, rows: Iterator[tuple[float, str | None]]) -> None:
        self._rows, self._values = rows, array.array("d")
        self.labels: list[str] = []

    def read_until(self, total: int | None) -> int:
        """Read until there are `total` values, or to the end; return how many were new."""
        before = len(self._values)
        count = None if total is None else max(total - before, 0)
        for value, label in itertools.islice(self._rows, count):
            self._values.append(value)
            if label is not None:
                self.labels.append(label)
        return len(self._values) - before

    def __len__(self) -> int:
        return len(self._values)

    def values(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        return np.array(self._values[start:stop])

    def digest(self, count: int) -> str:
        return hashlib.sha256(self.values(0, count).astype("<f8").tobytes()).hexdigest()


def _resumed(request: Request, path: Path, taken: _Taken) -> Monitor:
    """Load the state, and check it against the rows that it has already taken."""
    monitor, source = load_state(path, None)
    afresh = "The state is unchanged; remove it, or name another, to start afresh"
    if monitor.m != request.m:
        raise InputError(f"{path} was begun with m = {monitor.m}, got {request.m}. {afresh}")
    taken.read_until(monitor.n)
    if source is None:
        log.info("%s was saved from Python, so its first rows cannot be checked.", path)
    if len(taken) < monitor.n or (source and source["digest"] != taken.digest(monitor.n)):
        raise InputError(
            f"earlier rows were revised or removed: the first {monitor.n:,} values of "
            f"{request.file} are not those that {path} has taken. {afresh}"
        )
    saved, wanted = _described(monitor), _described(_fresh(request, taken))
    # A threshold that was not asked for stays as it was, even if a release ships a new table.
    if not request.options.keys() & {"threshold", "thresholds"}:
        del saved["threshold"]
    for key, value in saved.items():
        if value != wanted[key] and not (
            key == "sigma" and np.isclose(value, wanted[key], 1e-9, 0)
        ):
            raise InputError(
                f"{path} was begun with {key} = {value}, and these options give {wanted[key]}. "
                f"{afresh}"
            )
    return monitor


def _described(monitor: Monitor) -> dict[str, Any]:
    keys = "detector", "eta", "gamma", "alpha", "horizon", "sigma", "threshold"
    return {"parameter": monitor._settings.parameter, **{k: getattr(monitor, k) for k in keys}}


def _fresh(request: Request, taken: _Taken) -> Monitor:
    return Monitor(taken.values(0, request.m), **request.options)


def _follow(request: Request, monitor: Monitor, taken: _Taken) -> None:
    """Take a stream value by value until it ends or is interrupted."""
    announced, stopping = monitor.alarm, False
    reading = True

    def stop(*_: Any) -> None:
        nonlocal stopping
        stopping = True
        if reading:  # Never in the middle of an update, which would leave half a state to save.
            raise KeyboardInterrupt

    previous = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    with contextlib.suppress(KeyboardInterrupt):
        while not (stopping or (announced and request.alarm_status)):
            if not taken.read_until(len(taken) + 1):
                break
            reading = False
            if monitor.update(taken.values(-1).item()) and not announced:
                request.announce(monitor._verdict())
                announced = True
            reading = True
    for number, handler in previous.items():
        signal.signal(number, handler)


def _stream(request: Request, taken: _Taken) -> Monitor:
    path = Path(request.state) if request.state else None
    resuming = path is not None and path.exists()
    monitor = _resumed(request, path, taken) if path and resuming else _fresh(request, taken)
    monitor._labels, before = taken.labels or None, monitor.n
    if request.file == "-":
        _follow(request, monitor, taken)
    else:
        monitor.update(taken.values(monitor.n))
    if resuming:
        log.info("Continued from observation %d with %d new values.", before, monitor.n - before)
    return monitor


def watch(request: Request) -> tuple[Status, dict[str, Any]]:
    """Return the monitor's findings, and facts about the input for the JSON output."""
    m, live = request.m, request.file == "-"
    with open_series(request.file, request.reading, m) as reader:
        taken = _Taken(iter(reader))
        taken.read_until(m if live else None)
        # A saved monitor may begin with its learning sample alone; other runs need more.
        if len(taken) < m:
            batch.check_m(m, len(taken))
        status: Status | None = _stream(request, taken) if live or request.state else None
    n = status.n if status else len(taken)
    dropped = f"; {reader.dropped:,} missing values dropped" if request.reading.drop_missing else ""
    origin = f"{printable(reader.description)}, beginning at line {reader.first_line}"
    facts = f"Read {n:,} values from {origin}{dropped}."
    if not request.state:
        batch.check_m(m, n)
    if status is None or request.plot:
        with warnings.catch_warnings():
            if status:  # The stream has given any warning already.
                warnings.simplefilter("ignore", OpenendWarning)
            labels = taken.labels[:n] or None
            result = batch.monitor(
                taken.values(0, n), m, labels=labels, plug_in=request.plug_in, **request.options
            )
        if request.plot:
            result.plot(request.plot)
        status = status or result
    if request.state and isinstance(status, Monitor):
        save_state(status, Path(request.state), {"digest": taken.digest(n)})
    request.announce(" ".join([facts, *reader.notes]))
    return status, {
        "column": reader.description,
        "n_missing": reader.dropped,
        "learning_start_label": status._label(1),
        "learning_end_label": status._label(m),
    }
