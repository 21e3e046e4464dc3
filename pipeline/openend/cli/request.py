"""What the command `monitor` is asked to do, and what it answers."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from openend.errors import InputError, whole_number
from openend.monitoring.fleet import Report
from openend.monitoring.job import Task
from openend.monitoring.settings import Options
from openend.series.sources import MOST_VALUES, ReadOptions


class Answer(NamedTuple):
    """`rows` are the JSON objects, one a series, and `text` is what is printed in their place."""

    rows: list[dict[str, Any]]
    text: str


def as_row(report: Report, column: str | None) -> dict[str, Any]:
    row, outcome = report.to_dict(), report.outcome
    return {
        **row,
        "column": column,
        "learning_start_label": outcome and outcome.label(1),
        "learning_end_label": outcome and outcome.label(row["m"]),
    }


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """`options` holds those arguments of Monitor that the user gave."""

    file: str
    m: int | None
    learn_until: str | None
    reading: ReadOptions
    options: dict[str, Any]
    state: str | None
    plot: str | None
    plug_in: bool
    family: bool
    alarm_status: bool
    new_alarm_status: bool
    announce: Callable[[str], None]

    def __post_init__(self) -> None:
        if (self.m is None) == (self.learn_until is None):
            raise InputError("give the learning sample by either --m SIZE or --learn-until DATE")
        if self.m is not None:
            whole_number("m", self.m, 1, MOST_VALUES)
        if self.plug_in and (self.state or self.file == "-"):
            raise InputError("--plug-in needs the whole series; leave out --state, and give a file")
        if "sigma" in self.options and "prewhiten" in self.options:
            raise InputError("--sigma replaces the estimate that --no-prewhiten changes; give one")
        files = [Path(name).resolve() for name in (self.file, self.state, self.plot) if name]
        if len(set(files)) < len(files):
            raise InputError("FILE, --state and --plot must be different files")
        if self.reading.all_columns and self.reading.columns:
            raise InputError("--all-columns and --column each choose the series; give only one")
        if self.several and (self.plot or self.plug_in):
            option = "--plot" if self.plot else "--plug-in"
            raise InputError(f"{option} is for one series; choose it with --column or --where")
        if self.family and not self.several:
            raise InputError(
                "--family is for several series; give --all-columns, --by or several --column"
            )

    @property
    def several(self) -> bool:
        return len(self.reading.columns) > 1 or self.reading.all_columns or bool(self.reading.by)

    def task(self, column: str | None) -> Task:
        asked = {"start": self.reading.start, "learn-until": self.learn_until, "column": column}
        return Task(
            options=Options(**self.options),
            m=self.m,
            until=self.learn_until,
            asked={**asked, "where": ", ".join(sorted(self.reading.where)) or None},
            saved=bool(self.state),
            traced=bool(self.plot),
        )
