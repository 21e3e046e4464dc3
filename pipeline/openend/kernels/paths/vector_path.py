"""A path of several dimensions, with a box around the mu_j of each node of a path tree.

Steps, leaves and nodes are those of pathtree, by which each component is summarized in turn.
"""

from typing import NamedTuple

import numpy as np

from openend.kernels.jit import kernel
from openend.kernels.paths import pathtree
from openend.kernels.paths.pathtree import HIGH, LEAF, LOW, MASS, MEAN, SQUARES, PathTree
from openend.kernels.random import normals
from openend.kernels.sums import partial_sums

MEANS, SPREADS = range(2)  # The middle axis of `moments`.


class Summaries(NamedTuple):
    """A path's partial sums and their summaries. The first d components make a path of their own.

    sums[c, i] is component c of P at k = m + i. boxes[node, LOW or HIGH, c] bounds its mu_j under a
    node; the first leaf's box takes in j = m too. Over all points before a leaf, `masses` has the
    total of j^2, and `moments` by leaf and component the mean and the squared deviations of mu_j.
    """

    sums: np.ndarray
    boxes: np.ndarray
    masses: np.ndarray
    moments: np.ndarray
    steps: int


@kernel
def _copy_component(tree: PathTree, m: int, path: Summaries, component: int) -> None:
    nodes, before, boxes, moments = tree.nodes, tree.before, path.boxes, path.moments
    for node in range(1, nodes.shape[0]):
        boxes[node, LOW, component] = nodes[node, LOW]
        boxes[node, HIGH, component] = nodes[node, HIGH]
    node, first_mu = nodes.shape[0] // 2, tree.sums[0] / m
    while node:
        boxes[node, LOW, component] = min(nodes[node, LOW], first_mu)
        boxes[node, HIGH, component] = max(nodes[node, HIGH], first_mu)
        node //= 2
    for leaf in range((path.steps + LEAF - 1) // LEAF + 1):
        path.masses[leaf] = before[leaf, MASS]
        moments[leaf, MEANS, component] = before[leaf, MEAN]
        moments[leaf, SPREADS, component] = before[leaf, SQUARES]


class VectorPath:
    """Buffers for paths of m + steps values in each of so many components."""

    def __init__(self, m: int, steps: int, dimension: int) -> None:
        self._m, self._tree = m, pathtree.allocate(m, steps)
        nodes, leaves = len(self._tree.nodes), len(self._tree.before)
        self.summaries = Summaries(
            sums=pathtree.room_for_sums(steps, dimension),
            boxes=np.empty((nodes, 2, dimension)),
            masses=np.empty(leaves),
            moments=np.empty((leaves, 2, dimension)),
            steps=steps,
        )

    @staticmethod
    def bytes_needed(steps: int, dimension: int) -> int:
        """Return about how much memory a path takes, if steps is a power of 2."""
        return (12 + 10 * dimension) * steps

    def _sums(self, component: int) -> np.ndarray:
        return self.summaries.sums[component, : self.summaries.steps + 1]

    def _summarize(self, component: int) -> None:
        tree = self._tree._replace(sums=self._sums(component))
        pathtree.summarize(tree, self._m)
        _copy_component(tree, self._m, self.summaries, component)

    def draw(self, component: int, rng: np.random.Generator) -> None:
        """Take rng.standard_normal(m + steps) as one component."""
        normals.fill_sums(rng, self._m, self._sums(component))
        self._summarize(component)

    def load(self, component: int, x: np.ndarray) -> None:
        """Take m + steps finite float64 observations as one component."""
        partial_sums(x, self._m, self._sums(component))
        self._summarize(component)
