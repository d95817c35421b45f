"""A family of subsets as a list of steps for `quadratic.py`.

The family's last three factors are a subset's tail, and the others its head. Each step forms one
head's product, and joins it to all seven tails in one pass.

Steps name squares of values by number: first one for each factor, then one of ones, then one for
each size of head from 2 on. Results count from 1, and what no subset wants goes to result 0.
"""

import weakref

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.subset_plan import SubsetPlan

TAIL_FACTORS = 3
TAILS = 2**TAIL_FACTORS - 1

# The fields of a step. A head of two or more factors is PARENT times FACTOR, and is stored as HEAD
# unless that is -1. A smaller one has the PARENT -1, and is at HEAD already.
PARENT, FACTOR, HEAD, HAS_TAILS, RESULTS = range(5)
FIELDS = RESULTS + 1 + TAILS

_known: weakref.WeakKeyDictionary[SubsetPlan, HostArray] = weakref.WeakKeyDictionary()


def steps_of(plan: SubsetPlan) -> HostArray:
    """int32 ``(steps, FIELDS)``, depth first from the empty head."""
    if plan not in _known:
        _known[plan] = _list_steps(plan)
    return _known[plan]


def _list_steps(plan: SubsetPlan) -> HostArray:
    """Walk the plan's tree. Each node is a head, or adds a tail to the step of its head."""
    sizes, factors, positions = plan.tree.T
    ones = len(plan.units)
    first_tail = ones - TAIL_FACTORS if ones >= TAIL_FACTORS else ones
    is_head = factors < first_tail
    step_of = np.where(is_head, np.cumsum(is_head), 0)
    tails = np.where(is_head, 0, 1 << np.maximum(factors - first_tail, 0))
    squares = np.where(sizes == 1, factors, ones + sizes - 1)
    parent_squares, is_parent = np.full(len(sizes), -1), np.zeros(len(sizes), bool)
    for size in range(2, sizes.max() + 1):
        # The tree is depth first, so a node's parent is the latest node that is one smaller.
        nodes, smaller = np.flatnonzero(sizes == size), np.flatnonzero(sizes == size - 1)
        parents = smaller[np.searchsorted(smaller, nodes) - 1]
        parent_squares[nodes], is_parent[parents] = squares[parents], True
        tails[nodes] |= tails[parents]
        step_of[nodes] = np.where(is_head[nodes], step_of[nodes], step_of[parents])
    steps = np.zeros((is_head.sum() + 1, FIELDS), np.int32)
    steps[:, PARENT] = np.r_[-1, parent_squares[is_head]]
    steps[1:, FACTOR] = factors[is_head]
    steps[:, HEAD] = np.r_[ones, np.where(is_parent, squares, -1)[is_head]]
    steps[step_of, RESULTS + tails] = positions + 1
    steps[:, HAS_TAILS] = steps[:, RESULTS + 1 :].any(axis=1)
    return steps
