"""The table that the command `monitor` prints for several series, with a line for each."""

from openend.monitoring.engine import Engine
from openend.monitoring.flow import Monitored
from openend.monitoring.options import Options
from openend.monitoring.summary import in_brief
from openend.text import in_columns, printable, shown

_HEADINGS = ["Series", "Values", "Status", "Alarm", "Change", "Interval", "Level"]


def _status(engine: Engine, is_new: bool) -> str:
    count = len(engine.changes)
    words = ["no alarm"]
    if count:
        words = [("NEW ALARM" if is_new else "ALARM") + (f" ({count})" if count > 1 else "")]
    if engine.learning_after is not None:
        words.append("learning")
    if engine.cautions:
        words.append("caution")
    return ", ".join(words)


def _cells(series: Monitored, has_state: bool) -> list[str]:
    if series.gathering:
        return [f"{series.gathering.n:,}", "ERROR" if series.error else "learning"]
    if not series.intake:
        return ["", "ERROR"]
    engine = series.intake.engine
    cells = [f"{engine.n:,}", _status(engine, series.new_alarm and has_state)]
    if series.error and not series.new_alarm:
        return [cells[0], "ERROR"]
    if not engine.changes:
        return cells

    def place(k: int | None) -> str:
        label = engine.label(k)
        return shown(k if label is None else label)

    last = engine.changes[-1]
    interval = f"{place(last.earliest)} to {place(last.latest)}"
    return [*cells, place(last.alarm_index), place(last.index), interval, in_brief(engine, last)]


def _urgency(series: Monitored) -> tuple[bool, bool]:
    """Return a key that sorts new alarms first, and then earlier ones."""
    return not series.new_alarm, not (series.intake and series.intake.engine.changes)


def _closing_line(found: dict[str, Monitored], family: bool) -> str:
    engines = [series.intake.engine for series in found.values() if series.intake]
    if not engines:
        return "No series has its whole learning sample yet."
    plan, total = engines[0].plan, sum(engine.plan.alpha for engine in engines)
    level = f"so up to {total:.2g} may alarm by chance (see --family)"
    if family:
        level = f"and {total:.3g} over the family"
        if plan.sigma.estimator and not plan.steepness:
            level += " if m is large (see --calibrate)"
    alarmed = sum(bool(engine.changes) for engine in engines)
    each = "each stretch of each series" if plan.restart else "each series"
    line = (
        f"{alarmed:,} of {len(found):,} series alarmed. alpha is {plan.alpha:.3g} for {each}, "
        f"{level}."
    )
    if doubtful := sum(engine.is_doubtful for engine in engines):
        line += f" It may not hold for the {doubtful:,} whose learning sample drew a caution."
    return line


def table(found: dict[str, Monitored], options: Options) -> str:
    """Return the table, with each series' errors and cautions under it."""
    rows, remarks = [_HEADINGS], []
    for name, series in sorted(found.items(), key=lambda item: _urgency(item[1])):
        name = printable(name) or "(no name)"
        rows.append([name, *_cells(series, bool(options["state"]))])
        if series.error:
            remarks.append(f"Error in {name}: {printable(series.error)}.")
        else:
            cautions = series.intake.engine.cautions if series.intake else series.cautions
            remarks += [f"Caution on {name}: {printable(text)}" for text in cautions]
    return "\n".join([*in_columns(rows), *remarks, _closing_line(found, options["family"])])
