"""A kinetic tournament: the highest of many lines, at a position that only moves right.

Node 1 is the root, node i has children 2i and 2i + 1, and the leaves are the second half.
Invariant: a node holds the highest line below it, the leftmost of equals, as floating point
evaluates them, and that stays so at every position before the node's `expiry`.
"""

import numpy as np

from caws_dist.core.arrays import Array
from caws_dist.core.compiled import inline

NODE = np.dtype([("base", "f8"), ("slope", "f8"), ("expiry", "f8"), ("leaf", "i8")], align=True)
EMPTY = -1e300  # the base of a leaf without a line
# Lines closer than this share of their height may swap through rounding, so they are compared anew.
_ROUNDING = 1e-13


def create(leaves: int) -> Array:
    """A tournament of at least `leaves` empty leaves."""
    width = 1 << max(leaves - 1, 1).bit_length()
    tree = np.empty(2 * width, NODE)
    tree[:] = (EMPTY, 0, -np.inf, 0)
    tree["expiry"][width:] = np.inf
    tree["leaf"][width:] = np.arange(width)
    return tree


@inline
def height(tree: Array, at: float) -> float:
    """The height of the winning line."""
    value: float = tree[1].base + tree[1].slope * at
    return value


@inline
def _play(tree: Array, node: int, at: float) -> bool:
    """Decide a node from its children. Returns whether its parent can stay as it is."""
    first = np.uint64(2 * node)
    left, right = tree[first], tree[first + np.uint64(1)]
    left_height, right_height = left.base + left.slope * at, right.base + right.slope * at
    side = np.uint64(right_height > left_height)
    winner, loser = tree[first + side], tree[first + (side ^ np.uint64(1))]
    lead = abs(left_height - right_height) - _ROUNDING * abs(max(left_height, right_height))
    expiry = at + lead / max(loser.slope - winner.slope, 1e-300)
    if left.base == right.base and left.slope == right.slope:
        expiry = np.inf
    expiry = min(expiry, min(left.expiry, right.expiry))
    here = tree[np.uint64(node)]
    same: bool = (here.leaf == winner.leaf) & (here.base == winner.base) & (here.slope == winner.slope)
    lasts: bool = expiry >= here.expiry
    here.base, here.slope, here.leaf, here.expiry = winner.base, winner.slope, winner.leaf, expiry
    return same & lasts


@inline
def put(tree: Array, leaf: int, base: float, slope: float, at: float) -> None:
    """Replace a leaf's line."""
    node = len(tree) // 2 + leaf
    here = tree[np.uint64(node)]
    if here.base == base and here.slope == slope:
        return
    here.base, here.slope = base, slope
    while node > 1:
        node >>= 1
        if _play(tree, node, at):
            return


@inline
def advance(tree: Array, at: float) -> None:
    """Move to position `at`, deciding again each node that has expired, children first."""
    if tree[1].expiry > at:
        return
    node = 1
    while True:
        while tree[2 * node].expiry <= at or tree[2 * node + 1].expiry <= at:
            node = 2 * node + int(tree[2 * node].expiry > at)
        while True:
            _play(tree, node, at)
            if node == 1:
                return
            if node % 2 == 0 and tree[node + 1].expiry <= at:
                node += 1
                break
            node >>= 1
