"""Choosing by weight from a tree of partial sums.

A sum is always taken anew from its eight parts, so none drifts, whatever the range of weights.
`levels` says where each level begins, from the leaves up.
"""

from simulators.arrays import Floats, Ints
from simulators.native.intrinsics import offset
from simulators.native.jit import compiled, inlined
from simulators.sitegraph.memory import FANOUT


@inlined
def sum_of_group(w: Floats) -> float:
    return ((w[0] + w[1]) + (w[2] + w[3])) + ((w[4] + w[5]) + (w[6] + w[7]))


@inlined
def set_weight(tree: Floats, levels: Ints, depth: int, index: int, weight: float) -> None:
    """The top group is left to be summed by whoever needs the total."""
    for level in range(depth - 1):
        tree[levels[level] + index] = weight
        weight = sum_of_group(offset(tree, levels[level] + (index & -FANOUT)))
        index >>= 3
    tree[levels[depth - 1] + index] = weight


@inlined
def leaf_at(tree: Floats, levels: Ints, depth: int, target: float) -> int:
    """The leaf at `target` along the weights; -1 if rounding led past the end."""
    index = 0
    for level in range(depth - 1, -1, -1):
        group, child, running, below = offset(tree, levels[level] + FANOUT * index), 0, 0.0, 0.0
        for i in range(FANOUT):
            running += group[i]
            child += running <= target
            below = running if running <= target else below
        if child == FANOUT:
            return -1
        index, target = FANOUT * index + child, target - below
    return index


@compiled
def next_leaf(tree: Floats, levels: Ints, depth: int, index: int) -> int:
    """The first leaf from `index` on whose weight is not zero, or -1."""
    level = 0
    while levels[level] + index < levels[level + 1]:
        if tree[levels[level] + index] == 0.0:
            index += 1
            if index % FANOUT == 0 and level + 1 < depth:
                level, index = level + 1, index >> 3
        elif level:
            level, index = level - 1, index * FANOUT
        else:
            return index
    return -1
