"""Running an experiment's procedures on the samples of one design.

The paper's test on a mean has a fast search. Every other procedure goes through the monitor itself.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from openend.errors import InputError
from openend.kernels.stream import dating
from openend.kernels.sums import partial_sums
from openend.method.detectors.function import FunctionError
from openend.method.sequential import PIECE, first_alarm
from openend.method.variables import Variables, as_table
from openend.monitoring.learning_rules import FixedSize
from openend.monitoring.options import Options
from openend.monitoring.series_monitor import SeriesMonitor, Setup
from openend.monitoring.settings import Settings, chosen_cell
from openend.reading.rows import Rows
from openend.studies.experiments.design import Design
from openend.studies.experiments.procedure import Procedure, variables_of
from openend.studies.scan import Scan

# What is stored of a procedure on a sample, each as an index or as 0 for none: its first alarm, the
# monitor's `change_index`, and the least-squares date of that change.
EVENTS = "alarm", "change", "least_squares"
REFUSED = -1  # In place of the alarm, if the monitor refuses the sample.


class Monitoring(NamedTuple):
    """A procedure as a monitor for one design."""

    options: Options
    setup: Setup

    @classmethod
    def of(cls, procedure: Procedure, design: Design, prewhiten: bool) -> "Monitoring":
        """Check a procedure as the monitor would."""
        options = procedure.monitor_options(design, prewhiten)
        return cls(options, Setup.of(options, variables_of(procedure.options, design.columns)))

    @property
    def settings(self) -> Settings | None:
        """Its settings, unless they depend on the sample because it chooses its own m."""
        return self.setup.rule.fixed if isinstance(self.setup.rule, FixedSize) else None

    @property
    def plain_settings(self) -> Settings | None:
        """Its settings, if it only tests the mean of one column as it comes."""
        settings = self.settings
        if not settings or not settings.score.is_identity or settings.variables != Variables():
            return None
        does_more = settings.period or settings.restart or settings.plug_in
        return settings if settings.paper and not does_more else None

    def events(self, x: np.ndarray) -> tuple[int, int, int]:
        """Monitor a sample up to its first alarm, and for as long as that may be dated again."""
        variables, monitor = self.setup.variables, SeriesMonitor(self.setup, quiet=True)
        table, categories = as_table(x), dict.fromkeys(variables.covariates)
        covariates = table[:, table.shape[1] - len(categories) :]
        rows = np.hstack([table[:, : variables.monitored], covariates])
        rows = rows.reshape(-1, *variables.row_shape)
        needs_whole = self.options["plug_in"] or chosen_cell(self.options).own
        piece = len(rows) if needs_whole else PIECE
        for start in range(0, len(rows), piece):
            values = rows[start : start + piece]
            monitor.update(Rows(values, np.zeros(len(values), int), categories=categories))
            if monitor.alarms.changes and not monitor.finder.may_revise:
                break
        if not (result := monitor.result()).changes:
            return 0, 0, 0
        first = result.changes[0]
        return first.alarm_index, result.change_index or 0, first.index or 0


def least_squares_dates(x: np.ndarray, m: int, alarms: Sequence[int]) -> list[int]:
    """Return the date that least squares gives a change in mean at each alarm, or 0 for none."""
    sums = np.empty(max(m, *alarms) - m + 1)
    partial_sums(x[: max(m, *alarms)], m, sums)
    return [dating.least_squares(sums, m, k) if k else 0 for k in alarms]


class Runner:
    """Finds the EVENTS of all the procedures on the samples of one design.

    Procedures that have a search are `dated` by least squares only if that is asked for.
    """

    def __init__(
        self, design: Design, procedures: Sequence[Procedure], prewhiten: bool, dated: bool
    ) -> None:
        self._design, self._dated = design, dated
        self._all = [Monitoring.of(procedure, design, prewhiten) for procedure in procedures]
        plain = {i: found for i, each in enumerate(self._all) if (found := each.plain_settings)}
        self._plain = list(plain)
        self._calibrated = {i: settings.rule for i, settings in plain.items() if settings.steepness}
        # The procedures that share a way to obtain sigma are searched together.
        searched = {i: settings for i, settings in plain.items() if not settings.steepness}
        self._searches = []
        for sigma in dict.fromkeys(settings.sigma for settings in searched.values()):
            group = {i: settings for i, settings in searched.items() if settings.sigma == sigma}
            scan = Scan([each.cell for each in group.values()], design.m, design.n - design.m)
            thresholds = np.array([each.threshold.value for each in group.values()])
            self._searches.append((list(group), scan, thresholds, sigma))

    def _of_one_change(self, x: np.ndarray, sigmas: list[float], events: np.ndarray) -> None:
        first = np.ascontiguousarray(as_table(x)[:, 0])
        for (places, scan, thresholds, _), sigma in zip(self._searches, sigmas, strict=True):
            scan.load(first[None])
            events[places, :2] = scan.first_alarms(thresholds, sigma)
        for place, rule in self._calibrated.items():
            found = first_alarm(rule, first[:, None])
            events[place, :2] = found.alarm_index, found.change_index
        if self._dated and self._plain:
            alarms = events[self._plain, 0].astype(int).tolist()
            events[self._plain, 2] = least_squares_dates(first, self._design.m, alarms)
        for place, monitoring in enumerate(self._all):
            if place not in self._plain:
                events[place] = _unless_refused(monitoring, x)

    def events(self, path: int) -> np.ndarray:
        """Return the events on a sample, by change and by procedure."""
        design = self._design
        x, events = design.sample(path), np.zeros((len(design.changes), len(self._all), 3))
        learning = np.ascontiguousarray(as_table(x)[: design.m, 0])
        try:
            sigmas = [sigma(learning) for *_, sigma in self._searches]
            for change, of_change in zip(design.changes, events, strict=True):
                self._of_one_change(design.changed(x, change), sigmas, of_change)
        except FunctionError as error:
            raise error.at(design.name_of(path)) from error
        except InputError as error:
            raise InputError(f"in {design.name_of(path)}, {error}") from None
        return events


def _unless_refused(monitoring: Monitoring, x: np.ndarray) -> tuple[int, int, int]:
    try:
        return monitoring.events(x)
    except FunctionError:
        raise
    except InputError:
        return REFUSED, 0, 0


def threshold_of(procedure: Procedure, design: Design, prewhiten: bool) -> float:
    """Return a procedure's threshold on a design, or NaN if that differs from sample to sample."""
    monitoring = Monitoring.of(procedure, design, prewhiten)
    if monitoring.settings:
        return monitoring.settings.threshold.value
    return (
        procedure.threshold
        if monitoring.options["horizon"] in (None, "inf", math.inf)
        else math.nan
    )
