"""A B+ tree over the running means mu_j that gives sum j |mu_j - mu| in O(log n) time.

tree[node, entry] holds a key, the sums of j and of j mu_j under the entry, and a child. In a leaf
an entry is one mu_j; elsewhere its key is the least key of its child. Entries are sorted by key.
tree[node, WIDTH] holds the node's number of entries, and tree[0, 0] is the header.
"""

import numpy as np

from openend.kernels.jit import inline, kernel

WIDTH = 16
KEY, SUM_J, SUM_P, CHILD = range(4)
# The header: the number of nodes, the two sums over everything, and the root. Leaves have no
# children, which their entries mark with 0.
NODES, ROOT = KEY, CHILD


def nodes_for(count: int) -> int:
    """Return a number of nodes that is enough for count keys: all but the root are half full."""
    return count // (WIDTH // 2 - 1) + 3


def plant(means: np.ndarray, m: int) -> np.ndarray:
    """Return the tree that inserting mu_m, mu_(m+1), ... in order gives."""
    tree = np.zeros((nodes_for(means.size), WIDTH + 1, 4))
    tree[0, 0, NODES], tree[0, 0, ROOT] = 2, 1
    _insert_all(tree, means, m)
    return tree


def means_of(tree: np.ndarray) -> np.ndarray:
    """Undo `plant`."""
    nodes = tree[1 : int(tree[0, 0, NODES])]
    used = np.arange(WIDTH + 1) < nodes[:, WIDTH, :1]
    entries = nodes[used & (nodes[:, :, CHILD] == 0)]
    return entries[np.argsort(entries[:, SUM_J]), KEY]


@inline
def _open_gap(tree: np.ndarray, node: int, position: int) -> None:
    size = int(tree[node, WIDTH, 0])
    for entry in range(size, position, -1):
        for field in range(4):
            tree[node, np.uint64(entry), field] = tree[node, np.uint64(entry - 1), field]
    tree[node, WIDTH, 0] = size + 1


@kernel
def _split(tree: np.ndarray, parent: int, position: int) -> None:
    """Move the upper half of a full child into a new node beside it."""
    full, new, half = int(tree[parent, position, CHILD]), int(tree[0, 0, NODES]), WIDTH // 2
    tree[0, 0, NODES] += 1
    for entry in range(half):
        for field in range(4):
            tree[new, entry, field] = tree[full, half + entry, field]
    _open_gap(tree, parent, position + 1)
    for place, node in ((position, full), (position + 1, new)):
        sum_j = sum_p = 0.0
        for entry in range(half):
            sum_j += tree[node, entry, SUM_J]
            sum_p += tree[node, entry, SUM_P]
        tree[node, WIDTH, 0] = half
        tree[parent, place, KEY], tree[parent, place, CHILD] = tree[node, 0, KEY], node
        tree[parent, place, SUM_J], tree[parent, place, SUM_P] = sum_j, sum_p


@inline
def insert(tree: np.ndarray, k: float, mu: float) -> float:
    """Add mu_k = mu, and return sum j |mu_j - mu|. The caller ensures room for the nodes."""
    node = int(tree[0, 0, ROOT])
    if tree[node, WIDTH, 0] == WIDTH:
        root = int(tree[0, 0, NODES])
        tree[0, 0, NODES], tree[0, 0, ROOT] = root + 1, root
        tree[root, WIDTH, 0], tree[root, 0, CHILD] = 1, node
        _split(tree, root, 0)
        node = root
    below_j = below_p = 0.0
    while True:
        size, entry = int(tree[node, WIDTH, 0]), 0
        inner = int(tree[node, 0, CHILD] > 0)
        while entry + inner < size and tree[node, np.uint64(entry + inner), KEY] <= mu:
            below_j += tree[node, np.uint64(entry), SUM_J]
            below_p += tree[node, np.uint64(entry), SUM_P]
            entry += 1
        if not inner:
            break
        if tree[int(tree[node, entry, CHILD]), WIDTH, 0] == WIDTH:
            _split(tree, node, entry)
            if tree[node, entry + 1, KEY] <= mu:
                below_j += tree[node, entry, SUM_J]
                below_p += tree[node, entry, SUM_P]
                entry += 1
        tree[node, entry, SUM_J] += k
        tree[node, entry, SUM_P] += k * mu
        node = int(tree[node, entry, CHILD])
    _open_gap(tree, node, entry)
    tree[node, entry, KEY], tree[node, entry, CHILD] = mu, 0.0
    tree[node, entry, SUM_J], tree[node, entry, SUM_P] = k, k * mu
    total = mu * (2 * below_j - tree[0, 0, SUM_J]) + (tree[0, 0, SUM_P] - 2 * below_p)
    tree[0, 0, SUM_J] += k
    tree[0, 0, SUM_P] += k * mu
    return max(total, 0.0)


@kernel
def _insert_all(tree: np.ndarray, means: np.ndarray, m: int) -> None:
    for i in range(means.size):
        insert(tree, float(m + i), means[i])
