"""A formula as array code. This defines what the compiled replays must give."""

import functools
import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import (
    Array,
    HostArray,
    Namespace,
    device_of,
    join,
    namespace_of,
    to_device,
)
from gpucop._core.config import cached_for_each_engine
from gpucop._core.tasks import split
from gpucop._engines.tracing.formula import Formula, Operations, outputs_of, replay
from gpucop._engines.tracing.graph import Node
from gpucop._engines.tracing.loops import Loop

# About as many arrays as a formula with its derivatives holds at once, over the usual few.
_CROWDING = 8
# Each edge of a vine has its own tables, and each block of rows asks for all of them in turn.
_MOST_CACHED_MODELS = 4096


def values(formula: Formula, terms: Array, parameters: HostArray, block: int) -> Array:
    return _in_blocks(formula, terms, parameters, None, block, is_sum=False)


def sums(
    formula: Formula, terms: Array, parameters: HostArray, members: HostArray | None, block: int
) -> Array:
    return _in_blocks(formula, terms, parameters, members, block, is_sum=True)


def table_lines(formula: Formula, parameters: HostArray) -> list[HostArray]:
    """Compute the line of each of a formula's `entries`, as ``(members or 1, length)``."""
    if not formula.entries:
        return []
    arguments, requests = _requests(formula)
    found: dict[Node, HostArray] = {}
    with np.errstate(all="ignore"):
        values = outputs_of(arguments, [*parameters.T], _ON_THE_HOST)
        ones = np.ones(len(parameters))
        known = {node: ones * value for node, value in zip(arguments.outputs, values, strict=True)}
        for entries in requests:
            table = entries[0].value[0]
            table_arguments = [known[node] for node in entries[0].arguments]
            lines = table.compute([entry.value[1] for entry in entries], *table_arguments)
            found |= zip(entries, lines, strict=True)
    return [found[entry] for entry in formula.entries]


def packed_tables(formula: Formula, parameters: HostArray) -> tuple[HostArray, HostArray]:
    """Join the `table_lines` for a kernel: their numbers, and an int64 layout.

    For each line, the layout has its start, the distance between two members, and its length.
    """
    # Tables that take no argument are the same for all parameters.
    if not any(entry.arguments for entry in formula.entries):
        return _packed_for_one(formula, *[0.0] * parameters.shape[1])
    if len(parameters) == 1:
        return _packed_for_one(formula, *parameters[0].tolist())
    return _packed(formula, parameters)


@cached_for_each_engine(_MOST_CACHED_MODELS)
def _packed_for_one(formula: Formula, *parameters: float) -> tuple[HostArray, HostArray]:
    """Cache one model's tables, since all its chunks and the steps of a search reuse them."""
    return _packed(formula, np.array([parameters]))


def _packed(formula: Formula, parameters: HostArray) -> tuple[HostArray, HostArray]:
    numbers, layout, start = [np.zeros(1)], [], 1
    for line in table_lines(formula, parameters):
        layout += [start, line.shape[1] * (len(line) > 1), line.shape[1]]
        numbers.append(line.ravel())
        start += line.size
    return np.concatenate(numbers), np.array(layout or [0], np.int64)


@functools.cache
def _requests(formula: Formula) -> tuple[Formula, list[list[Node]]]:
    """Return the formula of the tables' arguments, and the entries that one call can compute."""
    requests: dict[tuple[Any, ...], list[Node]] = {}
    for entry in formula.entries:
        requests.setdefault((entry.value[0], entry.arguments), []).append(entry)
    arguments = dict.fromkeys(node for entry in formula.entries for node in entry.arguments)
    return Formula(arguments, formula.parameters, ()), list(requests.values())


def _in_blocks(
    formula: Formula,
    terms: Array,
    parameters: HostArray,
    members: HostArray | None,
    block: int,
    is_sum: bool,
) -> Array:
    """Take a few members at a time. Rows are cut by their number alone, so that sums repeat."""
    xp, n = namespace_of(terms), terms.shape[2]
    move = functools.partial(to_device, xp=xp, device=device_of(terms))
    width, parts = min(n, 2**16), []
    for some in split(len(parameters), max(1, block // (_CROWDING * width))):
        chosen = (
            terms[some, ...] if members is None else xp.take(terms, move(members[some]), axis=0)
        )
        lines = zip(formula.entries, map(move, table_lines(formula, parameters[some])), strict=True)
        operations, pieces = _operations(xp, device_of(terms), dict(lines)), []
        for rows in split(n, width):
            found = _evaluate(formula, chosen[:, :, rows], move(parameters[some]), operations)
            pieces.append(xp.sum(found, axis=2, keepdims=True) if is_sum else found)
        whole = pieces[0] if len(pieces) == 1 else xp.concat(pieces, axis=2)
        parts.append(xp.sum(whole, axis=2) if is_sum else whole)
    return join(parts)


def _evaluate(formula: Formula, terms: Array, parameters: Array, operations: Operations) -> Array:
    """Replay a formula as ``(members, outputs, n)``, and drop each array after its last use."""
    xp = namespace_of(terms)
    known = {node: terms[:, line, :] for line, node in enumerate(formula.terms)}
    known |= {node: parameters[:, place, None] for place, node in enumerate(formula.parameters)}
    steps = formula.member_steps + formula.row_steps
    last_use = {argument: step for step in steps for argument in step.arguments}
    with np.errstate(all="ignore"):
        for step in steps:
            replay([step], known, operations)
            for argument in {*step.arguments}.difference(formula.outputs):
                if last_use[argument] is step:
                    del known[argument]
    shape = terms.shape[0], terms.shape[2]
    return xp.stack([xp.broadcast_to(known[output], shape) for output in formula.outputs], axis=1)


def _operations(xp: Namespace, device: Any, lines: Mapping[Node, Array]) -> Operations:
    def run(loop: Loop, *arguments: Array) -> Array:
        count, table_lines = len(loop.body.outputs), [lines[entry] for entry in loop.entries]
        state: Sequence[Array] = arguments[:count]
        for place in reversed(range(table_lines[0].shape[1])):
            entries = (line[:, place, None] for line in table_lines)
            state = outputs_of(loop.body, [*state, *arguments[count:], *entries], operations)
        return state[0]

    same = ("exp", "expm1", "log", "log1p", "sqrt", "floor", "where")
    operations: Operations = {name: getattr(xp, name) for name in same} | {
        "constant": lambda value: xp.full((), value, dtype=xp.float64, device=device),
        "add": operator.add,
        "multiply": operator.mul,
        "multiply_add": lambda x, y, z: x * y + z,
        "negative": operator.neg,
        "reciprocal": lambda x: 1 / x,
        "less": operator.lt,
        "sinpi": lambda x: xp.sin(math.pi * xp.minimum(x, 1 - x)),
        "loop": run,
    }
    return operations


_ON_THE_HOST = _operations(np, "cpu", {})
