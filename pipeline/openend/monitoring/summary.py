"""A monitor's findings, in words."""

import math
import textwrap
from typing import Any

from openend.method.parameters import OWN
from openend.method.sigma import ESTIMATORS
from openend.monitoring.history import Change
from openend.monitoring.outcome import Outcome
from openend.series import fields
from openend.text import printable


def _rough(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}" if number < 1e12 else f"{number:.0e}"


def shown(label: Any) -> str:
    """Return a label as text that is safe to print, without a time of midnight."""
    return printable(fields.spelled(label))


def _place(outcome: Outcome, k: int | None) -> str:
    label = outcome.label(k)
    return f"observation {k}" + ("" if label is None else f" ({shown(label)})")


def _range(outcome: Outcome, first: int | None, last: int | None) -> str:
    if first == last:
        return _place(outcome, first)
    ends = outcome.label(first), outcome.label(last)
    span = "" if any(end is None for end in ends) else f" ({' to '.join(map(shown, ends))})"
    return f"observations {first} to {last}{span}"


def levels(change: Change) -> tuple[str, ...]:
    """Return the levels that are known, with enough digits to show their difference."""
    known = [level for level in (change.before, change.after) if level is not None]
    if len(known) < 2 or not (gap := abs(known[1] - known[0])):
        return tuple(f"{level:.6g}" for level in known)
    decimals = 1 - math.floor(math.log10(gap))
    largest = max(map(abs, known))
    if decimals <= 6 and largest < 1e12:
        return tuple(f"{level:z.{max(decimals, 0)}f}" for level in known)
    digits = min(decimals + math.floor(math.log10(largest)), 16)
    return tuple(f"{level:.{max(digits, 1)}e}" for level in known)


def movement(change: Change) -> str:
    if change.before is None or change.after is None or change.before == change.after:
        return "changed"
    before, after = levels(change)
    return f"{'rose' if change.after > change.before else 'fell'} from {before} to {after}"


def alarm_line(outcome: Outcome, change: Change) -> str:
    alarm = f"ALARM at {_place(outcome, change.alarm_index)}."
    if change.index is None:
        return alarm
    influence, label = outcome.findings.settings.influence, outcome.label(change.index)
    subject = "influence function's mean" if influence.parameter == OWN else influence
    when = f"at {_place(outcome, change.index)}"
    if fields.kind(shown(label)) == "date":
        when = f"on {shown(label)} (observation {change.index})"
    return f"{alarm} The {subject} {movement(change)} {when}."


def _fact(name: str, text: str) -> str:
    return f"  {name:<10} {printable(text)}"


def _verdict(outcome: Outcome) -> list[str]:
    if not outcome.changes:
        return [f"No alarm in {outcome.n - outcome.findings.settings.m:,} monitored observations."]
    lines = []
    for number, change in enumerate(outcome.changes):
        lines.append(alarm_line(outcome, change))
        if change.index:
            interval = _range(outcome, change.earliest, change.latest)
            lines.append(_fact("Change", f"{interval}, with 95% confidence"))
        if outcome.change_index and not number:
            paper = f"the paper's estimate is {_place(outcome, outcome.change_index)}"
            lines.append(_fact("" if change.index else "Change", paper))
    return lines


def learning_line(outcome: Outcome) -> str:
    after, m = outcome.learning_after or 0, outcome.findings.settings.m
    return (
        f"Learning afresh from observation {after + 1}, with {outcome.n - after:,} of {m:,} values "
        f"so far. No alarm can be raised before observation {after + m + 1}."
    )


def horizon_warning(outcome: Outcome) -> str:
    found = outcome.findings
    settings, horizon = found.settings, found.settings.threshold.horizon
    if horizon is None:
        until = _rough(settings.level_holds_until or math.inf)
        passed = f"this threshold holds its level only up to about n = {until}"
    else:
        passed = f"the monitor has passed its horizon of {horizon:,}"
    return (
        f"{passed}, and the {'stretch' if outcome.earlier else 'series'} has {found.n:,} "
        "observations: beyond that point a false alarm is more likely than "
        f"alpha = {settings.alpha:g}; choose a longer horizon"
    )


def _validity(outcome: Outcome) -> str:
    settings, until = outcome.findings.settings, outcome.level_holds_until
    if until is None:
        return "holds for an unknown time: the table of limits does not cover this setting"
    if until == math.inf:
        return "holds for ever"
    passed = ", which the series has passed" if outcome.findings.past_horizon else ""
    if settings.threshold.horizon is not None:
        return f"holds up to the horizon n = {until:,}{passed}"
    if until <= outcome.earlier + settings.m:
        return "does not hold even up to n = 1.1 m with this threshold"
    return f"holds up to about n = {_rough(until)}{passed}"


def _facts(outcome: Outcome) -> dict[str, str]:
    found, earlier = outcome.findings, outcome.earlier
    settings, threshold = found.settings, found.settings.threshold
    form = " (plug-in form)" if settings.plug_in else ""
    form += f", less the means of {settings.period:,} seasons" if settings.period else ""
    how = ESTIMATORS[settings.estimator].description if settings.estimator else "as given"
    can_calibrate = settings.estimator and not settings.plug_in
    proviso = "if m is large" + (" (see --calibrate)" if can_calibrate else "")
    if settings.steepness:
        how, proviso = "the latest of the calibrated estimates", "approximately, by calibration"
    until = settings.level_holds_until
    level = _validity(outcome) + (f", {proviso}" if until and until > settings.m else "")
    error = f" (standard error {threshold.se:.4f})" if threshold.se else ""
    facts = {
        "Detector": f"{settings.cell}, on the {settings.influence}{form}",
        "Learning": f"{_range(outcome, earlier + 1, earlier + settings.m)} of {outcome.n:,}",
        "Sigma": f"{found.sigma:.6g}, {how}",
        "Threshold": f"{threshold.value:.4f}{error}, from {threshold.source}",
        "Maximum": f"{found.maximum:.4f}",
        "Level": f"alpha = {settings.alpha:g} {level}",
    }
    if p_value := found.p_value:
        facts["p-value"] = f"{p_value.bound or ''} {p_value.value:.3g}".strip()
    if settings.restart:
        facts["Restart"] = "after every alarm; alpha is for each stretch, not for the whole series"
    return facts


def summary(outcome: Outcome) -> str:
    lines = _verdict(outcome)
    if outcome.learning_after is not None:
        lines += [learning_line(outcome), "The last stretch that was monitored:"]
    elif outcome.earlier:
        lines.append(f"No alarm in the stretch from {_place(outcome, outcome.earlier + 1)}:")
    lines += [_fact(name, text) for name, text in _facts(outcome).items()]
    wrapper = textwrap.TextWrapper(100, _fact("Caution", ""), _fact("", ""), break_on_hyphens=False)
    return "\n".join([*lines, *(wrapper.fill(printable(text)) for text in outcome.cautions)])
