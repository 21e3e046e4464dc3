"""A monitor's findings, in words."""

import itertools
import math
import textwrap

from openend.method.changes.history import Change, Movement, rests_on_few
from openend.method.changes.relevance import matters
from openend.method.scores import Distribution
from openend.method.sigma.estimators import ESTIMATORS
from openend.monitoring.engine import Engine
from openend.reading.files import fields
from openend.text import counted, listed, printable, roughly, shown

MOST_TERMS = 50  # Of a regression, in a summary.


def _place(engine: Engine, k: int | None) -> str:
    label = engine.label(k)
    return f"observation {k}" if label is None else f"observation {k} ({shown(label)})"


def _range(engine: Engine, first: int | None, last: int | None) -> str:
    if first == last:
        return _place(engine, first)
    text, start, end = f"observations {first} to {last}", engine.label(first), engine.label(last)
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


def _only_column(engine: Engine, change: Change) -> Movement | None:
    is_one = len(change.moved) == 1 and not isinstance(engine.plan.score, Distribution)
    return change.moved[0] if is_one else None


def in_brief(engine: Engine, change: Change) -> str:
    """Say what a change was, without a subject."""
    if moved := _only_column(engine, change):
        return printable(f"{moved.name} {movement(moved)}")
    return printable(change.description or movement(change))


def what_changed(engine: Engine, change: Change, when: str = "") -> str:
    """Return a sentence on a change, without its full stop."""
    level = engine.plan.score.level_name
    if moved := _only_column(engine, change):
        return printable(f"The {level} of {moved.name} {movement(moved)}{when}")
    how = f": {printable(change.description)}" if change.description else ""
    return f"The {level} {movement(change)}{when}{how}"


def _change_sentence(engine: Engine, change: Change) -> str:
    label, when = shown(engine.label(change.index)), f"at {_place(engine, change.index)}"
    if fields.kind(label) == "date":
        when = f"on {label} (observation {change.index})"
    return f"{what_changed(engine, change, f' {when}')}."


def alarm_line(engine: Engine, change: Change) -> str:
    """Return the sentences on an alarm and its change."""
    alarm = f"ALARM at {_place(engine, change.alarm_index)}."
    return alarm if change.index is None else f"{alarm} {_change_sentence(engine, change)}"


def learning_line(engine: Engine) -> str:
    """Return the sentences on a restart that is still learning."""
    after, m = engine.learning_after or 0, engine.plan.m
    return (
        f"Learning afresh from observation {after + 1}, with {engine.n - after:,} of {m:,} values "
        f"so far. No alarm can be raised before observation {after + m + 1}."
    )


def _fact(name: str, text: str) -> str:
    return f"  {name:<10} {printable(text)}"


def _facts_of(name: str, texts: list[str]) -> list[str]:
    return [_fact("" if row else name, text) for row, text in enumerate(texts)]


def _wrapped(name: str, text: str) -> str:
    wrapper = textwrap.TextWrapper(100, _fact(name, ""), _fact("", ""), break_on_hyphens=False)
    return wrapper.fill(printable(text))


def _alarm_lines(engine: Engine, change: Change) -> list[str]:
    lines = [alarm_line(engine, change)]
    if change.index:
        claim = "with 95% confidence" if change.confidence else "roughly, since the data are skewed"
        lines.append(_fact("Change", f"{_range(engine, change.earliest, change.latest)}, {claim}"))
    if engine.change_index and change is engine.changes[0]:
        paper = f"the paper's estimate is {_place(engine, engine.change_index)}"
        lines.append(_fact("" if change.index else "Change", paper))
    if not _only_column(engine, change):
        lines += _facts_of("Moved", [f"{each.name} {movement(each)}" for each in change.moved])
    if rests_on_few(change):
        few = counted(change.after_count or 0, "value")
        lines.append(_fact("Size", f"the new level rests on only {few}, and may be far off"))
    return lines


def ignored_line(engine: Engine, change: Change) -> str:
    """Say that a change raised no alarm, because of its direction or its size."""
    return f"Ignored: {_change_sentence(engine, change)}"


def _verdict(engine: Engine) -> list[str]:
    """Return the lines on each alarm and then on each ignored change, the newest first."""
    lines = [line for change in reversed(engine.changes) for line in _alarm_lines(engine, change)]
    if not lines:
        monitored = engine.n - engine.plan.passed_over - engine.plan.m
        lines.append(f"No alarm in {monitored:,} monitored observations.")
    lines += [ignored_line(engine, change) for change in reversed(engine.ignored)]
    plan = engine.plan
    if not all(matters(change, plan.direction, plan.min_change) for change in engine.changes):
        lines.append("A change was judged by its size at the alarm, which has been revised since.")
    return lines


def _validity(engine: Engine) -> str:
    """Say for how long alpha holds, and on what condition."""
    plan, until = engine.plan, engine.level_holds_until
    if until is None and engine.is_doubtful:
        return "may not hold: see the caution"
    if until is None:
        return "holds for an unknown time: the table of limits does not cover this setting"
    if until <= engine.stretch.earlier + plan.m:
        return "does not hold even up to n = 1.1 m with this threshold"
    if until == math.inf:
        span = "for ever"
    elif plan.threshold.horizon is None:
        span = f"up to about n = {roughly(until)}"
    else:
        span = f"up to the horizon n = {until:,}"
    if engine.past_horizon:
        span += ", which the series has passed"
    if engine.is_doubtful:
        return f"may not hold: see the caution; it is set to last {span}"
    if plan.steepness:
        return f"holds {span}, approximately, by calibration"
    if plan.sigma.estimator and not plan.plug_in and plan.cell.definition.limit_code is not None:
        return f"holds {span}, if m is large (see --calibrate)"
    return f"holds {span}, if m is large"


def _facts(engine: Engine) -> dict[str, str]:
    plan, test, earlier = engine.plan, engine.stretch.test, engine.stretch.earlier
    detector = f"{plan.cell}, on the {plan.score}"
    if plan.variables.columns:
        detector += f" of {listed(plan.variables.columns, 10)}"
    if plan.plug_in:
        detector += " (plug-in form)"
    if plan.period:
        detector += f", less the means of {plan.period:,} seasons"
    how = ESTIMATORS[plan.sigma.estimator].description if plan.sigma.estimator else "as given"
    if plan.steepness:
        how = "the latest of the calibrated estimates"
    sigma = f"{test.sigma:.6g}"
    if plan.has_vectors:
        sigma = f"a {plan.cell.dimension} by {plan.cell.dimension} covariance"
    error = f" (standard error {plan.threshold.se:.4f})" if plan.threshold.se else ""
    facts = {
        "Detector": detector,
        "Learning": f"{_range(engine, earlier + 1, earlier + plan.m)} of {engine.n:,}",
        "Sigma": f"{sigma}, {how}",
        "Threshold": f"{plan.threshold.value:.4f}{error}, from {plan.threshold.source}",
        "Maximum": f"{test.findings.maximum:.4f}",
        "Level": f"alpha = {plan.alpha:g} {_validity(engine)}",
    }
    if p_value := plan.p_value(test.findings.maximum):
        facts["p-value"] = f"{p_value.bound or ''} {p_value.value:.3g}".strip()
    if plan.reason:
        facts["Choice"] = f"m = {plan.m:,}, since {plan.reason}"
    if plan.direction or plan.min_change:
        size = f"by at least {plan.min_change}" if plan.min_change else ""
        facts["Alarms"] = " ".join(filter(None, ["only for changes", plan.direction, size]))
    if plan.restart:
        facts["Restart"] = "after every alarm; alpha is for each stretch, not for the whole series"
    return facts


def _fit_lines(engine: Engine) -> list[str]:
    """Return the coefficients of any regression, for each monitored column."""
    lines = []
    for column, fit in itertools.zip_longest(engine.plan.variables.columns, engine.coefficients):
        if fit:
            terms = listed([f"{term} {size:+.4g}" for term, size in fit.items()], MOST_TERMS)
            lines.append(_wrapped("Fit", f"for {column}: {terms}" if column else terms))
    return lines


def summary(engine: Engine) -> str:
    """Return all that is to be said of one series."""
    lines = _verdict(engine)
    if engine.learning_after is not None:
        lines += [learning_line(engine), "The last stretch that was monitored:"]
    elif engine.has_restarted:
        lines.append(f"No alarm in the stretch from {_place(engine, engine.stretch.earlier + 1)}:")
    lines += [_fact(name, text) for name, text in _facts(engine).items()]
    cautions = [_wrapped("Caution", text) for text in engine.cautions]
    return "\n".join([*lines, *_fit_lines(engine), *cautions])
