"""The step detector W: is the latest step larger than those that the series ordinarily makes?

docs/background/steps.md has the method, and the reason for each guard.
"""

import math

import numpy as np

from openend.kernels.jit import inline, kernel, uncounted
from openend.kernels.stream.yardsticks import (
    FALL,
    LONGEST_SORTED,
    RISE,
    STRIDES,
    VALUES_KEPT,
    WINDOWS,
    level,
    take,
)

SHORTEST = 8  # A step must have lasted so many values. A shorter one is a spike.
GROWTH_OF_BOUND = 2.2  # The bound on z^2 grows by so much with the logarithm of the windows seen.
YOUTH = 150  # The bound is higher by this over k, since few values hide how correlated they are.
LEAST_AREA = 36  # A step times its window must exceed so many noise deviations.
ROUNDING = 1e-13  # A step of under this share of the level is only an error of rounding.
TIMES_THE_RECORD = 2
TIMES_A_BURST = 2
# A series is mostly noise if so many earlier values have under MOST_OF_NOISE times the noise as
# their deviation. A step in such a series is left to L until it has lasted PATIENCE values, unless
# it has OBVIOUS deviations and leads beyond all but one in RARE of those values. Just after a
# change L is still learning, and nothing is left to it.
SPREAD_BEFORE, MOST_OF_NOISE, OBVIOUS, RARE, PATIENCE = 768, 2, 5, 256, 32
RANK_SHARE = 0.7  # Wilcoxon's z^2 must reach this share of the bound.
RANKED_BEFORE = 100  # It compares the window with at least so many earlier values.
# A recovery undoes this share of the last change, within so many values, and by so many yardsticks.
RECOVERED, RECOVERY_WITHIN, RECOVERY_Z = 0.75, 400, 4
LONGEST_FOR_RECOVERY, RECOVERY_RANK_Z = 12, 3
PLAUSIBLE = 7.35  # Dates whose deviance is within this of the best make a 95% interval (Siegmund).

# W alarms only after `quiet_until` values, and where z^2 exceeds the `bound` and its growth. After
# `alone_until`, it leaves small shifts to L. The last change that was told went from `old_level` by
# `size`, which is 0 if it cannot be undone.
JUDGE = np.dtype(
    [
        *((name, np.int64) for name in ("quiet_until", "alone_until")),
        *((name, float) for name in ("bound", "old_level", "size")),
    ]
)
# A step, as the counts of values before its best, its earliest and its latest date.
STEP = np.dtype(
    [(name, np.int64) for name in ("alarm", "best", "earliest", "latest", "window", "is_recovery")]
)


@inline
def slope_of(scales: np.ndarray, i: int) -> float:
    """Return the trend for each value that scale i has seen. Its step spans 1.5 h values."""
    return scales[i].centre / (1.5 * WINDOWS[i])


@kernel
def flattened(values: np.ndarray, first: int, k: int, slope: float) -> np.ndarray:
    """Return the values `first` + 1 to k, as a trend would make them at k."""
    flat = np.empty(k - first)
    for place in range(first, k):
        flat[place - first] = values[place % VALUES_KEPT] + slope * (k - 1 - place)
    return flat


@uncounted
def _wilcoxon(flat: np.ndarray, h: int) -> float:
    """Return Wilcoxon's z for the last h values against the others."""
    n, total = flat.size, 0
    for later in flat[n - h :]:
        for earlier in flat[: n - h]:
            total += (later > earlier) - (later < earlier)
    return total * math.sqrt(3 / (h * (n - h) * (n + 1)))


@kernel
def _must_wait(earlier: np.ndarray, new: float, step: float, noise: float) -> bool:
    """Tell whether a step to a new level is left to L at first, given the values before it."""
    ordered, tenth, rare = np.sort(earlier), earlier.size // 10, earlier.size // RARE
    deviation = (ordered[-1 - tenth] - ordered[tenth]) / 2.563  # As for normal values.
    is_unseen = not ordered[rare] <= new <= ordered[-1 - rare]
    is_obvious = is_unseen and abs(step) >= OBVIOUS * deviation
    return deviation < MOST_OF_NOISE * noise and not is_obvious


@kernel
def date(flat: np.ndarray, old: float, new: float, variance: float, steps: np.ndarray) -> None:
    """Date a step from an old level to a new one by least squares. `flat` ends at its alarm.

    Values far beyond either level are moved in. `variance` is the long-run one of single values.
    """
    n, step = flat.size, steps[0]
    margin = abs(new - old) / 2 + 2 * math.sqrt(variance)
    low, high, sign = min(old, new) - margin, max(old, new) + margin, math.copysign(1, new - old)
    sums, gains, total, best = np.empty(n), np.zeros(n), 0.0, 1
    for j in range(n):
        sums[j] = total
        total += min(max(flat[j], low), high) - old
    for j in range(1, n):
        gains[j] = max(sign * (total * j / n - sums[j]), 0.0) ** 2 * n / (j * (n - j))
        if gains[j] > gains[best]:
            best = j
    step.best = step.earliest = step.latest = step.alarm - n + best
    for j in range(1, n):
        if gains[best] - gains[j] < PLAUSIBLE * variance:
            step.earliest = min(step.earliest, step.alarm - n + j)
            step.latest = max(step.latest, step.alarm - n + j)


@uncounted
def _usual_burst(scales: np.ndarray, i: int, side: int) -> float:
    """Return the largest burst in one direction that has come twice, at scale i or above."""
    usual = 0.0
    for scale in scales[i:]:
        usual = max(usual, min(scale.bursts[side, 0], scale.bursts[side, 1]))
    return usual


@kernel
def _is_step(
    series: np.void,
    judge: np.void,
    scales: np.ndarray,
    i: int,
    values: np.ndarray,
    steps: np.ndarray,
) -> bool:
    """Tell whether scale i shows a step now, and if so, date it."""
    scale, h, k, start = scales[i], WINDOWS[i], series["n"], series["start"]
    before, old = h, level(scales, i, k - h)
    if k - 3 * h >= start:
        before, old = 2 * h, (old + level(scales, i, k - 2 * h)) / 2
    slope = slope_of(scales, i)
    step = level(scales, i, k) - old - slope * (h + before) / 2
    if (step * h) ** 2 <= max(LEAST_AREA, h) ** 2 * series["gap_square"] / 2:
        return False
    if abs(step) <= ROUNDING * abs(old):
        return False
    nu, bound = scale.freedom, judge["bound"] + GROWTH_OF_BOUND * math.log(k / h)
    student = step**2 / (scale.variance * (1 + h / before) / 1.5)
    if nu < 2.5 or (nu - 1) ** 2 / (nu - 1.5) * math.log1p(student / nu) <= bound + YOUTH / k:
        return False
    side, sign = (RISE, 1) if step > 0 else (FALL, -1)
    burst = _usual_burst(scales, i, side)
    if start and k - start < 8 * h:  # This may be the end of a burst the other way.
        burst = max(burst, _usual_burst(scales, i, 1 - side) / 2)
    if abs(step) < max(TIMES_THE_RECORD * scale.record, TIMES_A_BURST * burst):
        return False
    new = level(scales, i, k) + slope * (h - 1) / 2
    if sign * (level(scales, 0, k) + slope - (new - step / 2)) <= 0:  # It has ended already.
        return False
    shortest = SHORTEST
    if k > max(judge["alone_until"], start + RECOVERY_WITHIN if start else 0):
        earlier = flattened(values, max(start, k - h - SPREAD_BEFORE), k - h, slope)
        if _must_wait(earlier, new - slope * h, step, math.sqrt(series["gap_square"] / 2)):
            shortest = PATIENCE
    ranked = flattened(values, max(start, k - h - max(2 * h, RANKED_BEFORE)), k, slope)
    if sign * _wilcoxon(ranked, h) < math.sqrt(RANK_SHARE * bound):
        return False
    variance = max(series["gap_square"] / 2, scale.variance * h / 1.5)
    date(ranked[ranked.size - h - before :], new - step, new, variance, steps)
    return k - steps[0].best >= shortest


@kernel
def _is_recovery(
    series: np.void,
    judge: np.void,
    scales: np.ndarray,
    i: int,
    values: np.ndarray,
    steps: np.ndarray,
) -> bool:
    """Tell whether scale i shows that the last change is undone, and if so, date that."""
    h, k, start, size = WINDOWS[i], series["n"], series["start"], judge["size"]
    slope, variance = slope_of(scales, i), scales[i].variance
    old = judge["old_level"] + slope * (k - 1 - start)
    is_back = abs(level(scales, i, k) + slope * (h - 1) / 2 - old) < (1 - RECOVERED) * abs(size)
    if not is_back or RECOVERED * abs(size) <= RECOVERY_Z * math.sqrt(variance):
        return False
    flat = flattened(values, max(start, k - 3 * h), k, slope)
    if -math.copysign(1, size) * _wilcoxon(flat, h) < RECOVERY_RANK_Z:
        return False
    date(flat, old + size, old, max(series["gap_square"] / 2, variance * h / 1.5), steps)
    return k - steps[0].best >= SHORTEST


@kernel
def advance(
    states: np.ndarray,
    judges: np.ndarray,
    scales: np.ndarray,
    values: np.ndarray,
    x: np.ndarray,
    steps: np.ndarray,
) -> bool:
    """Take values of x until one shows a step, and tell whether one did. `steps` then has it.

    `states`, `judges` and `steps` hold one SERIES, JUDGE and STEP. A value takes O(1) time.
    """
    series, judge, step, ordered = states[0], judges[0], steps[0], np.empty(LONGEST_SORTED)
    for value in x:
        take(states, scales, values, value, ordered)
        step.alarm = k = series.n
        if k <= judge.quiet_until:
            continue
        since = k - series.start
        may_recover = judge.size != 0 and since <= RECOVERY_WITHIN
        for i in range(WINDOWS.size):
            step.window = h = WINDOWS[i]
            if h < SHORTEST or k % STRIDES[i]:
                continue
            if may_recover and h <= min(LONGEST_FOR_RECOVERY, since - 2):
                step.is_recovery = _is_recovery(series, judge, scales, i, values, steps)
                if step.is_recovery:
                    return True
            step.is_recovery = False
            if 2 * h <= since and _is_step(series, judge, scales, i, values, steps):
                return True
    return False
