"""The scale of L's term at a split, which the monitor and the Brownian limit share.

With v = j (k - j) / k^2, the term is |P_j - j mu_k| over sqrt(k v (1 + log(1 / (4 v)) / 4)). That
denominator is concave in j, so the largest term lies at a vertex of the convex hull of (j, P_j).
"""

from openend.kernels import portable
from openend.kernels.jit import inline


@inline
def raised(best: float, gap: float, k: float, v: float) -> float:
    """Return the square of a split's term if its gap is positive and that beats `best`."""
    # The logarithm is slow, and without it the term can only be larger.
    if gap <= 0 or gap * gap <= best * k * v:
        return best
    return max(best, gap * gap / (k * v * (1 - portable.log(4 * v) / 4)))
