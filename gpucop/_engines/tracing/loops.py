"""Loops inside a formula, over a table of numbers that the host computes for each member.

A graph has a fixed size, and a loop's length is that of its table. So one compiled formula serves a
series of any length, a quadrature rule of any order, and a polynomial in any number of variables.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines.tracing import graph
from gpucop._engines.tracing.formula import Formula, dependents, in_order
from gpucop._engines.tracing.graph import ZERO, Node, Operand, as_node

Differentiate = Callable[[Node], Node]


class Line(NamedTuple):
    """One of a table's lines of numbers."""

    number: int = 0
    order: int = 0
    """How often the line is differentiated in the table's first argument."""


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    name: str
    compute: Callable[..., Sequence[HostArray]]
    """From a list of `Line` and the ``(members,)`` arguments, each line as ``(members, length)``.

    One row serves all members. A member that needs fewer entries than another is padded with
    entries that change nothing.
    """
    usual_length: int
    """The typical number of entries, by which the cost of a loop is estimated."""

    @classmethod
    def constant(cls, name: str, *lines: HostArray) -> "Table":
        return cls(
            name, lambda wanted: [lines[line.number][None] for line in wanted], len(lines[0])
        )

    def entry(self, number: int = 0, *arguments: Operand, order: int = 0) -> Node:
        """The present entry of a line, inside a loop over this table. No argument holds a term."""
        return graph.interned("entry", tuple(map(as_node, arguments)), (self, Line(number, order)))

    def __repr__(self) -> str:
        return self.name


class Loop:
    """The value of a "loop" node, whose arguments are the first state and then the inputs.

    The terms of `body` are the state, the inputs and the `entries`, and it gives the next state.
    Entries are taken from the last to the first. The result is the first number of the state.
    """

    def __init__(
        self, body: Formula, entries: Sequence[Node], slope: Callable[[Differentiate], Node] | None
    ) -> None:
        self.body, self.entries, self._slope = body, tuple(entries), slope

    @property
    def usual_length(self) -> int:
        return int(self.entries[0].value[0].usual_length)

    def derivative(self, differentiate: Differentiate) -> Node:
        if self._slope is None:
            raise TypeError("A loop that was made by `repeat` has no derivative.")
        return self._slope(differentiate)

    def __repr__(self) -> str:
        return f"{self.body.key} over {[entry.value for entry in self.entries]}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Loop) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(self.body)


def repeat(
    table: Table,
    step: Callable[..., Sequence[Node]],
    start: Sequence[Operand],
    slope: Callable[[Differentiate], Node] | None = None,
) -> Node:
    """Replace the state by ``step(*state)`` once for each entry of the table."""
    state = [graph.symbol(f"state {place} of {table}") for place in range(len(start))]
    following = step(*state)
    nodes = in_order(following, state)
    entries = [node for node in nodes if node.operation == "entry" and node.value[0] is table]
    inner = dependents(nodes, [*state, *entries])
    # The arguments of the entries are inputs too, since the loop's value depends on them.
    used = [*(a for node in nodes if node in inner for a in node.arguments), *following]
    inputs = list(dict.fromkeys(node for node in used if node not in inner))
    loop = Loop(Formula(following, [*state, *inputs, *entries], ()), entries, slope)
    return graph.interned("loop", (*map(as_node, start), *inputs), loop)


def sum_over(table: Table, summand: Node) -> Node:
    if summand is ZERO:
        return ZERO
    return repeat(
        table, lambda total: [total + summand], [0], lambda d: sum_over(table, d(summand))
    )


def log_sum_over(table: Table, exponent: Node) -> Node:
    """``log Σ exp(exponent)``, without overflow. The largest exponent cancels, and so is held."""
    top = repeat(table, lambda top: [graph.maximum(top, exponent)], [-math.inf], lambda _: ZERO)
    return top + graph.log(sum_over(table, graph.exp(exponent - top)))


def series(table: Table, x: Node, *arguments: Operand, line: Line = Line()) -> Node:  # noqa: B008
    """``Σ a_k U_k(x)`` within [-1, 1], by Clenshaw's rule. The table comes from `series_table`."""
    coefficient, twice = table.entry(line.number, *arguments, order=line.order), 2 * x

    def slope(differentiate: Differentiate) -> Node:
        lines = line._replace(number=line.number + 1), line._replace(order=line.order + 1)
        moves = zip(lines, map(as_node, (x, *arguments)), strict=False)
        parts = (series(table, x, *arguments, line=at) * differentiate(by) for at, by in moves)
        return sum(parts, ZERO)

    def step(last: Node, earlier: Node) -> list[Node]:
        return [graph.multiply_add(twice, last, coefficient - earlier), last]

    return repeat(table, step, [0, 0], slope)


def series_table(
    name: str, coefficients: Callable[..., Sequence[HostArray]], usual_length: int
) -> Table:
    """Make the table of a `series`, in which line k has the series' derivative of order k.

    ``coefficients(orders, *arguments)`` gives a series for each of those orders of derivative in
    the first argument, in Chebyshev polynomials of the second kind.
    """

    def compute(wanted: Sequence[Line], *arguments: HostArray) -> list[HostArray]:
        orders = sorted({line.order for line in wanted})
        known = dict(zip(orders, coefficients(orders, *arguments), strict=True))
        return [
            functools.reduce(_differentiated, range(line.number), known[line.order])
            for line in wanted
        ]

    return Table(name, compute, usual_length)


def of_second_kind(first_kind: HostArray) -> HostArray:
    """Convert series along the last axis, by ``2 T_k = U_k - U_(k-2)``."""
    converted = first_kind / 2
    converted[..., 0] *= 2
    converted[..., :-2] -= first_kind[..., 2:] / 2
    return converted


def _differentiated(coefficients: HostArray, _: int) -> HostArray:
    """``U_k' = 2k U_(k-1) + 2(k - 2) U_(k-3) + ...``"""
    found = np.zeros(coefficients.shape)
    for parity in (0, 1):
        later = coefficients[:, parity + 1 :: 2]
        found[:, parity:-1:2] = np.cumsum(later[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(found * (2 * np.arange(1, coefficients.shape[1] + 1)))
