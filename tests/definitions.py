"""Slow transcriptions of the paper's definitions. They share no code with the package."""

from fractions import Fraction

import numba
import numpy as np
from scipy.fft import dct
from scipy.signal import lfilter

POWERS = {"R": 1.5, "S": 2.5, "T": 2.0, "E": 1.0, "Q": 1.0}


def detectors(x, m):
    """Return the five detectors for k = m + 1, ..., n, from differences of means."""
    x = np.asarray(x, np.longdouble)
    x = x - x[0]
    out = {name: [] for name in "RSTEQ"}
    for k in range(m + 1, len(x) + 1):
        j = np.arange(m, k)
        head = np.cumsum(x[:k])[m - 1 : k - 1] / j
        tail = np.cumsum(x[:k][::-1])[::-1][m:k] / (k - j)
        cusum = j * (k - j) * np.abs(head - tail) / m**1.5
        out["R"].append(cusum.max())
        out["S"].append(cusum.sum() / m)
        out["T"].append(np.sqrt((cusum**2).sum() / m))
        out["E"].append(((k - j) * np.abs(head - tail)).max() / m**0.5)
        out["Q"].append((k - m) * abs(head[0] - tail[0]) / m**0.5)
    return {name: np.array(values, float) for name, values in out.items()}


def detector_l(x, m, slack=0):
    """Return L for k = m + 1, ..., n, from differences of means."""
    x, out = np.asarray(x, np.longdouble) - x[0], []
    for k in range(m + 1, len(x) + 1):
        j = np.arange(m, k)
        head = np.cumsum(x[:k])[m - 1 : k - 1] / j
        tail = np.cumsum(x[:k][::-1])[::-1][m:k] / (k - j)
        v = j * (k - j) / k**2
        z = np.maximum(k * v * np.abs(head - tail) - slack, 0) / np.sqrt(k * v)
        out.append((z / np.sqrt(1 + np.log(1 / (4 * v)) / 4)).max())
    return np.array(out, float)


def rank_scores(x, m):
    """Return each value's mid-rank in the learning sample, over m + 1."""
    return np.array([np.sum(x[:m] < v) + np.sum(x[:m] == v) / 2 + 0.5 for v in x]) / (m + 1)


def vector_detectors(x, m):
    """Return R and T for k = m + 1, ..., n of rows with the identity for their covariance."""
    x = np.asarray(x, np.longdouble)
    out = {"R": [], "T": []}
    for k in range(m + 1, len(x) + 1):
        j = np.arange(m, k)[:, None]
        head = np.cumsum(x[:k], axis=0)[m - 1 : k - 1] / j
        tail = np.cumsum(x[:k][::-1], axis=0)[::-1][m:k] / (k - j)
        g = j * (k - j) * (head - tail) / m**1.5
        lengths = np.sqrt((g**2).sum(axis=1) / x.shape[1])
        out["R"].append(lengths.max())
        out["T"].append(np.sqrt((lengths**2).sum() / m))
    return {name: np.array(values, float) for name, values in out.items()}


@numba.njit(fastmath=True)
def compiled_vector_r(x, m):
    """Return R of such rows by the quadratic definition, for long paths."""
    n, d = x.shape
    sums = np.zeros((d, n + 1))
    for c in range(d):
        sums[c, 1:] = np.cumsum(x[:, c])
    out, squares = np.empty(n - m), np.empty(n - m)
    for k in range(m + 1, n + 1):
        squares[: k - m] = 0
        for c in range(d):
            head, total = sums[c, m:k], sums[c, k]
            for i in range(k - m):
                squares[i] += (k * head[i] - (m + i) * total) ** 2
        out[k - m - 1] = np.sqrt(squares[: k - m].max() / d) / m**1.5
    return out


def exact_change_estimates(x, m, k):
    """Return R's and E's change estimates at k in rational arithmetic."""
    x = [Fraction(value) for value in x[:k]]
    gaps = {j: (k - j) * abs(sum(x[:j]) / j - sum(x[j:]) / (k - j)) for j in range(m, k)}
    return 1 + max(gaps, key=lambda j: j * gaps[j]), 1 + max(gaps, key=gaps.get)


def log_log(t):
    return np.sqrt(np.log(np.log(np.maximum(t, np.e**np.e))))


def threshold_function(cell, m, n):
    t = np.arange(m + 1, n + 1) / m
    ramp = np.maximum(((t - 1) / t) ** cell.gamma, 1e-10)
    h = 1
    if cell.weight and cell.weight.t:
        h = np.exp(np.interp(np.log(t), np.log(cell.weight.t), np.log(cell.weight.h)))
    elif cell.weight:
        h = log_log(t)
    return t ** (POWERS[cell.detector] + (cell.eta or 0)) * h * ramp


@numba.njit(fastmath=True)
def compiled_detectors(x, m):
    """Return rows R, S, T, E, Q by the quadratic definition, for long paths."""
    n = len(x)
    sums = np.concatenate((np.zeros(1), np.cumsum(x)))
    inverse = 1 / np.maximum(np.arange(n + 1.0), 1)
    out = np.empty((5, n - m))
    for k in range(m + 1, n + 1):
        # Non-negative floats order as their bit patterns do, and integer maxima vectorize.
        largest, widest, total, squares = 0, 0, 0.0, 0.0
        head, weights, index = sums[m:k], inverse[m:k], float(m)
        for i in range(k - m):
            j = index + i
            term = abs((k - j) * head[i] - j * (sums[k] - head[i]))
            largest = max(largest, np.float64(term).view(np.int64))
            widest = max(widest, np.float64(term * weights[i]).view(np.int64))
            total += term
            squares += term * term
        out[0, k - m - 1] = np.int64(largest).view(np.float64) / m**1.5
        out[1, k - m - 1] = total / m**2.5
        out[2, k - m - 1] = np.sqrt(squares) / m**2
        out[3, k - m - 1] = np.int64(widest).view(np.float64) / m**0.5
        out[4, k - m - 1] = (k - m) * abs(sums[m] / m - (sums[k] - sums[m]) / (k - m)) / m**0.5
    return out


def calibrated_sigmas(x, m, may_be_slow=False):
    """Return the calibrated sigma, and the variance of its logarithm, for k = m + 1, ..., n."""
    u = x - x[:m].mean()
    fast = lfilter([1 / 2], [1, -1 / 2], u)
    gaps = fast - lfilter([0, 1 / 4], [1, -3 / 4], fast)
    scale = np.cumsum(gaps**2) / np.arange(1, len(x) + 1)

    def estimate(n):
        block = next(2**p for p in range(60) if n // 2**p <= 2048)
        y = u[: n // block * block].reshape(-1, block).sum(axis=1) / np.sqrt(block)
        whole = of_blocks(y, block)
        gains = split_gains(y, -(-m // block), len(y))[:-7]
        if gains.size:
            sides = np.split(y, [-(-m // block) + gains.argmax()])
            about_two = of_blocks(np.concatenate([side - side.mean() for side in sides]), block)
            if gains.max() > 25 * about_two[0]:
                whole = min(whole, about_two)
        return whole[0] / scale[n - 1], whole[1]

    def of_blocks(y, block):
        y = y - y.mean()
        phi = 2 * (y[1:] @ y[:-1]) / (y[1:] @ y[1:] + y[:-1] @ y[:-1])
        phi = min(phi + (1 + 3 * phi) / len(y), 0.98)
        k = 2 + np.arange(min(round(1.4 * np.sqrt(len(y) * block)) - 1, 256))
        colour = np.abs(1 - phi * np.exp(1j * np.pi * k / len(y))) ** 2 / (1 - phi) ** 2
        powers = used = dct(y, norm="ortho")[k] ** 2 * colour
        for third in (len(k) // 3**p for p in range(1, 6) if may_be_slow and len(k) >= 4 * 3**p):
            error = np.sqrt(2 / third + 2 / (len(used) - third))
            if np.log(powers[:third].mean() / used[third:].mean()) > error:
                used = powers[:third]
        return used.mean(), 1 / (2 * len(used))

    dates = [m]
    while dates[-1] < len(x):
        dates.append(int(np.ceil(dates[-1] * np.sqrt(2))))
    estimates = np.array([estimate(n) for n in dates[:-1]])
    # Observation k uses the estimate before the last one made ahead of it.
    used = estimates[np.maximum(np.searchsorted(dates, np.arange(m + 1, len(x) + 1)) - 2, 0)]
    return np.sqrt(used[:, 0] * scale[m:]), used[:, 1]


def split_gains(x, m, k):
    """Return, for j = m, ..., k - 1, the fall in the sum of squares if x[:k] is split after j."""
    x = np.asarray(x[:k], np.longdouble)

    def squares(part):
        return ((part - part.mean()) ** 2).sum()

    whole = squares(x)
    return np.array([whole - squares(x[:j]) - squares(x[j:]) for j in range(m, k)], float)


def change(x, m, k, sigma):
    """Return the least-squares date at k, the ends of its interval, and the two means."""
    gains = split_gains(x, m, k)
    j = m + int(gains.argmax())
    before, after = np.mean(x[:j]), np.mean(x[j:k])
    growth = max(1, np.var(x[j:k], ddof=1) / np.var(x[:m])) if k - j > 1 else 1
    excess = max(0, np.std(x[:m]) - sigma)
    allowed = 7.35 * growth * sigma**2 + 2 * abs(after - before) * excess * np.sqrt(7.35 * growth)
    plausible = m + 1 + np.flatnonzero(gains >= gains.max() - allowed)
    return j + 1, plausible[0], plausible[-1], before, after


def whitened(x, covariance):
    """Return rows in the metric of a covariance, by its symmetric root."""
    values, vectors = np.linalg.eigh(covariance)
    return x @ vectors / np.sqrt(values) @ vectors.T


def vector_change(x, m, k, covariance):
    """Return the first row after the split of the first k that least squares prefers."""
    z = whitened(x[:k], covariance)

    def squares(j):
        return sum(((part - part.mean(axis=0)) ** 2).sum() for part in (z[:j], z[j:]))

    return min(range(m, k), key=squares) + 1
