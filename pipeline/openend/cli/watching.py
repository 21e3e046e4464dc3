"""Feeding a file or a stream to the monitor, from the start or from a saved state."""

import array
import contextlib
import dataclasses
import logging
import math
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from openend.cli.taken import Taken, from_file, is_partial
from openend.errors import InputError, whole_number
from openend.monitoring import batch, state
from openend.monitoring.findings import Findings
from openend.monitoring.settings import Options, Settings, settle
from openend.monitoring.status import Status
from openend.monitoring.summary import verdict
from openend.monitoring.watcher import Watcher
from openend.series.sources import MOST_VALUES, ReadOptions
from openend.series.standard_input import Stream
from openend.text import printable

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


def _described(settings: Settings) -> dict[str, Any]:
    cell = settings.cell
    return {
        "parameter": settings.influence.parameter,
        "quantile": settings.influence.level,
        "detector": cell.detector,
        "weight": cell.weight and f"{cell.weight.label} {cell.weight.digest}".strip(),
        "eta": cell.eta,
        "gamma": cell.gamma,
        "calibrate": bool(settings.steepness),
        "alpha": settings.alpha,
        "horizon": settings.threshold.horizon,
        "sigma": settings.sigma,
        "threshold": settings.threshold.value,
    }


def _refusal(problem: str) -> InputError:
    return InputError(
        f"{problem}. The state is unchanged; remove it, or name another, to start afresh"
    )


class _Run:
    """One pass of one monitor over the rows, whose results serve the summary and the figure."""

    def __init__(self, request: Request, taken: Taken, saved: state.Saved | None) -> None:
        self._request, self._taken = request, taken
        self.normalized = array.array("d")  # Kept only for a figure.
        if saved:
            self._resume(Path(str(request.state)), *saved)
        else:
            self.watcher = Watcher.begin(taken.values(0, request.m), Options(**request.options))

    def _resume(self, path: Path, watcher: Watcher, source: dict[str, Any] | None) -> None:
        """Check the state against the rows that it has already taken."""
        request, taken, self.watcher = self._request, self._taken, watcher
        settings, saved = self.watcher.settings, self.watcher.findings
        if settings.m != request.m:
            raise _refusal(f"{path} was begun with m = {settings.m}, got {request.m}")
        taken.read_until(saved.n)
        if source is None:
            log.info("%s was saved from Python, so its first rows cannot be checked.", path)
        revised = _refusal(
            f"earlier rows were revised or removed: the first {saved.n:,} values of "
            f"{request.file} are not those that {path} has taken"
        )
        if len(taken) < saved.n or (source and not taken.matches(source, saved.n)):
            raise revised
        cautions = self._check_options(path, settings).cautions  # Earlier states have none.
        if request.plot:  # A state keeps no trajectory, so its monitor takes those rows again.
            self.watcher = self.watcher.rewound(taken.values(0, settings.m))
            self._take(taken.values(settings.m, saved.n))
            again = self.watcher.findings.export()
            if not all(math.isclose(again[key], value) for key, value in saved.export().items()):
                raise revised
        self.watcher.findings.cautions = list(cautions)

    def _check_options(self, path: Path, settings: Settings) -> Settings:
        """Return the settings that the options give, if those are the saved ones."""
        options = self._request.options
        fresh, _ = settle(self._taken.values(0, settings.m), Options(**options))
        saved, wanted = _described(settings), _described(fresh)
        # A threshold that was not asked for stays as it was, even if a release ships a new table.
        if not options.keys() & {"threshold", "thresholds"}:
            del saved["threshold"]
        for key, value in saved.items():
            if value != wanted[key] and not (key == "sigma" and math.isclose(value, wanted[key])):
                raise _refusal(
                    f"{path} was begun with {key} = {value}, and these options give {wanted[key]}"
                )
        return fresh

    def _take(self, x: np.ndarray) -> None:
        normalized = np.empty(x.size) if self._request.plot else None
        self.watcher.take(x, normalized)
        if normalized is not None:
            self.normalized.frombytes(normalized.tobytes())

    def _follow(self) -> None:
        """Take a stream value by value until it ends or is interrupted."""
        request, taken, found = self._request, self._taken, self.watcher.findings
        announced, stopping, reading = found.alarm_index is not None, False, True

        def stop(*_: Any) -> None:
            nonlocal stopping
            stopping = True
            if reading:  # Never in the middle of an update, which would leave half a state to save.
                raise KeyboardInterrupt

        previous = {each: signal.signal(each, stop) for each in (signal.SIGINT, signal.SIGTERM)}
        with contextlib.suppress(KeyboardInterrupt):
            while not (stopping or (announced and request.alarm_status)):
                if not taken.read_until(len(taken) + 1):
                    break
                reading = False
                if self.watcher.update(taken.values(-1).item()) and not announced:
                    request.announce(verdict(found))
                    announced = True
                if request.plot:
                    self.normalized.append(found.statistic)
                reading = True
        for number, handler in previous.items():
            signal.signal(number, handler)

    def finish(self) -> Findings:
        """Take the rows that the monitor has not seen."""
        found = self.watcher.findings
        found.labels, before = self._taken.labels or None, found.n
        if self._request.file == "-":
            self._follow()
        else:
            self._take(self._taken.values(before))
        return found


def _monitored(request: Request, whole: bool) -> tuple[Taken, Findings, _Run | np.ndarray]:
    """Return what was read, the findings, and the run or the plug-in form's detector."""
    m, live = request.m, request.file == "-"
    saved = (
        state.load(Path(request.state)) if request.state and Path(request.state).exists() else None
    )
    before = saved.watcher.findings if saved else None
    count, alarmed = (before.n, before.alarm_index) if before else (0, None)
    if live:
        stream = Stream(request.reading, m)
        taken = Taken(stream.reader, iter(stream))
        taken.read_until(m)
    else:
        taken = from_file(
            request.file, request.reading, m, saved.source if saved else None, count, whole
        )
    # A saved monitor may begin with its learning sample alone; other runs need more.
    if len(taken) < m or not (live or request.state):
        batch.check_m(m, len(taken))
    if request.plug_in:
        found, normalized = batch.by_plug_in(taken.values(), m, Options(**request.options))
        found.labels = taken.labels or None
        return taken, found, normalized
    run = _Run(request, taken, saved)
    found = run.finish()
    if is_partial(taken) and found.alarm_index != alarmed:  # Its change needs an earlier label.
        return _monitored(request, whole=True)
    if saved:
        log.info("Continued from observation %d with %d new values.", count, found.n - count)
    return taken, found, run


def watch(request: Request) -> tuple[Status, dict[str, Any]]:
    """Return the monitor's findings, and facts about the input for the JSON output."""
    taken, found, run = _monitored(request, whole=bool(request.plot))
    reader, m = taken.reader, request.m
    found.cautions += reader.cautions
    if reader.unfinished and not request.state and found.alarm_index == found.n:
        found.cautions.append(
            f"The last value alone raises the alarm, and its line ({reader.unfinished}) has no "
            "line "
            "end. If the file is still being written, run again, or use --state."
        )
    if request.plot or not request.state:
        batch.check_m(m, found.n)
    if request.plot:
        from openend.monitoring.plot import draw

        normalized = np.asarray(run.normalized) if isinstance(run, _Run) else run
        draw(found, taken.values(0, found.n), normalized, request.plot)
    if request.state and isinstance(run, _Run):
        known = [1, m, found.alarm_index, found.change_index]
        state.save(run.watcher, Path(request.state), taken.source(found.n, request.reading, known))
    missing = taken.dropped_earlier + reader.dropped
    dropped = f"; {missing:,} missing values dropped" if request.reading.drop_missing else ""
    origin = f"{reader.columns.description}, beginning at line {reader.first_line}"
    facts = f"Read {found.n:,} values from {origin}{dropped}."
    request.announce(printable(" ".join([facts, *reader.notes])))
    return Status(found), {
        "column": reader.columns.name,
        "n_missing": missing,
        "learning_start_label": found.label(1),
        "learning_end_label": found.label(m),
    }
