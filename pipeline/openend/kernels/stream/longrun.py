"""A long-run variance that is estimated afresh as a series grows, with a measure of its noise.

docs/background/calibration.md describes the method. Memory is bounded: the series is kept as at
most MOST_BLOCKS sums over blocks, whose length doubles when they run out.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from openend.kernels.jit import inline, kernel

MOST_BLOCKS = 2048
# With this growth between refreshes, the estimate in use rests on at least half of the data, and
# the total cost stays linear.
GROWTH = math.sqrt(2)
# From n values the estimate goes up to cosine COSINES sqrt(n), as long as half a wave spans several
# blocks. More cosines lessen the noise and raise the bias, and at this rate both vanish. The factor
# was chosen by simulation.
COSINES, MOST_COSINES = 1.4, MOST_BLOCKS // 8
LARGEST_PHI = 0.98  # The AR(1) factor would be unbounded near 1.
# The scale is followed through the gap between a fast and a slow moving average. These weights
# were chosen by simulation, to follow short dependence and yet forget a shift.
FAST, SLOW = 1 / 2, 1 / 4

# A squared gap is wild if it is so many times the variance of the middle 90% of the learning
# sample. On normal data a single value must lie about 9 sigma out for that.
WILD = 30
# A split is taken for a change, and left out of sigma, if it is so many standard errors. A lower
# bound gained little power in simulations, and cost some of the level.
CHANGE_Z = 5
FEWEST_AFTER = 8  # Blocks after that split. One large value at the end is no change.
# The lowest third of the cosines is used alone if its power exceeds the others' by so many standard
# errors, and so on while at least FEWEST_COSINES are left. The bound is low, since an estimate that
# is too small does more harm than one that is too noisy.
SLOW_Z, FEWEST_COSINES = 1.0, 4

# `gaps` is the sum of that gap's squares. An estimate is kept as `ratio`, which is sigma^2 over
# their mean at its date, and `noise`. It waits as `next_` until the following refresh.
# A squared gap above `wild_from` is added to `wild` too. `learned` is the learning sample's size,
# and `may_be_slow` is as in `estimate`.
TRACK = np.dtype(
    [
        *((name, np.int64) for name in ("n", "refresh_at", "block", "blocks", "pending")),
        *((name, float) for name in ("centre", "fast", "slow", "gaps", "pending_sum")),
        *((name, float) for name in ("ratio", "noise", "next_ratio", "next_noise")),
        *((name, float) for name in ("wild_from", "wild")),
        *((name, np.int64) for name in ("learned", "may_be_slow")),
    ]
)
SIGMA, NOISE = range(2)  # The rows of `track`'s output.


@inline
def _correlation(sums: np.ndarray, mean: float) -> float:
    """Return Burg's lag-1 correlation, raised by its usual bias."""
    cross = squares = 0.0
    for i in range(1, sums.size):
        earlier, later = sums[i - 1] - mean, sums[i] - mean
        cross += 2 * earlier * later
        squares += earlier * earlier + later * later
    phi = cross / squares if squares else 0.0
    return min(phi + (1 + 3 * phi) / sums.size, LARGEST_PHI)


@inline
def _slowest(powers: np.ndarray) -> int:
    """Return how many of the first cosines to use, given the sum of their powers up to each."""
    count, fewer = powers.size, powers.size // 3
    while fewer >= FEWEST_COSINES:
        low, others = (
            powers[fewer - 1] / fewer,
            (powers[count - 1] - powers[fewer - 1]) / (count - fewer),
        )
        if low > others * math.exp(SLOW_Z * math.sqrt(2 / fewer + 2 / (count - fewer))):
            count = fewer
        fewer //= 3
    return count


@kernel
def cosine_count(n: int) -> int:
    """Return K, the number of cosine transforms in an estimate from n values."""
    return max(1, min(round(COSINES * math.sqrt(n)) - 1, MOST_COSINES))


@kernel
def estimate(sums: np.ndarray, block: int, may_be_slow: bool) -> tuple[float, float]:
    """Return sigma^2 from sums over blocks of values, and the variance of its estimate's log sigma.

    It is the mean square of the cosine transforms 2 to K + 1, each carried to frequency zero by the
    spectrum of an AR(1). The first is left out, since that is where a change in mean would go.
    If the series `may_be_slow`, only the lowest of them are used where those have more power.
    """
    size, mean = sums.size, 0.0
    for value in sums:  # Loading numba's own mean would import scipy.linalg at every start.
        mean += value
    mean /= size
    count = cosine_count(size * block)
    # Each cosine is the real part of a point that turns by a fixed angle at every step.
    turns, points, totals = np.empty((2, count)), np.empty((2, count)), np.zeros(count)
    for k in range(count):
        angle = math.pi * (k + 2) / size
        turns[0, k], turns[1, k] = math.cos(angle), math.sin(angle)
        points[0, k], points[1, k] = math.cos(angle / 2), math.sin(angle / 2)
    cosines, sines, real, imaginary = turns[0], turns[1], points[0], points[1]
    for i in range(size):
        value = sums[i] - mean
        for k in range(count):
            x, y = real[k], imaginary[k]
            totals[k] += value * x
            real[k], imaginary[k] = x * cosines[k] - y * sines[k], x * sines[k] + y * cosines[k]
    phi, total = _correlation(sums, mean), 0.0
    for k in range(count):
        total += totals[k] ** 2 * (1 + 2 * phi * (1 - cosines[k]) / (1 - phi) ** 2)
        totals[k] = total  # From here on it holds the power of the first k + 1.
    if may_be_slow:
        count = _slowest(totals)
    return 2 * totals[count - 1] / (size * block * count), 1 / (2 * count)


@kernel
def estimate_without_change(
    sums: np.ndarray, block: int, learned: int, may_be_slow: bool
) -> tuple[float, float]:
    """Return `estimate`, but about two means if the series has clearly changed since `learned`.

    Otherwise a shift soon after learning would enter sigma, and hide itself for good.
    """
    size, total, before = sums.size, 0.0, 0.0
    for value in sums:
        total += value
    split, best, gap = 0, 0.0, 0.0
    for j in range(1, size - FEWEST_AFTER + 1):
        before += sums[j - 1]
        excess = before - j * total / size
        weight = size / (j * (size - j))
        if j * block >= learned and weight * excess**2 > best:
            split, best, gap = j, weight * excess**2, weight * excess
    whole, rest = estimate(sums, block, may_be_slow), sums.copy()
    for j in range(split):
        rest[j] -= gap
    about_two = estimate(rest, block, may_be_slow) if split else whole
    is_change = best > CHANGE_Z**2 * block * about_two[0]
    return about_two if is_change and 0 < about_two[0] < whole[0] else whole


@inline
def _keep(state: Any, sums: np.ndarray, value: float) -> None:
    state.pending_sum += value
    state.pending += 1
    if state.pending < state.block:
        return
    if state.blocks == MOST_BLOCKS:  # The pending sum becomes half of a longer block.
        for i in range(MOST_BLOCKS // 2):
            sums[i] = sums[2 * i] + sums[2 * i + 1]
        state.blocks, state.block = MOST_BLOCKS // 2, 2 * state.block
        return
    sums[state.blocks] = state.pending_sum
    state.blocks, state.pending, state.pending_sum = state.blocks + 1, 0, 0.0


@kernel
def track(x: np.ndarray, states: np.ndarray, sums: np.ndarray, out: np.ndarray) -> None:
    """Take observations; column i of out, if it has one, gets sigma and its noise for x[i].

    `states` is an array of one TRACK, and `sums` has room for MOST_BLOCKS.
    """
    state = states[0]
    for i in range(x.size):
        value = x[i] - state.centre
        state.fast += FAST * (value - state.fast)
        gap = state.fast - state.slow
        state.slow += SLOW * gap
        state.gaps += gap * gap
        if gap * gap > state.wild_from > 0:
            state.wild += gap * gap
        state.n += 1
        _keep(state, sums, value)
        scale = state.gaps / state.n
        if i < out.shape[1]:
            out[SIGMA, i], out[NOISE, i] = math.sqrt(state.ratio * scale), state.noise
        if state.n == state.refresh_at:
            variance, noise = estimate_without_change(
                sums[: state.blocks], state.block, state.learned, state.may_be_slow > 0
            )
            first = state.next_ratio == 0
            state.ratio = variance / scale if first else state.next_ratio
            state.noise = noise if first else state.next_noise
            if variance > 0:  # Blocks of a periodic series can all be equal.
                state.next_ratio, state.next_noise = variance / scale, noise
            state.refresh_at = math.ceil(GROWTH * state.n)


class SigmaTracker:
    """A sigma that is estimated afresh as values come, starting from a learning sample."""

    def __init__(self, learning: np.ndarray, may_be_slow: bool = False) -> None:
        self._states, self._sums = np.zeros(1, TRACK), np.zeros(MOST_BLOCKS)
        self._states["refresh_at"], self._states["block"] = learning.size, 1
        self._states["learned"], self._states["may_be_slow"] = learning.size, may_be_slow
        self._states["centre"] = learning.mean()
        cut = learning.size // 20
        self._states["wild_from"] = WILD * np.sort(learning)[cut : learning.size - cut].var()
        self.step(learning, np.empty((2, 0)))

    def step(self, x: np.ndarray, out: np.ndarray) -> None:
        track(x, self._states, self._sums, out)

    @property
    def sigma(self) -> float:
        state = self._states[0]
        return math.sqrt(state["ratio"] * state["gaps"] / state["n"])

    @property
    def state(self) -> Any:
        """Its TRACK."""
        return self._states[0]

    @property
    def wild_share(self) -> float:
        """The share of sigma^2 that comes from wild values."""
        state = self._states[0]
        return float(state["wild"] / state["gaps"]) if state["wild"] else 0.0

    def export(self) -> tuple[dict[str, float], np.ndarray]:
        fields = dict(zip(TRACK.names or (), self._states.item(), strict=True))
        return fields, self._sums[: self._states[0]["blocks"]].copy()

    @classmethod
    def restore(cls, fields: Mapping[str, float], sums: np.ndarray) -> "SigmaTracker":
        """Undo `export`. Raise ValueError on sizes that would send the kernel out of bounds."""
        if sums.shape != (fields["blocks"],) or not 1 < sums.size <= MOST_BLOCKS:
            raise ValueError("its calibration does not fit together")
        restored = cls(np.arange(2.0))
        restored._states[0] = tuple(fields[name] for name in TRACK.names or ())
        restored._sums[: sums.size] = sums
        return restored
