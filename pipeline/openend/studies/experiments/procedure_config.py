"""The entries of `procedures` in an experiment's config."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any

import pydantic

from openend.errors import InputError, whole_number
from openend.method.cells import Cell, default_cell
from openend.method.detectors.own import own_function
from openend.monitoring.options import is_w
from openend.monitoring.settings import Settings, settings_for
from openend.plugins.file import UserFile
from openend.schema import Many, Whole, as_list, located
from openend.studies.config import checks
from openend.studies.config.cells import Cells, multiplied
from openend.studies.experiments.design import Design
from openend.studies.experiments.procedure import Procedure, monitor_options, variables_of
from openend.studies.experiments.running import Monitoring
from openend.thresholds.file import has_only_own


def _horizon(value: Any) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not (is_number or value in ("n", "inf", None)):
        raise ValueError(f'must be a number, inf or "n", got {value!r:.60}')
    return checks.as_json(value)


Horizon = Annotated[Any, pydantic.AfterValidator(_horizon)]


class Procedures(Cells):
    """One entry of procedures: cells, and options of the monitor. All its lists multiply out."""

    detector: Many[Any] = ["T"]
    threshold: float | None = None
    steepness: pydantic.PositiveFloat | None = None
    calibrate: Many[bool] = []
    paper: Many[bool] = []
    watch: Many[bool] = []
    m: Many[Whole] = []
    parameter: Many[str] = []
    quantile: Many[float] = []
    points: Many[Whole] = []
    plug_in: Many[bool] = []
    period: Many[Whole] = []
    joint: Many[bool] = []
    covariates: Many[Annotated[Whole, pydantic.Field(ge=0)]] = []
    direction: Many[str] = []
    min_change: Many[Any] = []
    sigma: Many[Any] = []
    prewhiten: Many[bool] = []
    alpha: Many[float] = []
    horizon: Many[Horizon] = []

    def combinations(self, keys: Iterable[str]) -> list[dict[str, Any]]:
        """Return each combination of the values that the entry gives for these keys."""
        values = checks.given(
            {key: getattr(self, key) for key in keys if key in self.model_fields_set}
        )
        lists = {key: as_list(value) for key, value in values.items()}
        for key, choices in lists.items():
            if not all(isinstance(value, int | float | str) for value in choices):
                raise InputError(f"{key} must be a number or a name here, got {choices!r:.60}")
        return [dict(zip(lists, each, strict=True)) for each in multiplied(*lists.values())]

    def named_cells(self, plugin: UserFile | None) -> list[Cell]:
        """Return the entry's cells. With no eta or weight, ours get the monitor's defaults."""
        is_ours = not any(own_function(detector, plugin) for detector in self.detector)
        if not is_ours or self.model_fields_set & {"eta", "weight", "arguments", "label"}:
            return self.cells(plugin)
        gammas: Any = self.gamma if "gamma" in self.model_fields_set else [None]
        return [default_cell(name, None, x) for name, x in multiplied(self.detector, gammas)]


_OPTION_KEYS = [key for key in Procedures.model_fields if key not in Cells.model_fields]
# An option with one of these values is the same as none.
_DEFAULTS = [("paper", True), ("watch", False), ("plug_in", False), ("covariates", 0)]
_PLAIN = {"calibrate", "threshold", "steepness"}


@dataclasses.dataclass(frozen=True)
class Builder:
    """Makes procedures for the designs, with what the whole experiment says of their level."""

    designs: Sequence[Design]
    alpha: float
    horizon: Any
    prewhiten: bool
    thresholds: Any

    def _first_settings(self, options: dict[str, Any], cell: Cell | None, **more: Any) -> Settings:
        """Return a procedure's settings on the first design. `more` are options of the monitor."""
        design = self.designs[0]
        given: Any = {**monitor_options(options, cell, design, self.prewhiten), **more}
        return settings_for(given["m"] or design.m, given, variables_of(options, design.columns))

    def _table_for(self, cell: Cell | None) -> Any:
        """Return the user's table, unless it has only a user's detectors and this is ours."""
        if self.thresholds is None or (cell and cell.own) or not has_only_own(self.thresholds):
            return self.thresholds
        return None

    def _varies(self, horizon: Any) -> bool:
        """Tell whether a horizon gives the designs different thresholds."""
        lengths = {(each.m, each.n if horizon == "n" else horizon) for each in self.designs}
        return horizon not in (None, "inf") and len(lengths) > 1

    def is_plain(self, entry: Procedures) -> bool:
        """Tell whether each procedure of an entry is just a cell, a threshold and a steepness."""
        keys = entry.model_fields_set.intersection(_OPTION_KEYS)
        return keys <= _PLAIN and not self._varies(self.horizon)

    def procedure(self, own: dict[str, Any], cell: Cell | None) -> Procedure:
        """Return the procedure with these options. A watch has no cell given."""
        if "m" in own and not own.get("watch"):
            raise InputError("only a procedure with watch = true has its own m; leave it out")
        level = {} if "threshold" in own else {"alpha": self.alpha, "horizon": self.horizon}
        options = checks.given(level | own)
        table = None if "threshold" in own else self._table_for(cell)
        settings = self._first_settings(options, cell, thresholds=table)
        fixed = checks.given(
            {"threshold": settings.threshold.value, "steepness": settings.steepness}
        )
        if table is not None:
            if self._varies(options.get("horizon")) or settings.score.chooses_points:
                raise InputError(
                    "this procedure needs a threshold for each m or dimension, and takes only one "
                    "from a table",
                    "give it a threshold of its own, or run it without the table",
                )
            options = {
                key: x for key, x in options.items() if key not in ("alpha", "horizon")
            } | fixed
        if not settings.steepness:
            options.pop("steepness", None)
        procedure = Procedure(settings.cell, fixed["threshold"], settings.steepness, options)
        for design in self.designs:
            with located(f"for the model {design.model} with m = {design.m}"):
                Monitoring.of(procedure, design, self.prewhiten)
        return procedure

    def of_entry(self, entry: Procedures, plugin: UserFile | None) -> Iterator[Procedure]:
        """Yield the procedures of an entry."""
        if entry.dimension != [1]:
            raise InputError(
                "an experiment has one dimension for all; give it at the top of the config"
            )
        if entry.steepness and not any(entry.calibrate or entry.watch) and all(entry.paper):
            raise InputError("steepness is for a calibrated procedure; leave it out")
        combinations = [
            {key: x for key, x in each.items() if (key, x) not in _DEFAULTS}
            for each in entry.combinations(_OPTION_KEYS)
        ]
        if others := [options for options in combinations if "watch" not in options]:
            for cell, options in multiplied(entry.named_cells(plugin), others):
                yield self.procedure(options, cell)
        if watches := [options for options in combinations if "watch" in options]:
            with_cells = (each for each in entry.detector if not is_w(each))
            if entry.arguments or any(own_function(each, plugin) for each in with_cells):
                raise InputError("a watch takes only our detectors here", "leave out watch")
            of_cells = entry.combinations(("detector", "eta", "gamma", "weight"))
            for of_cell, options in multiplied(of_cells, watches):
                yield self.procedure(options | of_cell, None)


def procedures_of(
    entries: Sequence[Procedures], builder: Builder, plugin: UserFile | None
) -> tuple[Procedure, ...]:
    """Return the procedures of all the entries, each once."""
    found: dict[tuple[Any, ...], Procedure] = {}
    are_plain = all(map(builder.is_plain, entries))
    for number, entry in enumerate(entries, 1):
        with located(f"[[procedures]] entry {number}"):
            for procedure in builder.of_entry(entry, plugin):
                if are_plain:
                    procedure = dataclasses.replace(procedure, options={})
                options = {key: x for key, x in procedure.options.items() if key not in _PLAIN}
                key = procedure.cell, bool(procedure.steepness), *sorted(options.items())
                if found.setdefault(key, procedure).threshold != procedure.threshold:
                    problem = f"the procedure {procedure.cell} has two thresholds"
                    raise InputError(problem, "give it one")
                whole_number("the number of procedures", len(found), 1, checks.MOST_CELLS)
    checks.checked_cells(procedure.cell for procedure in found.values())
    return tuple(found.values())
