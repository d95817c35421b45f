"""The probabilities of the rows that are tied in both columns, on any engine."""

import numpy as np

from gpucop._censoring import formulas
from gpucop._censoring.formulas import FormulaSpec
from gpucop._censoring.packets import Packets, starts_of
from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._engines import Engine, costs
from gpucop.copulas._numerics import smoothed_rule, total

# A pair often has very few rectangles, and a corner may take a quadrature.
_PACKET = 16
# Below this, the rounding of four corners would swamp a rectangle's probability.
_SMALL_RECTANGLE = 1e-9
_NODES, _WEIGHTS = smoothed_rule(24)
_RECTANGLE_COST = costs.array_code(len(_NODES), arrays=20, passes=50)


class Rectangles:
    def __init__(
        self,
        engine: Engine,
        levels: HostArray,
        ends: HostArray,
        pair: HostArray,
        counts: HostArray,
        n_pairs: int,
    ) -> None:
        """The arguments are those of `CensoredRows`, for the rectangles alone."""
        self._engine, self.packets, size = engine, Packets(pair, n_pairs, _PACKET), len(levels)
        self._ends = self.packets.packed(levels[ends].reshape(4, -1))
        x, y = ends[[1, 1, 0, 0], 0], ends[[1, 0, 1, 0], 1]
        u, signs = levels[np.array([x, y])], np.array([[1.0], [-1], [-1], [1]])
        is_inner = ((u > 0) & (u < 1)).all(axis=0)
        # Neighbouring rectangles share corners, and each is evaluated once.
        keys, corner_of = np.unique(((pair * size + x) * size + y)[is_inner], return_inverse=True)
        self._corners = Packets(keys // size**2, n_pairs, _PACKET)
        corners = levels[np.array([keys // size % size, keys % size])]
        self._corner_terms = engine.asarray(self._corners.packed(corners))
        positions = np.zeros(is_inner.shape, np.int64)
        positions[is_inner] = self._corners.positions[corner_of]
        self._positions = engine.asarray(self.packets.packed(positions))
        # On the boundary of the square, every copula is the smaller coordinate.
        of_boundary = (signs * ~is_inner * u.min(axis=0)).sum(axis=0)
        factors = np.array([*(signs * is_inner), of_boundary])
        self._factors = engine.asarray(self.packets.packed(factors, counts))

    def masses(
        self, spec: FormulaSpec, pairs: HostArray, points: HostArray
    ) -> tuple[Array, HostArray]:
        """Return the terms of `spec.of_masses` for the packets of these pairs, by their corners.

        Also return the position in `pairs` that each packet belongs to.
        """
        engine, xp = self._engine, self._engine.xp
        corners, of_corners = self._corners.of_pairs(pairs)
        terms = xp.take(self._corner_terms, engine.asarray(corners), axis=0)
        formula = spec.formula(formulas.lines, 2, formulas.cdf)
        values = engine.formula_values(formula, terms, points[of_corners])
        values = xp.reshape(xp.permute_dims(values, (1, 0, 2)), (spec.n_lines, -1))

        packets, position = self.packets.of_pairs(pairs)
        starts = _PACKET * starts_of(self._corners.counts[pairs])[position]
        chosen, starts = engine.asarray(packets), engine.asarray(starts)
        factors = xp.take(self._factors, chosen, axis=0)
        places = xp.take(self._positions, chosen, axis=0) + starts[:, None, None]
        gathered = xp.take(values, xp.reshape(places, (-1,)), axis=1)
        parts = xp.reshape(gathered, (spec.n_lines, *places.shape)) * factors[:, :4, :]
        lines = xp.permute_dims(total([parts[:, :, k, :] for k in range(4)]), (1, 0, 2))
        mass, weights = lines[:, :1, :] + factors[:, 4:5, :], factors[:, 5:, :]
        found = xp.concat([mass, lines[:, 1:, :], weights], axis=1)
        if bool(xp.any(mass < _SMALL_RECTANGLE)):
            found = self._with_small_ones(spec, to_host(found), packets, points[position])
        return found, position

    def _with_small_ones(
        self, spec: FormulaSpec, found: HostArray, packets: HostArray, points: HostArray
    ) -> Array:
        """Integrate each small rectangle's conditional mass along its narrower side."""
        engine, is_small = self._engine, (found[:, 0] < _SMALL_RECTANGLE) & (found[:, -1] > 0)
        formula = spec.formula(formulas.weighted_lines, 5, formulas.conditional_mass)
        packet, lane = np.nonzero(is_small)

        def integrate(chunk: slice) -> HostArray:
            ends = self._ends[packets[packet[chunk]], :, lane[chunk]].T.reshape(2, 2, -1)
            widths = ends[1] - ends[0]
            start, *others = given_one_side(ends, widths.argmin(axis=0), end=0)[..., None]
            width = widths.min(axis=0)[:, None]
            terms = np.broadcast_arrays(start + width * _NODES, *others, width * _WEIGHTS)
            nodes = engine.asarray(np.stack(terms, axis=1))
            return to_host(engine.formula_sums(formula, nodes, points[packet[chunk]]))

        found[packet, :-1, lane] = engine.collect(integrate, len(packet), _RECTANGLE_COST)
        # The padding has no weight, but must stay finite.
        np.copyto(found[:, 0], 1.0, where=found[:, -1] == 0)
        return engine.asarray(found)


def given_one_side(ends: HostArray, side: HostArray, end: int) -> HostArray:
    """The terms of `conditional_mass`, given one `end` of each row's interval on its `side`.

    `ends` has the lower and the upper ends, by column, by row.
    """
    rows = np.arange(len(side))
    return np.array([ends[end, side, rows], *ends[:, 1 - side, rows], side])
