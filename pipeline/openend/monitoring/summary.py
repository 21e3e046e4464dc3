"""A monitor's findings, in words."""

import math
import textwrap

from openend.method.sigma import ESTIMATORS
from openend.monitoring.findings import Findings
from openend.text import printable


def _rough(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}" if number < 1e12 else f"{number:.0e}"


def _place(found: Findings, k: int | None) -> str:
    label = found.label(k)
    return f"observation {k}" + ("" if label is None else f" ({printable(label)})")


def verdict(found: Findings) -> str:
    if not found.alarm_index:
        return f"No alarm in {found.n - found.settings.m:,} monitored observations."
    change = f" The change is estimated at {_place(found, found.change_index)}."
    return f"ALARM at {_place(found, found.alarm_index)}.{change if found.change_index else ''}"


def horizon_warning(found: Findings) -> str:
    settings, horizon = found.settings, found.settings.threshold.horizon
    if horizon is None:
        until = _rough(settings.level_holds_until or math.inf)
        passed = f"this threshold holds its level only up to about n = {until}"
    else:
        passed = f"the monitor has passed its horizon of {horizon:,}"
    return (
        f"{passed}, and the series has {found.n:,} observations: beyond that point a false "
        f"alarm is more likely than alpha = {settings.alpha:g}; choose a longer horizon"
    )


def _validity(found: Findings) -> str:
    until = found.settings.level_holds_until
    if until is None:
        return "holds for an unknown time: the table of limits does not cover this setting"
    if until == math.inf:
        return "holds for ever"
    passed = ", which the series has passed" if found.past_horizon else ""
    if found.settings.threshold.horizon is not None:
        return f"holds up to the horizon n = {until:,}{passed}"
    if until <= found.settings.m:
        return "does not hold even up to n = 1.1 m with this threshold"
    return f"holds up to about n = {_rough(until)}{passed}"


def summary(found: Findings) -> str:
    settings, threshold = found.settings, found.settings.threshold
    form = " (plug-in form)" if settings.plug_in else ""
    span = "" if found.labels is None else f" ({found.label(1)} to {found.label(settings.m)})"
    how = ESTIMATORS[settings.estimator].description if settings.estimator else "as given"
    proviso = "if m is large" + " (see --calibrate)" * bool(
        settings.estimator and not settings.plug_in
    )
    if found.tracker:
        how, proviso = "the latest of the calibrated estimates", "approximately, by calibration"
    until = settings.level_holds_until
    level = _validity(found) + (f", {proviso}" if until and until > settings.m else "")
    error = f" (standard error {threshold.se:.4f})" if threshold.se else ""
    facts = {
        "Detector": f"{settings.cell}, on the {settings.influence}{form}",
        "Learning": f"observations 1 to {settings.m}{span} of {found.n:,}",
        "Sigma": f"{found.sigma:.6g}, {how}",
        "Threshold": f"{threshold.value:.4f}{error}, from {threshold.source}",
        "Maximum": f"{found.maximum:.4f}",
        "Level": f"alpha = {settings.alpha:g} {level}",
    }
    if p_value := found.p_value:
        facts["p-value"] = f"{p_value.bound or ''} {p_value.value:.3g}".strip()
    lines = (f"  {key:<10} {printable(text)}" for key, text in facts.items())
    cautions = (
        textwrap.fill(
            printable(text),
            100,
            initial_indent="  Caution    ",
            subsequent_indent=" " * 13,
            break_on_hyphens=False,
        )
        for text in found.cautions
    )
    return "\n".join([verdict(found), *lines, *cautions])
