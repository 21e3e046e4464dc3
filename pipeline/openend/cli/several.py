"""The table that the command `monitor` prints for several series, with a line for each."""

from openend.monitoring.report.summary import in_brief
from openend.monitoring.result import Result, SeriesOutcome
from openend.text import in_columns, printable, shown

_HEADINGS = ["Series", "Values", "Status", "Alarm", "Change", "Interval", "Level"]


def _status(result: Result, is_new: bool) -> str:
    count = len(result.changes)
    words = ["no alarm"]
    if count:
        words = [("NEW ALARM" if is_new else "ALARM") + (f" ({count})" if count > 1 else "")]
    if result.learning_after is not None:
        words.append("learning")
    if result.cautions:
        words.append("caution")
    return ", ".join(words)


def _cells(series: SeriesOutcome, has_state: bool) -> list[str]:
    if series.n is None:
        return ["", "ERROR"]
    if not (result := series.result):
        return [f"{series.n:,}", "ERROR" if series.error else "learning"]
    cells = [f"{result.n:,}", _status(result, series.new_alarm and has_state)]
    if series.error and not series.new_alarm:
        return [cells[0], "ERROR"]
    if not result.changes:
        return cells

    def place(k: int | None) -> str:
        label = result.label(k)
        return shown(k if label is None else label)

    last = result.changes[-1]
    interval = f"{place(last.earliest)} to {place(last.latest)}"
    return [*cells, place(last.alarm_index), place(last.index), interval, in_brief(result, last)]


def _urgency(series: SeriesOutcome) -> tuple[bool, bool]:
    """Return a key that sorts new alarms first, and then earlier ones."""
    return not series.new_alarm, not (series.result and series.result.changes)


def _closing_line(found: dict[str, SeriesOutcome], family: bool) -> str:
    results = [series.result for series in found.values() if series.result]
    if not results:
        return "No series has its whole learning sample yet."
    settings, total = results[0].settings, sum(result.settings.alpha for result in results)
    level = f"so up to {total:.2g} may alarm by chance (see --family)"
    if family:
        level = f"and {total:.3g} over the family"
        if settings.sigma.estimator and not settings.steepness:
            level += " if m is large (the paper's test)"
    alarmed = sum(bool(result.changes) for result in results)
    each = "each stretch of each series" if settings.restart else "each series"
    line = (
        f"{alarmed:,} of {len(found):,} series alarmed. alpha is {settings.alpha:.3g} for {each}, "
        f"{level}."
    )
    if doubtful := sum(result.is_doubtful for result in results):
        line += f" It may not hold for the {doubtful:,} whose learning sample drew a caution."
    return line


def table(found: dict[str, SeriesOutcome], has_state: bool, is_family: bool) -> str:
    """Return the table, with each series' errors and cautions under it."""
    rows, remarks = [_HEADINGS], []
    for name, series in sorted(found.items(), key=lambda item: _urgency(item[1])):
        name = printable(name) or "(no name)"
        rows.append([name, *_cells(series, has_state)])
        if series.error:
            remarks.append(f"Error in {name}: {printable(series.error)}.")
        else:
            remarks += [f"Caution on {name}: {printable(text)}" for text in series.cautions]
    return "\n".join([*in_columns(rows), *remarks, _closing_line(found, is_family)])
