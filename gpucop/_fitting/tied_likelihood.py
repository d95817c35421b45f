"""A record's likelihood of all pairs of columns, with ties as intervals, and its errors."""

import numpy as np

from gpucop._censoring.formulas import FormulaSpec
from gpucop._censoring.pairs import FLAT_LIKELIHOOD, Block, CensoredPairs
from gpucop._core.arrays import HostArray
from gpucop._fitting.influence import solved
from gpucop._fitting.maxima import Likelihood, Maximum
from gpucop._fitting.space import Space
from gpucop.copulas._pairs.record import PairFamily


class TiedLikelihood(Likelihood):
    def __init__(self, record: PairFamily, space: Space, data: CensoredPairs) -> None:
        super().__init__(space, data.n)
        self._data, self._law, self._p = data, FormulaSpec(record), len(record.parameters)

    def heights(self, members: HostArray, parameters: HostArray) -> HostArray:
        return self._data.sums(self._law, members, self.space.points(parameters))[:, 0]

    def steps(self, members: HostArray, points: HostArray) -> HostArray:
        spec = self._law._replace(n_moving=self._p, has_hessian=True)
        return self._data.sums(spec, members, points)

    def of_rows(self, parameters: HostArray) -> HostArray:
        points = self.space.points(parameters)

        def of_block(block: Block) -> HostArray:
            return np.asarray(block.rows.evaluate(self._law, points[block.owners])[0, block.row_of])

        return self._data.by_member(np.concatenate(self._data.map_blocks(of_block)))

    def settled(self, members: HostArray, parameters: HostArray) -> Maximum:
        """Move an estimate to a limit if the likelihood is flat up to it, since a search stalls
        there.
        """
        (low, high), independent = self.space.limits, self.space.independent
        found, height = parameters.copy(), self.heights(members, parameters)
        middle = np.where(np.isnan(independent), (low + high) / 2, independent)
        for place, limits in enumerate(np.transpose(np.where(found > middle, high, low))):
            moved = np.where(np.arange(self._p) == place, limits[:, None], found)
            at_limit = self.heights(members, moved)
            is_flat = at_limit >= height - FLAT_LIKELIHOOD
            found[is_flat], height[is_flat] = moved[is_flat], at_limit[is_flat]
        return found, height

    def influence(self, parameters: HostArray, is_free: HostArray) -> HostArray:
        """Return the rows' influence on all pairs' score, over the pairs' total information."""
        data, spec = self._data, self._law._replace(n_moving=self._p)
        points = self.space.off_singularities(self.space.points(parameters))
        influence = np.zeros((*is_free.shape, self.n))

        def of_block(block: Block) -> tuple[HostArray, HostArray, HostArray]:
            block_points, is_used = points[block.owners], is_free[block.owners[block.rows.pair]].T
            # At a limit the derivatives may overflow, and they are not used.
            with np.errstate(over="ignore", invalid="ignore"):
                scores = np.where(is_used, block.rows.evaluate(spec, block_points)[1:], 0.0)
                pulls = data.influence(block, spec, block_points, scores).swapaxes(0, 1)
            members, firsts = np.unique(block.owners, return_index=True)
            products = [[block.sums(first * second) for first in scores] for second in scores]
            return members, np.add.reduceat(pulls, firsts), np.transpose(products)

        members, pulls, products = zip(*data.map_blocks(of_block), strict=True)
        for owners, part in zip(members, pulls, strict=True):
            influence[owners] += part
        information = data.by_member(np.concatenate(products))
        found = solved(information, influence, is_free[..., None])
        found *= self.n * self.space.slopes(points)[..., None]
        return np.where(is_free[..., None], found, np.nan)
