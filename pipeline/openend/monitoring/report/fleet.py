"""A run on several series, in words. It leads with what is new, and only counts the rest."""

import collections
import math
import re
import textwrap
from collections.abc import Iterable, Mapping

from openend.method.changes.change import Change
from openend.monitoring.report.summary import WIDTH, in_brief
from openend.monitoring.result import Result, SeriesOutcome
from openend.text import counted, listed, printable, shown

Fleet = Mapping[str, SeriesOutcome]
NAME_WIDTH, NAMES_SHOWN = 36, 3  # Names are padded up to this width, and so many are listed.
WORDS_OF_A_KIND = 6  # Remarks are alike if so many words at their start are, but for numbers.


def wrapped(text: str) -> list[str]:
    """Return a text as lines that fit the terminal."""
    return textwrap.wrap(printable(text), WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def _shown(name: str) -> str:
    return printable(name) or "(no name)"


def _size(result: Result, change: Change) -> float:
    """Return a change as a share of the larger level. Near zero, the noise counts as a level."""
    pairs = [(x.before, x.after) for x in change.moved] or [(change.before or 0, change.after or 0)]
    return max(abs(b - a) / (max(abs(a), abs(b)) + result.noise or 1) for a, b in pairs)


def by_urgency(fleet: Fleet) -> list[str]:
    """Return the names, with new alarms before earlier ones. Stops and large changes come first."""

    def key(name: str) -> tuple[bool, bool, float]:
        series = fleet[name]
        if not (result := series.result):
            return False, False, 0
        changes = result.new_changes if series.new_alarm else result.changes
        sizes = [_size(result, change) for change in changes]
        has_stopped = bool(series.stop and series.stop.is_new == series.new_alarm)
        return series.new_alarm, series.alarm, math.inf if has_stopped else max(sizes, default=0)

    return sorted(fleet, key=key, reverse=True)


def events(series: SeriesOutcome, only_new: bool = True) -> list[str]:
    """Say what each of a series' alarms was, the oldest first."""
    if not (result := series.result):
        return []

    def place(k: int | None) -> str:
        label = result.label(k)
        return f"observation {k}" if label is None else shown(label)

    texts = [
        f"{in_brief(result, change)} at {place(change.index or change.alarm_index)}"
        for change in (result.new_changes if only_new else result.changes)
    ]
    if series.stop and (series.stop.is_new or not only_new):
        texts.append(f"stopped: no value for {series.stop.silence}, since {place(result.n)}")
    return texts


def _alarm_lines(fleet: Fleet) -> list[str]:
    new = {name: texts for name in by_urgency(fleet) if (texts := events(fleet[name]))}
    if not new:
        return []
    count, width = sum(map(len, new.values())), min(max(map(len, map(_shown, new))), NAME_WIDTH)
    lines = [f"{counted(count, 'new alarm')} in {len(new):,} of {len(fleet):,} series:"]
    for name, texts in new.items():
        lines += [line for x in texts for line in wrapped(f"ALARM  {_shown(name):<{width}}  {x}")]
    return lines


def _grouped(heading: str, remarks: Iterable[tuple[str, str]]) -> list[str]:
    """Return a paragraph for each kind of remark on some series, with the first as the example."""
    kinds: dict[str, dict[str, str]] = collections.defaultdict(dict)
    for name, text in remarks:
        words = re.findall(r"[a-z]+", re.sub(r"^.*?, line \d+|'[^']*'", "", text.lower()))
        kinds[" ".join(words[:WORDS_OF_A_KIND])].setdefault(_shown(name), text)
    lines = []
    for texts in kinds.values():
        first, subject = next(iter(texts)), listed(list(texts), NAMES_SHOWN)
        if len(texts) > 1:
            subject = f"{len(texts):,} series ({subject}). For {first}"
        lines += wrapped(f"{heading} {subject}: {texts[first].rstrip('.')}.")
    return lines


def news(fleet: Fleet) -> list[str]:
    """Return the lines on the new alarms and cautions, and on every series that has an error."""
    errors = [(name, series.error) for name, series in fleet.items() if series.error]
    cautions = [(name, text) for name, series in fleet.items() for text in series.new_cautions]
    return _alarm_lines(fleet) + _grouped("Error in", errors) + _grouped("Caution on", cautions)


def _condition(series: SeriesOutcome) -> str | None:
    if series.new_alarm or series.error or not series.result:
        return None
    if series.stop:
        return "stopped"
    if series.n_missing and not series.n:
        return "without any value"
    if series.alarm:
        return "with earlier alarms"
    return "still learning" if series.result.waiting else "quiet"


def _count_of_the_rest(fleet: Fleet) -> list[str]:
    counts = collections.Counter(filter(None, map(_condition, fleet.values())))
    rest = ", ".join(f"{count:,} {condition}" for condition, count in counts.most_common())
    if not any(series.new_alarm for series in fleet.values()):
        text = f"No new alarm in {len(fleet):,} series{': ' if rest else ''}{rest}."
    else:
        text = f"The other series: {rest}." if rest else ""
    if old := sum(len(series.cautions) > len(series.new_cautions) for series in fleet.values()):
        text += f" Earlier cautions stand on {old:,}."
    return wrapped(text.strip())


def _chance(fleet: Fleet, is_family: bool) -> list[str]:
    """Say how many of the series may alarm by chance."""
    results = [series.result for series in fleet.values() if series.result]
    settings, total = results[0].settings, sum(result.settings.alpha for result in results)
    level = f"so up to {total:.2g} may alarm by chance (see --family)"
    if is_family:
        level = f"and {total:.3g} over the family"
        if settings.sigma.estimator and not settings.steepness:
            level += " if m is large (the paper's test)"
    each = "each stretch of each series" if settings.restart else "each series"
    text = f"alpha is {settings.alpha:.3g} for {each}, {level}."
    if doubtful := sum(result.is_doubtful for result in results):
        text += f" It may not hold for the {doubtful:,} whose learning sample drew a caution."
    return wrapped(text)


def report(fleet: Fleet, is_family: bool) -> list[str]:
    """Return the news, the count of the other series, and after a new alarm its chance."""
    has_new_alarm = any(series.new_alarm for series in fleet.values())
    chance = _chance(fleet, is_family) if has_new_alarm else []
    return news(fleet) + _count_of_the_rest(fleet) + chance
