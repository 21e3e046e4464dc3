"""The kernel of W against a slow transcription of docs/background/steps.md."""

import math
import statistics

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import rankdata

from openend.monitoring.finders.steps import Steps

WINDOWS = 3, 4, 6, 8, 12, 18, 24, 36, 48, 72, 96, 144, 192, 288, 384


def wilcoxon(x, h):
    """Return the z of the last h values' rank sum, with no allowance for ties."""
    n = x.size
    return (rankdata(x)[-h:].sum() - h * (n + 1) / 2) / math.sqrt(h * (n - h) * (n + 1) / 12)


class Scale:
    def __init__(self, h):
        self.h, self.stride = h, math.ceil(h / 6)
        self.count = self.mean = self.square = self.record = 0.0
        self.centre = self.variance = self.freedom = self.growth = 0.0
        self.record_at = self.old_record = 0.0
        self.bursts = {sign: [[0.0, 0], [0.0, 0]] for sign in (-1, 1)}


class Twin:
    """W with the whole series at hand. Every level is computed afresh."""

    def __init__(self, x, alpha, is_alone):
        self.x, self.is_alone = list(x), is_alone
        self.bound = 12 + 2 * math.log(0.05 / alpha)
        self.scales = [Scale(h) for h in WINDOWS]
        self.gaps = self.gap_square = 0.0
        self.start, self.old, self.size = 0, 0.0, 0.0

    def level(self, k, h):
        if h > 36:
            return (self.level(k, h // 2) + self.level(k - h // 2, h // 2)) / 2
        return statistics.fmean(sorted(self.x[k - h : k])[h // 3 : h - h // 3])

    def learn(self, scale, k):
        h, level = scale.h, self.level
        before = level(k - h, h) - scale.centre / 3
        if k >= 3 * h:
            before = (level(k - h, h) + level(k - 2 * h, h)) / 2
        step = level(k, h) - before - scale.centre
        back = level(k, h) - level(k + h, h) + scale.centre / 1.5
        if step * back > 0:
            kept = scale.bursts[1 if step > 0 else -1]
            near = [burst for burst in kept if burst[0] and k - burst[1] <= 2 * h]
            burst = near[-1] if near else min(kept, key=lambda burst: burst[0])
            if min(abs(step), abs(back)) > burst[0]:
                burst[:] = min(abs(step), abs(back)), k
        limit = math.inf
        if self.start > max(k - 3 * h, 0):
            limit = 2 * math.sqrt(scale.variance)
        else:
            if abs(step) > scale.record:
                scale.old_record = scale.record if k - scale.record_at > 3 * h else scale.old_record
                scale.record, scale.record_at = abs(step), k
            if scale.variance and scale.count > 1:
                limit = 4 * math.sqrt(scale.variance)
        step, weight = np.clip(step, -limit, limit) + scale.centre, scale.stride / h
        scale.count = min(scale.count + weight, 100)
        scale.mean += (step - scale.mean) * weight / scale.count
        scale.square += (step**2 - scale.square) * weight / scale.count

    def blend(self, scale, smaller):
        ratio, borrowed = scale.h / smaller.h, min(8, smaller.freedom)
        predicted = smaller.variance * ratio**smaller.growth
        spread, scale.centre = max(scale.square - scale.mean**2, 0), smaller.centre * ratio
        if scale.count > 3 and scale.mean:
            pooled = (spread * scale.count + predicted * borrowed) / (scale.count + borrowed)
            trend = scale.mean * max(0, 1 - 18 * pooled / scale.count / scale.mean**2)
            if abs(trend) > abs(scale.centre) or scale.count > 8:
                scale.centre = trend
        scale.freedom = borrowed + 0.8 * scale.count
        own = spread + (scale.mean - scale.centre) ** 2
        scale.variance = (predicted * borrowed + own * 0.8 * scale.count) / scale.freedom
        scale.growth = smaller.growth
        if smaller.h > 1 and smaller.variance and scale.variance:
            seen = math.log(scale.variance / smaller.variance, ratio)
            scale.growth = np.clip(0.6 * smaller.growth + 0.4 * seen, -1, 1)

    def flat(self, first, k, slope):
        return np.array([self.x[i] + slope * (k - 1 - i) for i in range(first, k)])

    def dated(self, scale, first, k, old, new):
        """Return the count of values before the least-squares step from `old` to `new`."""
        variance = max(self.gap_square / 2, scale.variance * scale.h / 1.5)
        margin = abs(new - old) / 2 + 2 * math.sqrt(variance)
        flat = self.flat(first, k, scale.centre / (1.5 * scale.h))
        flat = np.clip(flat, min(old, new) - margin, max(old, new) + margin)

        def gain(j):
            rise = (flat[j:].mean() - flat[:j].mean()) * np.sign(new - old)
            return max(rise, 0) ** 2 * j * (flat.size - j)

        return first + max(range(1, flat.size), key=gain)

    def recovery(self, scale, k):
        h, since, slope = scale.h, k - self.start, scale.centre / (1.5 * scale.h)
        if not (self.size and h <= 12 and h + 2 <= since <= 400):
            return None
        old = self.old + slope * (since - 1)
        if abs(self.level(k, h) + slope * (h - 1) / 2 - old) >= abs(self.size) / 4:
            return None
        if 0.75 * abs(self.size) <= 4 * math.sqrt(scale.variance):
            return None
        flat = self.flat(max(self.start, k - 3 * h), k, slope)
        if -np.sign(self.size) * wilcoxon(flat, h) < 3:
            return None
        j = self.dated(scale, max(self.start, k - 3 * h), k, old + self.size, old)
        return j if k - j >= 8 else None

    def step(self, scale, k):
        h, start, slope = scale.h, self.start, scale.centre / (1.5 * scale.h)
        if k - 2 * h < start or scale.freedom < 2.5:
            return None
        before = 2 * h if k - 3 * h >= start else h
        old = statistics.fmean(self.level(end, h) for end in range(k - before, k, h))
        step = self.level(k, h) - old - slope * (h + before) / 2
        noise, sign, nu = math.sqrt(self.gap_square / 2), 1 if step > 0 else -1, scale.freedom
        bound = self.bound + 2.2 * math.log(k / h)
        variance = scale.variance * (1 + h / before) / 1.5
        student = step**2 / variance if variance else math.inf
        above = [each for each in self.scales if each.h >= h]
        burst = max(min(each.bursts[sign])[0] for each in above)
        if start and k - start < 8 * h:
            burst = max(burst, *(min(each.bursts[-sign])[0] / 2 for each in above))
        new = self.level(k, h) + slope * (h - 1) / 2
        if (
            abs(step) <= noise * max(36 / h, 1)
            or (nu - 1) ** 2 / (nu - 1.5) * math.log1p(student / nu) <= bound + 150 / k
            or abs(step) < 2 * max(scale.record, burst)
            or sign * (self.level(k, 3) + slope - new + step / 2) <= 0
        ):
            return None
        flat = self.flat(max(start, k - h - max(2 * h, 100)), k, slope)
        if sign * wilcoxon(flat, h) < math.sqrt(0.7 * bound):
            return None
        earlier = sorted(self.flat(max(start, k - h - 768), k - h, slope))
        deviation = (earlier[-1 - len(earlier) // 10] - earlier[len(earlier) // 10]) / 2.563
        rare = len(earlier) // 256
        is_seen = earlier[rare] <= new - slope * h <= earlier[-1 - rare]
        waits = not self.is_alone and deviation < 2 * noise
        waits &= not start or k - start > 400
        waits &= is_seen or abs(step) < 5 * deviation
        j = self.dated(scale, k - h - before, k, new - step, new)
        return j if k - j >= (32 if waits else 8) else None

    def is_ramp(self, scale, j, k):
        """Tell whether a line beats the step after j. If so, expect its slope from now on."""
        old_slope = scale.centre / (1.5 * scale.h)
        flat, place = self.flat(self.start, k, old_slope), np.arange(k - self.start)
        line = np.polyfit(place, flat, 1)
        by_step = sum(side.var() * side.size for side in np.split(flat, [j - self.start]))
        if np.sum((flat - np.polyval(line, place)) ** 2) >= by_step:
            return False
        for each in self.scales:
            spread = each.square - each.mean**2
            each.centre = each.mean = 1.5 * each.h * (old_slope + line[0])
            each.square, self.size = spread + each.mean**2, 0
        return True

    def take(self, k):
        """Return the count of values before a change that value k shows, and if it recovers."""
        if k >= 14:
            gap = (self.x[k - 13] - self.x[k - 14]) ** 2
            gap = min(gap, 16 * self.gap_square) if self.gaps > 10 and self.gap_square else gap
            self.gaps = min(self.gaps + 1, 1000)
            self.gap_square += (gap - self.gap_square) / self.gaps
        single = Scale(1)
        single.variance, single.freedom, single.growth = 0.75 * self.gap_square, self.gaps / 1.5, -1
        for smaller, scale in zip([single, *self.scales], self.scales, strict=False):
            if k % scale.stride == 0:
                if (late := k - max(scale.h, 12)) >= 2 * scale.h:
                    self.learn(scale, late)
                if k >= 2 * scale.h and self.gaps:
                    self.blend(scale, smaller)
        for scale in self.scales[3:] if k >= 20 else ():
            if k % scale.stride == 0:
                if j := self.recovery(scale, k):
                    return j, True
                if j := self.step(scale, k):
                    return None if self.is_ramp(scale, j, k) else (j, False)
        return None


def eventful(seed, n):
    """Return noise on a trend, with wander, spikes, outages and steps of many sizes."""
    rng, k = np.random.default_rng(seed), np.arange(n)
    x = rng.standard_t(rng.choice([3, 30]), n) + rng.choice([0, 0.02]) * k
    x += rng.choice([0, 0.3]) * rng.normal(size=n).cumsum()
    for at in rng.integers(30, n, n // 120):
        length = rng.choice([2, 6, 10, 25, 60, n])
        x[at : at + length] += rng.choice([-1, 1]) * rng.choice([1.5, 3, 6, 12, 40])
    return x


def detector(alpha=0.05, is_alone=True):
    steps = Steps(alpha)
    steps.work_alone(10**9 * is_alone)
    return steps


@pytest.mark.parametrize(
    ("seed", "n", "alpha", "is_alone"),
    [
        *((seed, 700, [0.05, 0.001][seed % 3 == 0], seed % 2) for seed in (0, 1, 2, 3, 4, 6, 7)),
        (8, 2000, 0.05, True),
        *(pytest.param(s, 2000, 0.05, s % 2, marks=pytest.mark.long) for s in range(9, 21)),
    ],
)
def test_the_kernel_matches_its_definition(seed, n, alpha, is_alone):
    x, steps = eventful(seed, n), detector(alpha, is_alone)
    found = {each.time: each.change for each in steps.update(x) if not each.revised_at}
    assert found
    twin = Twin(x, alpha, is_alone)
    for k in range(1, n + 1):
        j, is_recovery = twin.take(k) or (None, False)
        assert j == (found[k].index - 1 if k in found else None), k
        if j:  # The kernel is told the levels too.
            twin.start, twin.old = j, found[k].before
            for scale in twin.scales:
                scale.record = scale.old_record if scale.record_at > j else scale.record
            twin.size = 0 if is_recovery else found[k].after - found[k].before
    saved = steps.save()["scales"].reshape(len(WINDOWS), -1)
    expected = [[x.count, x.mean, x.square, x.record, x.centre, x.variance] for x in twin.scales]
    np.testing.assert_allclose(saved[:, :6], expected, rtol=1e-7, atol=1e-9)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.lists(st.integers(0, 2500), max_size=6))
def test_any_pieces_and_a_saved_state_give_the_same_changes(seed, cuts):
    x, steps, found = eventful(seed, 2500), detector(), []
    for piece in np.split(x, sorted(cuts)):
        found += steps.update(piece)
        steps = Steps.restore(steps.save())
    assert found == detector().update(x)


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (-1, 0), (1e12, 0), (1, 1e9)])
def test_the_dates_do_not_depend_on_the_units(scale, offset):
    x = eventful(3, 1500)
    dates = [
        [(each.time, each.change.index, each.change.earliest) for each in detector().update(y)]
        for y in (x, scale * x + offset)
    ]
    assert dates[0] == dates[1]


def test_the_state_is_bounded():
    steps, sizes = detector(), []
    for n in (2000, 50_000):
        steps.update(np.random.default_rng(n).normal(size=n))
        sizes.append([np.size(part) for part in steps.save().values()])
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize("size", [1.5, 3, 8])
def test_the_interval_covers_the_date(size):
    covered = []
    for seed in range(200):
        x = np.random.default_rng([1, seed]).normal(size=700) + size * (np.arange(700) >= 500)
        changes = [each.change for each in detector().update(x)]
        covered += [change.earliest <= 501 <= change.latest for change in changes[:1]]
    assert len(covered) > 180
    assert np.mean(covered) >= 0.92
