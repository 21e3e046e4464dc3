"""The dates of a change that remain plausible if the scores are skewed.

Least squares assumes a normal likelihood, so it dates the change just before the one or two large
scores that raised the alarm. Ranks give those no great weight, and nor does Bernoulli's likelihood
where most scores are equal.
"""

import numpy as np

from openend.method.ranks import mid_ranks, unusual


def _likelihood(hits: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return twice the Bernoulli log likelihood of so many hits, at its maximum."""
    misses = count - hits
    of_hits, of_misses = (each * np.log(np.maximum(each, 1) / count) for each in (hits, misses))
    return 2 * (of_hits + of_misses)


def likelihood_ratios(scores: np.ndarray) -> np.ndarray:
    """Return the likelihood ratio statistic of a split after 0, 1, ..., n - 1 of the scores."""
    n, j = scores.size, np.arange(1, scores.size)
    if (odd := unusual(scores)).mean() < 0.5:
        hits, total = np.cumsum(odd)[:-1], odd.sum(keepdims=True)
        split = _likelihood(hits, j) + _likelihood(total - hits, n - j)
        ratios = split - _likelihood(total, np.array(n))
    else:
        ratios = np.cumsum(mid_ranks(scores))[:-1] ** 2 * n / (j * (n - j))
    return np.append(0, ratios)
