"""What a vine asks of the copula at one edge. Each `Unit` here has the shape ``(1, m)``."""

from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import Array, namespace_of
from gpucop._engines import Engine, Formula
from gpucop.copulas._base import Copula
from gpucop.copulas._numerics import TINY, Unit
from gpucop.copulas._pairs import evaluation
from gpucop.copulas._pairs.record import PairFamily, Recorded
from gpucop.copulas._pairs.rotation import REVERSED, UPRIGHT_LINES, transposed
from gpucop.copulas._replay import Nodes, traced


class Passed(NamedTuple):
    """An edge's h-functions at two points, and its log density there."""

    first_given_second: Unit
    second_given_first: Unit
    log_density: Array


def _off_the_ends(u: Unit) -> Unit:
    return Unit(*(namespace_of(part).maximum(part, TINY) for part in u))


class Link:
    """Any copula of a pair, through its general methods."""

    def __init__(self, pair: Copula) -> None:
        self._pair, self._exchanged = pair, pair._marginal((1, 0))

    def forward(self, engine: Engine, first: Unit, second: Unit) -> Passed:
        return Passed(
            self._level(self._exchanged, engine, second, first),
            self._level(self._pair, engine, first, second),
            self._pair._logpdf(engine, Unit.joined([first, second]))[None, :],
        )

    def backward(self, engine: Engine, first: Unit, level: Unit, is_both: bool) -> list[Unit]:
        """Find the second point at a `level` given the first, and with `is_both` the other
        h-function.
        """
        second = _off_the_ends(self._pair._extended(engine, first, level))
        return (
            [second, self._level(self._exchanged, engine, second, first)] if is_both else [second]
        )

    @staticmethod
    def _level(model: Copula, engine: Engine, given: Unit, point: Unit) -> Unit:
        return _off_the_ends(model._rosenblatt(engine, Unit.joined([given, point]))[1:, :])


class _IndependentLink(Link):
    def __init__(self) -> None:
        """Keep nothing, since independence needs no model."""

    def forward(self, engine: Engine, first: Unit, second: Unit) -> Passed:
        return Passed(first, second, 0.0)

    def backward(self, engine: Engine, first: Unit, level: Unit, is_both: bool) -> list[Unit]:
        return [level, first][: 1 + is_both]


def _forward(record: PairFamily, terms: Nodes, parameters: Nodes) -> Nodes:
    at = Unit(*terms[:2]), Unit(*terms[2:]), *parameters
    levels = record.given_second(*at), record.given_first(*at)
    return [*(part for level in levels for part in _off_the_ends(level)), record.log_density(*at)]


def forward_formula(record: PairFamily) -> Formula:
    """From u, 1 - u, v and 1 - v to the same four lines of h-functions, and the log density."""
    return traced(_forward, 4, len(record.parameters), record)


def _backward(record: PairFamily, is_both: bool, terms: Nodes, parameters: Nodes) -> Nodes:
    u, level = Unit(*terms[:2]), Unit(*terms[2:])
    v = _off_the_ends(evaluation.inverse_given_first(record)(u, level, *parameters))
    return [*v, *_off_the_ends(record.given_second(u, v, *parameters))] if is_both else [*v]


def backward_formula(record: PairFamily, is_both: bool) -> Formula:
    """From u and a level to v. With `is_both`, the h-function of u given v follows."""
    return traced(_backward, 4, len(record.parameters), record, is_both)


class RecordLink(Link):
    """An edge with a record, whose every step is one formula.

    A rotation only reorders its lines.
    """

    def __init__(self, record: PairFamily, recorded: Recorded) -> None:
        self._record, self._degrees = record, recorded.degrees
        self._parameters = np.array([recorded.parameters])

    def forward(self, engine: Engine, first: Unit, second: Unit) -> Passed:
        lines, order = [*first, *second], UPRIGHT_LINES[self._degrees]
        found = self._apply(engine, forward_formula(self._record), [lines[k] for k in order])
        levels = [found[order.index(k)] for k in range(4)]
        return Passed(Unit(*levels[:2]), Unit(*levels[2:]), found[4])

    def backward(self, engine: Engine, first: Unit, level: Unit, is_both: bool) -> list[Unit]:
        record = transposed(self._record) if self._degrees % 180 else self._record
        formula = backward_formula(record, is_both)
        of_first, of_second = (-1 if is_reversed else 1 for is_reversed in REVERSED[self._degrees])
        found = self._apply(engine, formula, [*first][::of_first] + [*level][::of_second])
        second = Unit(*found[:2][::of_second])
        return [second, Unit(*found[2:][::of_first])] if is_both else [second]

    def _apply(self, engine: Engine, formula: Formula, lines: list[Array]) -> list[Array]:
        values = engine.formula_values(
            formula, engine.xp.concat(lines)[None, ...], self._parameters
        )
        return [values[:, line, :] for line in range(len(formula.outputs))]


def link_of(pair: Copula) -> Link:
    if (recorded := pair._recorded) is None:
        return Link(pair)
    return _IndependentLink() if recorded.record is None else RecordLink(recorded.record, recorded)
