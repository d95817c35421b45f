"""What follows from a family's record in any dimension: its limits, τ and ties."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from gpucop._censoring.law import PairLaw, slope_products
from gpucop._censoring.pairs import FLAT_LIKELIHOOD, Block, CensoredPairs
from gpucop._core.arrays import HostArray
from gpucop._engines import cpu_engine
from gpucop._fitting import search
from gpucop._fitting.family import Family, Fitted, Rows
from gpucop._fitting.space import Space
from gpucop.copulas import Copula
from gpucop.copulas._pairs import evaluation
from gpucop.copulas._pairs.record import KendallMap, PairFamily

# A limit that is found in two ways may differ by this share.
_ROUNDING = 1e-11


class RecordFamily(Family):
    def __init__(
        self, record: PairFamily, model: Callable[[list[float]], Copula], n: int, d: int
    ) -> None:
        super().__init__(n, d)
        self.record, self._model, self._space = record, model, Space(record.parameters)

    @property
    def n_parameters(self) -> int:
        return len(self.record.parameters)

    def labels(self, columns: Sequence[str]) -> list[str]:
        return [parameter.name for parameter in self.record.parameters]

    def model(self, parameters: HostArray) -> Copula:
        return self._model(parameters.tolist())

    @property
    def limits(self) -> HostArray:
        return self._space.limits

    def is_at_limit(self, parameters: HostArray) -> HostArray:
        low, high = self.limits + _ROUNDING * np.abs(self.limits) * np.array([[1], [-1]])
        return np.asarray((parameters <= low) | (parameters >= high))

    def strongest_tau(self, parameters: HostArray) -> HostArray:
        return np.abs(evaluation.kendall_tau(self.record, parameters))

    def _fitted(self, parameters: HostArray, log_likelihood: HostArray) -> Fitted:
        """Independence has a log-likelihood of exactly 0, which rounding would hide."""
        is_independent = (parameters == self._space.independent).any(axis=1)
        return Fitted.plain(parameters, np.where(is_independent, 0.0, log_likelihood))

    # Kendall's τ

    @property
    def _kendall(self) -> KendallMap:
        if self.record.kendall is None:
            raise ValueError(
                f"Kendall's τ does not decide the parameters of the {self.record.name} family. "
                "Fit it by its likelihood."
            )
        return self.record.kendall

    def _by_kendall(self, taus: HostArray) -> HostArray:
        tau, ends = taus.mean(axis=1, keepdims=True), self._kendall.tau(self.limits[:, 0])
        theta = self._kendall.theta(np.clip(tau, ends.min(), ends.max()))
        return np.asarray(np.clip(theta, *self.limits))

    def _starts(self, taus: HostArray) -> HostArray:
        """``(members, k, p)``"""
        if self.record.start:
            return np.asarray(np.clip(self.record.start(taus.mean(axis=1)), *self.limits))
        if self.record.kendall:
            return self._by_kendall(taus)[:, None]
        return np.tile(self._space.middle(), (len(taus), 1, 1))

    def by_taus(self, parameters: HostArray, of_taus: Iterable[HostArray]) -> HostArray:
        mean = sum(part.sum(axis=1, keepdims=True) for part in of_taus) / (
            self.d * (self.d - 1) / 2
        )
        return np.asarray(mean / self._kendall.slope(parameters)[..., None])

    # Ties as intervals

    def fit_censored(self, below: HostArray, sizes: HostArray) -> Fitted:
        """By Newton's method on the sum over all pairs, for all members at once."""
        data, space, p = CensoredPairs(below, sizes), self._space, self.n_parameters
        law = PairLaw(self.record, n_moving=p, has_hessian=True)

        def sums(points: HostArray) -> HostArray:
            """Each member's log-likelihood, its gradient and its Hessian."""

            def of_block(block: Block) -> HostArray:
                # Where a mass vanishes the derivatives overflow, and the search turns back.
                with np.errstate(over="ignore", invalid="ignore"):
                    lines = block.rows.evaluate(law, points[block.owners])
                    lines[1 + p :] -= slope_products([*lines[1 : 1 + p]])
                    return np.column_stack([*map(block.sums, lines)])

            with np.errstate(over="ignore", invalid="ignore"):
                return data.by_member(data.map_blocks(of_block))

        def of_active(members: HostArray, points: HostArray) -> HostArray:
            latest[members] = points
            return sums(latest)[members]

        start = self._starts(Rows(cpu_engine(), below, sizes, is_tied=True).taus())[:, 0]
        latest = space.points(start)
        found = space.maximum(of_active, start, search.EXACT)
        height = sums(space.points(found))[:, 0]
        # The search stalls where the likelihood has become flat on its way to a limit.
        middle = np.where(np.isnan(space.independent), self.limits.mean(axis=0), space.independent)
        for place, limits in enumerate(np.where(found > middle, self.limits[1], self.limits[0]).T):
            moved = np.where(np.arange(p) == place, limits[:, None], found)
            at_limit = sums(space.points(moved))[:, 0]
            is_flat = at_limit >= height - FLAT_LIKELIHOOD
            found[is_flat], height[is_flat] = moved[is_flat], at_limit[is_flat]
        return Fitted.plain(found, height)

    def censored_influence(
        self, below: HostArray, sizes: HostArray, parameters: HostArray
    ) -> HostArray:
        """The sandwich: all pairs' influence on the score, over the sum of their information."""
        data, law = CensoredPairs(below, sizes), PairLaw(self.record, self.n_parameters)
        points = self._space.off_independence(self._space.points(parameters))
        is_free = ~self.is_at_limit(parameters)
        influence = np.zeros((*is_free.shape, self.n))

        def of_block(block: Block) -> tuple[HostArray, HostArray, HostArray]:
            own, is_used = points[block.owners], is_free[block.owners[block.rows.pair]].T
            # At a limit the derivatives may overflow, and they are not used.
            with np.errstate(over="ignore", invalid="ignore"):
                scores = np.where(is_used, block.rows.evaluate(law, own)[1:], 0.0)
                pulls = data.influence(block, law, own, scores).swapaxes(0, 1)
            members, firsts = np.unique(block.owners, return_index=True)
            products = [[block.sums(first * second) for first in scores] for second in scores]
            return members, np.add.reduceat(pulls, firsts), np.transpose(products)

        members, pulls, products = zip(*data.map_blocks(of_block), strict=True)
        for owners, part in zip(members, pulls, strict=True):
            influence[owners] += part
        inverse = np.linalg.pinv(data.by_member(products), hermitian=True)
        found = self.n * self._space.slopes(points)[..., None] * (inverse @ influence)
        return np.where(is_free[..., None], found, np.nan)
