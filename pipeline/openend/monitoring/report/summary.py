"""A monitor's findings, in words."""

import itertools
import math
import textwrap

from openend.method.changes.change import Change, Movement, rests_on_few
from openend.method.changes.relevance import matters
from openend.method.sigma.estimators import ESTIMATORS
from openend.monitoring.options import W_ALONE
from openend.monitoring.result import Result, SeriesOutcome, StretchSummary
from openend.monitoring.settings import Settings
from openend.reading.files import fields
from openend.text import counted, listed, printable, roughly, shown

WIDTH = 100  # Of a line that is wrapped.
MOST_TERMS = 50  # Of a regression, in a summary.


def _place(result: Result, k: int | None) -> str:
    label = result.label(k)
    return f"observation {k}" if label is None else f"observation {k} ({shown(label)})"


def _range(result: Result, first: int | None, last: int | None) -> str:
    if first == last:
        return _place(result, first)
    text, start, end = f"observations {first} to {last}", result.label(first), result.label(last)
    return text if start is None or end is None else f"{text} ({shown(start)} to {shown(end)})"


def movement(change: Change | Movement) -> str:
    """Say how the level moved, with enough digits to show the difference."""
    before, after = change.before, change.after
    if before is None or after is None or before == after:
        return "changed"
    decimals = 1 - math.floor(math.log10(abs(after - before)))
    largest = max(abs(before), abs(after))
    form = f"z.{max(decimals, 0)}f"
    if decimals > 6 or largest >= 1e12:
        digits = decimals + math.floor(math.log10(largest))
        form = f".{min(max(digits, 1), 16)}e"
    text = f"{'rose' if after > before else 'fell'} from {before:{form}} to {after:{form}}"
    percent = 100 * (after - before) / before if before > 0 and after >= 0 else math.nan
    if 0.01 <= abs(percent) < 1000:  # A larger one mostly says that the level was near zero.
        text += f" ({percent:+.2g}%)" if abs(percent) < 10 else f" ({percent:+,.0f}%)"
    return text


def _only_column(result: Result, change: Change) -> Movement | None:
    is_one = len(change.moved) == 1 and not result.settings.score.chooses_points
    return change.moved[0] if is_one else None


def in_brief(result: Result, change: Change) -> str:
    """Say what a change was, without a subject."""
    if moved := _only_column(result, change):
        return printable(f"{moved.name} {movement(moved)}")
    return printable(change.description or movement(change))


def what_changed(result: Result, change: Change, when: str = "") -> str:
    """Return a sentence on a change, without its full stop."""
    level = result.settings.score.level_name
    if result.settings.variables.covariates:
        when += ", with the covariates' effects taken off"
    if moved := _only_column(result, change):
        return printable(f"The {level} of {moved.name} {movement(moved)}{when}")
    how = f": {printable(change.description)}" if change.description else ""
    return f"The {level} {movement(change)}{when}{how}"


def _change_sentence(result: Result, change: Change) -> str:
    label, when = shown(result.label(change.index)), f"at {_place(result, change.index)}"
    if fields.kind(label) == "date":
        when = f"on {label} (observation {change.index})"
    return f"{what_changed(result, change, f' {when}')}."


def alarm_line(result: Result, change: Change) -> str:
    """Return the sentences on an alarm and its change."""
    alarm = f"ALARM at {_place(result, change.alarm_index)}."
    return alarm if change.index is None else f"{alarm} {_change_sentence(result, change)}"


def learning_line(result: Result) -> str:
    """Return the sentences on a restart that is still learning."""
    after, m = result.learning_after or 0, result.settings.m
    return (
        f"Learning afresh from observation {after + 1}, with {result.n - after:,} of {m:,} values "
        f"so far. No alarm can be raised before observation {after + m + 1}."
    )


def _fact(name: str, text: str) -> str:
    return f"  {name:<10} {printable(text)}"


def _facts_of(name: str, texts: list[str]) -> list[str]:
    return [_fact("" if row else name, text) for row, text in enumerate(texts)]


def _wrapped(name: str, text: str) -> str:
    wrapper = textwrap.TextWrapper(WIDTH, _fact(name, ""), _fact("", ""), break_on_hyphens=False)
    return wrapper.fill(printable(text))


def _alarm_lines(result: Result, change: Change) -> list[str]:
    lines = [alarm_line(result, change)]
    if change.index:
        claim = "with 95% confidence" if change.confidence else "roughly, since the data are skewed"
        lines.append(_fact("Change", f"{_range(result, change.earliest, change.latest)}, {claim}"))
    if result.settings.paper and result.change_index and change is result.changes[0]:
        paper = f"the paper's estimate is {_place(result, result.change_index)}"
        lines.append(_fact("" if change.index else "Change", paper))
    if not _only_column(result, change):
        lines += _facts_of("Moved", [f"{each.name} {movement(each)}" for each in change.moved])
    if rests_on_few(change):
        few = counted(change.after_count or 0, "value")
        lines.append(_fact("Size", f"the new level rests on only {few}, and may be far off"))
    return lines


def ignored_line(result: Result, change: Change) -> str:
    """Say that a change raised no alarm, and why."""
    reason = f" That is no alarm, since {change.reason}." if change.reason else ""
    return f"Ignored: {_change_sentence(result, change)}{reason}"


def _verdict(result: Result) -> list[str]:
    """Return the lines on each alarm and then on each ignored change, the newest first."""
    settings = result.settings
    lines = [line for change in reversed(result.changes) for line in _alarm_lines(result, change)]
    if not lines:
        monitored = result.n - settings.passed_over - settings.m
        count = f"{result.n:,}" if settings.steps else f"{monitored:,} monitored"
        lines.append(f"No alarm in {count} observations.")
    lines += [ignored_line(result, change) for change in reversed(result.ignored)]
    if not all(
        matters(change, settings.direction, settings.min_change) for change in result.changes
    ):
        lines.append("A change was judged by its size at the alarm, which has been revised since.")
    return lines


def _validity(result: Result, stretch: StretchSummary) -> str:
    """Say for how long alpha holds, and on what condition."""
    settings, until = result.settings, result.level_holds_until
    if until is None and result.is_doubtful:
        return "may not hold: see the caution"
    if until is None:
        return "holds for an unknown time: the table of limits does not cover this setting"
    if until <= stretch.earlier + settings.m:
        return "does not hold even up to n = 1.1 m with this threshold"
    if until == math.inf:
        span = "in each steady stretch" if result.changes and settings.restart else "for ever"
    elif settings.threshold.horizon is None:
        span = f"up to about n = {roughly(until)}"
    else:
        span = f"up to the horizon n = {until:,}"
    if result.past_horizon:
        span += ", which the series has passed"
    if result.is_doubtful:
        return f"may not hold: see the caution; it is set to last {span}"
    if settings.steepness:
        return f"holds {span}, approximately, by calibration"
    if settings.sigma.estimator:
        return f"is nominal: it is set to last {span}, and holds only for a very large m"
    return f"holds {span}, if m is large"


def _less_seasons(settings: Settings) -> str:
    cycle = f" in {settings.span}" if settings.span else ""
    return f"less the means of {settings.period:,} seasons{cycle}"


def _test_name(settings: Settings) -> str:
    if settings.paper:
        return "the paper's, but calibrated" if settings.steepness else "the paper's"
    if settings.steepness:
        return "calibrated"
    return "not calibrated" if settings.sigma.estimator else "with a known sigma"


def _facts_of_stretch(result: Result, stretch: StretchSummary) -> dict[str, str]:
    settings, earlier = result.settings, stretch.earlier
    detector = f"{settings.cell}, on the {settings.score}"
    if settings.variables.columns:
        detector += f" of {listed(settings.watched.columns, 10)}"
    if settings.plug_in:
        detector += " (plug-in form)"
    if settings.period:
        detector += f", {_less_seasons(settings)}"
    how = (
        ESTIMATORS[settings.sigma.estimator].description if settings.sigma.estimator else "as given"
    )
    if settings.steepness:
        how = "the latest of the calibrated estimates"
    sigma = f"{stretch.sigma:.6g}"
    if settings.has_vectors:
        sigma = f"a {settings.cell.dimension} by {settings.cell.dimension} covariance"
    error = f" (standard error {settings.threshold.se:.4f})" if settings.threshold.se else ""
    facts = {
        "Test": _test_name(settings),
        "Detector": detector,
        "Learning": f"{_range(result, earlier + 1, earlier + settings.m)} of {result.n:,}",
        "Sigma": f"{sigma}, {how}",
        "Threshold": f"{settings.threshold.value:.4f}{error}, from {settings.threshold.source}",
        "Maximum": f"{stretch.findings.maximum:.4f}",
        "Risk": f"alpha = {settings.alpha:g} {_validity(result, stretch)}",
    }
    if p_value := settings.p_value(stretch.findings.maximum):
        facts["p-value"] = f"{p_value.bound or ''} {p_value.value:.3g}".strip()
    if stretch.wild_count:
        facts["Outliers"] = (
            f"{counted(stretch.wild_count, 'wild value')} counted as less extreme, the last at "
            f"{_place(result, stretch.last_wild[0])}"
        )
    if settings.reason:
        facts["Choice"] = f"m = {settings.m:,}, since {settings.reason}"
    return facts


def _facts_of_steps(result: Result) -> dict[str, str]:
    """Return the facts of a `watch` that has the step detector, with L's if that has a say."""
    settings, risk = result.settings, f"alpha = {result.settings.alpha:g}"
    if result.stretch and not result.wanders_since:
        facts = _facts_of_stretch(result, result.stretch)
        facts["Test"] = "W for steps, and L for smaller shifts. The lines below are L's."
        if not result.is_doubtful and result.level_holds_until == math.inf:
            facts["Risk"] = f"{risk} in each steady stretch: by L's limit, and for W by simulation"
        return facts
    facts = {"Test": "W for steps. L, for smaller shifts, is still learning."}
    if settings.steps == W_ALONE:
        facts["Test"] = "W for steps"
    elif result.wanders_since:
        facts["Test"] = f"W for steps, and since {_place(result, result.wanders_since)} not L"
        facts["Wander"] = (
            "L found a shift there that a trend, a cycle or a slow wander could explain"
        )
    if settings.period and result.first_adjustments:
        facts["Values"] = _less_seasons(settings)
    return facts | {"Risk": f"{risk} or less in simulations of steady series; W has no proof"}


def _facts(result: Result) -> dict[str, str]:
    settings = result.settings
    if settings.steps:
        facts = _facts_of_steps(result)
    else:
        assert result.stretch
        facts = _facts_of_stretch(result, result.stretch)
    if settings.direction or settings.min_change:
        size = f"by at least {settings.min_change}" if settings.min_change else ""
        facts["Alarms"] = " ".join(filter(None, ["only for changes", settings.direction, size]))
    if settings.restart and not settings.steps:
        facts["Restart"] = "after every alarm; alpha is for each stretch, not for the whole series"
    return facts


def _fit_lines(result: Result) -> list[str]:
    """Return the coefficients of any regression, for each monitored column."""
    lines, fits = [], result.stretch.coefficients if result.stretch else []
    for column, fit in itertools.zip_longest(result.settings.variables.columns, fits):
        if fit:
            terms = listed([f"{term} {size:+.4g}" for term, size in fit.items()], MOST_TERMS)
            lines.append(_wrapped("Fit", f"for {column}: {terms}" if column else terms))
    return lines


def stop_lines(series: SeriesOutcome) -> list[str]:
    """Return the line on a series that has stopped, if it has."""
    if not (series.stop and series.result):
        return []
    last = _place(series.result, series.result.n)
    return [f"ALARM. The series has stopped: no value for {series.stop.silence}, since {last}."]


def news_of_one(series: SeriesOutcome, with_changes: bool) -> list[str]:
    """Return the lines on the alarms and cautions of one series that no earlier run has told."""
    if not (result := series.result):
        return []
    changes = result.new_changes if with_changes else []
    lines = [line for change in changes for line in _alarm_lines(result, change)]
    lines += stop_lines(series) if series.stop and series.stop.is_new else []
    return lines + [_wrapped("Caution", text) for text in series.new_cautions]


def summary(result: Result) -> str:
    """Return all that is to be said of one series."""
    if result.waiting:
        return "\n".join([result.waiting, *result.cautions])
    lines = _verdict(result)
    if result.learning_after is not None:
        lines += [learning_line(result), "The last stretch that was monitored:"]
    elif result.stretch and result.has_restarted and not result.settings.steps:
        lines.append(f"No alarm in the stretch from {_place(result, result.stretch.earlier + 1)}:")
    lines += [_fact(name, text) for name, text in _facts(result).items()]
    cautions = [_wrapped("Caution", text) for text in result.cautions]
    return "\n".join([*lines, *_fit_lines(result), *cautions])
