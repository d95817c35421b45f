"""A formula as array code. This defines what the compiled replays must give."""

import math
import operator
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, Namespace, device_of, join, namespace_of
from gpucop._core.tasks import split
from gpucop._engines.tracing.formula import Formula, Operations, replay

# About as many arrays as a formula with its derivatives holds at once, over the usual few.
_CROWDING = 8


def values(formula: Formula, terms: Array, parameters: Array, members: Array, block: int) -> Array:
    return _in_blocks(formula, terms, parameters, members, block, is_sum=False)


def sums(formula: Formula, terms: Array, parameters: Array, members: Array, block: int) -> Array:
    return _in_blocks(formula, terms, parameters, members, block, is_sum=True)


def _in_blocks(
    formula: Formula, terms: Array, parameters: Array, members: Array, block: int, is_sum: bool
) -> Array:
    """Take a few members at a time. Rows are cut by their number alone, so that sums repeat."""
    xp, n = namespace_of(terms), terms.shape[2]
    width = min(n, 2**16)
    parts = []
    for lines in split(members.shape[0], max(1, block // (_CROWDING * width))):
        chosen, pieces = xp.take(terms, members[lines], axis=0), []
        for rows in split(n, width):
            found = _evaluate(formula, chosen[:, :, rows], parameters[lines, :])
            pieces.append(xp.sum(found, axis=2, keepdims=True) if is_sum else found)
        whole = pieces[0] if len(pieces) == 1 else xp.concat(pieces, axis=2)
        parts.append(xp.sum(whole, axis=2) if is_sum else whole)
    return join(parts)


def _evaluate(formula: Formula, terms: Array, parameters: Array) -> Array:
    """``(members, outputs, n)``. Each array is dropped after its last use."""
    xp = namespace_of(terms)
    known = {node: terms[:, line, :] for line, node in enumerate(formula.terms)}
    known |= {node: parameters[:, place, None] for place, node in enumerate(formula.parameters)}
    operations, steps = _operations(xp, device_of(terms)), formula.member_steps + formula.row_steps
    last_use = {argument: step for step in steps for argument in step.arguments}
    with np.errstate(all="ignore"):
        for step in steps:
            replay([step], known, operations)
            for argument in {*step.arguments}.difference(formula.outputs):
                if last_use[argument] is step:
                    del known[argument]
    shape = terms.shape[0], terms.shape[2]
    return xp.stack([xp.broadcast_to(known[output], shape) for output in formula.outputs], axis=1)


def _operations(xp: Namespace, device: Any) -> Operations:
    same = ("exp", "expm1", "log", "log1p", "sqrt", "floor", "where")
    return {name: getattr(xp, name) for name in same} | {
        "constant": lambda value: xp.full((), value, dtype=xp.float64, device=device),
        "add": operator.add,
        "multiply": operator.mul,
        "negative": operator.neg,
        "reciprocal": lambda x: 1 / x,
        "less": operator.lt,
        "sinpi": lambda x: xp.sin(math.pi * xp.minimum(x, 1 - x)),
    }
