"""The likelihood of a pair of columns, with each tie group as an interval.

With b rows below it, an untied value is the point (b + 1)/(n + 1), and a tie group of s rows is the
interval from b/n to (b + s)/n. A row of two columns is then a point, a segment or a rectangle. Its
likelihood is the copula's mean density there: the density itself, a difference of two conditional
distribution functions over the length, or the probability over the area.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpucop._censoring import formulas
from gpucop._censoring.formulas import FormulaSpec, conditional_mass, log_density
from gpucop._censoring.packets import Packets
from gpucop._censoring.rectangles import Rectangles, given_one_side
from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._engines import Engine, Formula


def censor(below: HostArray, sizes: HostArray) -> tuple[HostArray, HostArray]:
    """Return all levels, and where the ends of each of ``(columns, n)`` ranks are among them."""
    n = below.shape[1]
    levels = np.concatenate([np.arange(n + 1) / n, np.arange(1, n + 1) / (n + 1)])
    return levels, np.where(sizes > 1, [below, below + sizes], n + 1 + below.astype(np.int64))


class _Shape(NamedTuple):
    """The rows that are points, or those that are segments."""

    rows: HostArray
    packets: Packets
    terms: Array
    """On the engine. The last is the weight."""


class CensoredRows:
    """Rows of any pairs of columns. They are sorted by shape, and sent to the engine once."""

    def __init__(
        self,
        engine: Engine,
        levels: HostArray,
        ends: HostArray,
        pair: HostArray,
        counts: HostArray,
    ) -> None:
        """`ends` has places among the `levels`: lower and upper, by column, by row.

        `pair` says which pair each row belongs to, and ascends. `counts` says how often the row
        stands in the data.
        """
        self._engine, self._ends, self.pair, self._counts = engine, levels[ends], pair, counts
        is_tied, n_pairs = ends[0] != ends[1], int(pair[-1]) + 1
        self._widths = np.where(is_tied, self._ends[1] - self._ends[0], np.inf)
        self._log_sizes = np.log(np.where(is_tied, self._widths, 1)).sum(axis=0)
        self._log_size_sums = np.bincount(pair, counts * self._log_sizes)
        points, segments, rows = (np.flatnonzero(is_tied.sum(axis=0) == k) for k in range(3))
        # Each packet has a fixed cost, which long data spread over more rows.
        size = 16 if len(levels) < 512 else 32 if len(levels) < 4096 else 128

        def shape(rows: HostArray, terms: HostArray) -> _Shape:
            packets = Packets(pair[rows], n_pairs, size)
            return _Shape(rows, packets, engine.asarray(packets.packed(terms, counts[rows])))

        self._given_side = is_tied[0, segments].astype(int)
        self._points = shape(points, self._ends[0][:, points])
        self._segments = shape(
            segments, given_one_side(self._ends[..., segments], self._given_side, end=0)
        )
        self._rectangle_rows = rows
        self._rectangles = Rectangles(
            engine, levels, ends[..., rows], pair[rows], counts[rows], n_pairs
        )

    def sums(self, spec: FormulaSpec, pairs: HostArray, points: HostArray) -> HostArray:
        """Return each pair's log-likelihood at its point, and then its derivatives.

        A pair may be asked for several times.
        """
        found = np.zeros((len(pairs), spec.n_sums))
        found[:, 0] -= self._log_size_sums[pairs]
        # Where a mass vanishes the derivatives overflow, and a search turns back.
        with np.errstate(over="ignore", invalid="ignore"):
            for sums, position in self._of_packets(spec, pairs, points):
                for total, line in zip(found.T, to_host(sums).T, strict=True):
                    total += np.bincount(position, line, len(pairs))
        return found

    def _of_packets(
        self, spec: FormulaSpec, pairs: HostArray, points: HostArray
    ) -> Iterator[tuple[Array, HostArray]]:
        engine = self._engine
        for shape, formula in self._formulas(spec):
            packets, position = shape.packets.of_pairs(pairs)
            if len(packets):
                yield engine.formula_sums(formula, shape.terms, points[position], packets), position
        if self._rectangles.packets.counts[pairs].any():
            masses, position = self._rectangles.masses(spec, pairs, points)
            formula = spec.formula(formulas.of_masses, masses.shape[1])
            yield engine.formula_sums(formula, masses, points[position]), position

    def _formulas(self, spec: FormulaSpec) -> Iterator[tuple[_Shape, Formula]]:
        shapes = (self._points, formulas.of_points), (self._segments, formulas.of_segments)
        for shape, outputs in shapes:
            if len(shape.rows):
                yield shape, spec.formula(outputs, shape.terms.shape[1])

    def evaluate(self, spec: FormulaSpec, points: HostArray) -> HostArray:
        """Return each row's log-likelihood and its derivatives, as ``(lines, rows)``.

        `points` has one line for each pair.
        """
        found = np.empty((spec.n_sums, len(self.pair)))
        for shape, formula in self._formulas(spec):
            found[:, shape.rows] = self._values(formula, shape.packets, shape.terms, points)
        if len(rows := self._rectangle_rows):
            masses, _ = self._rectangles.masses(spec, np.arange(len(points)), points)
            formula = spec.formula(formulas.of_masses, masses.shape[1])
            found[:, rows] = self._values(formula, self._rectangles.packets, masses, points)
        found /= self._counts
        found[0] -= self._log_sizes
        return found

    def slopes_in_the_ends(self, spec: FormulaSpec, points: HostArray) -> HostArray:
        """Return the log-likelihood's slopes in the lower and upper ends, by column, by row.

        An untied value moves whole with its upper end. An end at 0 or 1 never moves, and gets 0.
        """
        spec, found = FormulaSpec(spec.family), np.zeros(self._ends.shape)
        if len(rows := self._points.rows):
            formula = spec.formula(formulas.slopes_in_the_terms, 3, log_density)
            found[1][:, rows] = self._values(formula, *self._points[1:], points)[1:]
        if len(rows := self._segments.rows):
            formula = spec.formula(formulas.slopes_in_the_terms, 5, conditional_mass)
            values, side = self._values(formula, *self._segments[1:], points), self._given_side
            slopes = formulas.over(values[0], values[1:4])
            found[1, side, rows], found[:, 1 - side, rows] = slopes[0], slopes[1:]
        if len(rows := self._rectangle_rows):
            packets = self._rectangles.packets
            formula = spec.formula(formulas.lines, 4, conditional_mass)
            masses, _ = self._rectangles.masses(spec, np.arange(len(points)), points)
            mass = packets.unpacked(to_host(masses))[0]
            # Moving an edge adds the conditional mass along that edge.
            for end, side in np.ndindex(2, 2):
                terms = given_one_side(self._ends[..., rows], np.full(len(rows), side), end)
                packed = self._engine.asarray(packets.packed(terms))
                (edge,) = self._values(formula, packets, packed, points)
                found[end, side, rows] = (2 * end - 1) * formulas.over(mass, edge)
        found += np.array([1, -1])[:, None, None] / self._widths
        return np.where((self._ends > 0) & (self._ends < 1), found, 0.0)

    def _values(
        self, formula: Formula, packets: Packets, terms: Array, points: HostArray
    ) -> HostArray:
        values = self._engine.formula_values(formula, terms, points[packets.owners])
        return packets.unpacked(to_host(values))
