"""A depth-first tree over which users each slot may have."""

from typing import NamedTuple, cast

import numpy as np

from baselines._solvers.dual.jit import kernel
from baselines._solvers.dual.problem import Problem
from femto_env._types import Floats, Ints

# Entries of `Tree.sizes`.
OPEN, CHANGES = range(2)

# NumPy scalars, since Numba compiles a function anew for each plain constant that it is passed.
ROOT, NONE = cast(int, np.int64(0)), cast(int, np.int64(-1))


class Tree(NamedTuple):
    """Open nodes, and the trail of changes that leads to the current one.

    A row of `nodes` is (slot, first, last, length of the trail at its parent). A row of `trail` is
    (slot, first, last) as they were. Each change bars a link, so the links bound both lengths.
    """

    nodes: Ints
    bounds: Floats
    trail: Ints
    sizes: Ints


@kernel
def new_tree(links: int) -> Tree:
    """An empty tree over this many links."""
    room = links + 2
    sizes = np.empty(2, np.int64)
    sizes[OPEN] = sizes[CHANGES] = 0
    return Tree(np.empty((room, 4), np.int64), np.empty(room), np.empty((room, 3), np.int64), sizes)


@kernel
def restrict(p: Problem, tree: Tree, slot: int, first: int, last: int) -> None:
    """Allow only the links `first:last` in a slot, until `undo`."""
    row = tree.trail[tree.sizes[CHANGES]]
    row[0], row[1], row[2] = slot, p.first[slot], p.last[slot]
    tree.sizes[CHANGES] += 1
    p.first[slot], p.last[slot] = first, last


@kernel
def undo(p: Problem, tree: Tree, changes: int) -> None:
    """Take back all but the first `changes` restrictions."""
    while tree.sizes[CHANGES] > changes:
        tree.sizes[CHANGES] -= 1
        row = tree.trail[tree.sizes[CHANGES]]
        p.first[row[0]], p.last[row[0]] = row[1], row[2]


@kernel
def push(tree: Tree, slot: int, first: int, last: int, bound: float) -> None:
    """Open a child of the current node."""
    row = tree.nodes[tree.sizes[OPEN]]
    row[0], row[1], row[2], row[3] = slot, first, last, tree.sizes[CHANGES]
    tree.bounds[tree.sizes[OPEN]] = bound
    tree.sizes[OPEN] += 1


@kernel
def branch(p: Problem, tree: Tree, slot: int, split: int, likely: int, bound: float) -> None:
    """Open the children on each side of the link `split`; the one with `likely` comes first."""
    first, last = p.first[slot], p.last[slot]
    if likely < split:
        push(tree, slot, split, last, bound)
    push(tree, slot, first, split, bound)
    if likely >= split:
        push(tree, slot, split, last, bound)


@kernel
def pop(p: Problem, tree: Tree) -> float:
    """Move to the newest open node, and return its parent's bound."""
    tree.sizes[OPEN] -= 1
    row = tree.nodes[tree.sizes[OPEN]]
    undo(p, tree, row[3])
    restrict(p, tree, row[0], row[1], row[2])
    return float(tree.bounds[tree.sizes[OPEN]])
