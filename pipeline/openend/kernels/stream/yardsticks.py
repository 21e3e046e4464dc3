"""What steps a series ordinarily makes, over windows of each size. W measures a step by these.

The level of a window is its trimmed mean. A step is the level of the last h values less that of the
2 h before, and its yardstick is the deviation of the earlier steps. That is Allan's deviation, made
robust. docs/background/steps.md has the method.
"""

import math

import numpy as np

from openend.kernels.jit import inline, uncounted

WINDOWS = np.array([3, 4, 6, 8, 12, 18, 24, 36, 48, 72, 96, 144, 192, 288, 384])
STRIDES = -(-WINDOWS // 6)  # A window's level is taken every so many values.
# The level of a longer window is the mean of its halves' levels, two places earlier in WINDOWS.
LONGEST_SORTED = 36
LEVELS_KEPT, VALUES_KEPT = 32, 4 * 384
# Steps are learned at least so many values late, so that a change is judged before it is learned.
LAG = 12
MEMORY = 100  # Windows over which a scale's steps are averaged.
MEMORY_OF_GAPS = 1000
BORROWED = 8  # The weight, in windows, of what the next smaller scale predicts.
# In yardsticks, the most that a step counts for, and the most if it has been told as a change.
CLIP, CLIP_IF_TOLD = 4, 2
TREND_Z2 = 18  # A mean step counts as a trend only as far as its squared z exceeds this.
FALL, RISE = 0, 1

# One size of window. `count`, `mean` and `square` are of the steps learned, and `record` is the
# largest that was no change. A steady trend explains the step `centre`. The yardstick is the root
# of `variance`, with so many degrees of `freedom`. `growth` is that of log variance with log h: -1
# for independent values, and 1 for a random walk. A burst is a level that left and came back:
# `bursts` has the two largest in each direction, and `burst_ends` when they came. The record was
# last raised at `record_at`, by an event that found `old_record` standing.
SCALE = np.dtype(
    [
        *((name, float) for name in ("count", "mean", "square", "record")),
        *((name, float) for name in ("centre", "variance", "freedom", "growth")),
        *((name, float) for name in ("record_at", "old_record")),
        ("bursts", float, (2, 2)),
        ("burst_ends", float, (2, 2)),
        ("levels", float, LEVELS_KEPT),
    ]
)
# The count `n` of values, and the mean square of so many `gaps` between neighbours. The last change
# that was told follows `start` values.
SERIES = np.dtype(
    [("n", np.int64), ("gaps", float), ("gap_square", float), ("start", np.int64)], align=True
)


@inline
def level(scales: np.ndarray, i: int, k: int) -> float:
    """Return the level of the window of scale i that ends with value k."""
    return scales[i].levels[k // STRIDES[i] % LEVELS_KEPT]


@uncounted
def _trimmed_mean(values: np.ndarray, k: int, h: int, ordered: np.ndarray) -> float:
    """Return the mean of the middle third of the last h of k values. `ordered` is work space."""
    for count in range(h):
        x, place = values[(k - 1 - count) % VALUES_KEPT], count
        while place and ordered[place - 1] > x:
            ordered[place] = ordered[place - 1]
            place -= 1
        ordered[place] = x
    cut, total = h // 3, 0.0
    for place in range(cut, h - cut):
        total += ordered[place]
    return total / (h - 2 * cut)


@inline
def _note_burst(scale: np.void, k: int, h: int, step: float, back: float) -> None:
    """Keep a burst if it is among the two largest. One that ends soon after another is the same."""
    side = RISE if step > 0 else FALL
    place = 0 if scale["bursts"][side, 0] <= scale["bursts"][side, 1] else 1
    for other in range(2):
        if scale["bursts"][side, other] and k - scale["burst_ends"][side, other] <= 2 * h:
            place = other
    size = min(abs(step), abs(back))
    if size > scale["bursts"][side, place]:
        scale["bursts"][side, place], scale["burst_ends"][side, place] = size, k


@uncounted
def _learn_step(scales: np.ndarray, i: int, k: int, start: int) -> None:
    """Learn the step of the window that ends with value k. The next window has ended too."""
    scale, h = scales[i], WINDOWS[i]
    before = level(scales, i, k - h) - scale.centre / 3
    if k >= 3 * h:
        before = (level(scales, i, k - h) + level(scales, i, k - 2 * h)) / 2
    step = level(scales, i, k) - before - scale.centre
    back = level(scales, i, k) - level(scales, i, k + h) + scale.centre / 1.5
    if step * back > 0:
        _note_burst(scale, k, h, step, back)
    is_told = start > max(k - 3 * h, 0)
    if not is_told and abs(step) > scale.record:
        if k - scale.record_at > 3 * h:
            scale.old_record = scale.record
        scale.record, scale.record_at = abs(step), k
    if is_told or (scale.variance > 0 and scale.count > 1):
        limit = (CLIP_IF_TOLD if is_told else CLIP) * math.sqrt(scale.variance)
        step = min(max(step, -limit), limit)
    weight = STRIDES[i] / h
    scale.count = min(scale.count + weight, MEMORY)
    scale.mean += (step + scale.centre - scale.mean) * weight / scale.count
    scale.square += ((step + scale.centre) ** 2 - scale.square) * weight / scale.count


@uncounted
def _blend(scales: np.ndarray, i: int, gaps: float, gap_square: float) -> None:
    """Set a scale's yardstick from its own steps, and from what the next smaller scale predicts."""
    scale, smaller = scales[i], scales[max(i - 1, 0)]
    if i:
        ratio, growth = WINDOWS[i] / WINDOWS[i - 1], smaller.growth
        variance, freedom, centre = smaller.variance, smaller.freedom, smaller.centre
    else:  # Of independent values, a step over one value has 3 / 4 of a gap's variance.
        ratio, growth = float(WINDOWS[0]), -1.0
        variance, freedom, centre = 0.75 * gap_square, 2 / 3 * gaps, 0.0
    borrowed, predicted = min(BORROWED, freedom), variance * ratio**growth
    spread = max(scale.square - scale.mean**2, 0.0)
    scale.centre = centre * ratio
    if scale.count > 3 and scale.mean:
        pooled = (spread * scale.count + predicted * borrowed) / (scale.count + borrowed)
        own = scale.mean * max(0.0, 1 - TREND_Z2 * pooled / (scale.count * scale.mean**2))
        if abs(own) > abs(scale.centre) or scale.count > BORROWED:
            scale.centre = own
    seen = 0.8 * scale.count  # Neighbouring steps share values.
    own_variance = spread + (scale.mean - scale.centre) ** 2
    scale.freedom = borrowed + seen
    scale.variance = (predicted * borrowed + own_variance * seen) / scale.freedom
    scale.growth = growth
    if i and variance > 0 and scale.variance > 0:
        observed = math.log(scale.variance / variance) / math.log(ratio)
        scale.growth = min(max(0.6 * growth + 0.4 * observed, -1.0), 1.0)


@uncounted
def take(
    states: np.ndarray, scales: np.ndarray, values: np.ndarray, x: float, ordered: np.ndarray
) -> None:
    """Take the next value. `states` has one SERIES, and `values` is a ring of the last ones."""
    series = states[0]
    values[series.n % VALUES_KEPT] = x
    series.n += 1
    k = series.n
    if k >= LAG + 2:
        gap = (values[(k - LAG - 1) % VALUES_KEPT] - values[(k - LAG - 2) % VALUES_KEPT]) ** 2
        if series.gaps > 10 and series.gap_square > 0:
            gap = min(gap, CLIP**2 * series.gap_square)
        series.gaps = min(series.gaps + 1, MEMORY_OF_GAPS)
        series.gap_square += (gap - series.gap_square) / series.gaps
    for i in range(WINDOWS.size):
        h = WINDOWS[i]
        if k < h or k % STRIDES[i]:
            continue
        if h <= LONGEST_SORTED:
            now = _trimmed_mean(values, k, h, ordered)
        else:
            now = (level(scales, i - 2, k) + level(scales, i - 2, k - h // 2)) / 2
        scales[i].levels[k // STRIDES[i] % LEVELS_KEPT] = now
        if k - max(h, LAG) >= 2 * h:
            _learn_step(scales, i, k - max(h, LAG), series.start)
        if k >= 2 * h and series.gaps:
            _blend(scales, i, series.gaps, series.gap_square)
