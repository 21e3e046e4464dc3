"""Whether a sample is far from normal. A normal one passes in all but about 1% of cases."""

import math

import numpy as np

from openend.method.learning.diagnostics import correlation

# A sample is flagged by a moment that is both large enough to matter, and so many standard errors
# from a normal sample's. The kurtosis needs more of those, since its estimate is skewed itself.
LEAST_SKEWNESS, LEAST_EXCESS_KURTOSIS, LEAST_CORRELATION = 0.3, 0.5, 0.1
ERRORS, ERRORS_OF_KURTOSIS = 3.3, 4
_FOR_L = (
    "L looks at stretches too short for a central limit theorem, so false alarms are far more "
    "likely than alpha. Give --parameter rank to watch the level, or else --detector T."
)


def standard_moment(x: np.ndarray, power: int) -> float:
    """Return a sample's skewness for the power 3, and its kurtosis for 4."""
    u = x - x.mean()
    return float(np.mean((u / u.std()) ** power)) if u.std() else 0.0


def is_skewed(x: np.ndarray) -> bool:
    """Tell whether a sample's skewness is above 1, and four standard errors from 0."""
    return abs(standard_moment(x, 3)) > max(1, 4 * math.sqrt(6 / x.size))


def normality_cautions(x: np.ndarray) -> list[str]:
    """Return a sentence if sums over short stretches of a learning sample are far from normal."""
    m = x.size
    skewness, excess = abs(standard_moment(x, 3)), standard_moment(x, 4) - 3
    negative = -correlation(x - x.mean())
    faults = {
        "is skewed": skewness > max(LEAST_SKEWNESS, ERRORS * math.sqrt(6 / m)),
        "has heavy tails": excess
        > max(LEAST_EXCESS_KURTOSIS, ERRORS_OF_KURTOSIS * math.sqrt(24 / m)),
        "is negatively correlated": negative > max(LEAST_CORRELATION, ERRORS / math.sqrt(m)),
    }
    found = " and ".join(fault for fault, applies in faults.items() if applies)
    return [f"The learning sample {found}. {_FOR_L}"] if found else []
