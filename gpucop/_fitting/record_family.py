"""What follows from a family's record in any dimension: the search's scale, τ, ties and draws."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from gpucop._censoring.pairs import FLAT_LIKELIHOOD, Block, CensoredPairs
from gpucop._core.arrays import Array, HostArray
from gpucop._core.streams import Stream
from gpucop._engines import Engine, cpu_engine
from gpucop._fitting import search
from gpucop._fitting.censored_pair import RecordLaw, slope_products
from gpucop._fitting.family import Family, Fitted, Rows
from gpucop.copulas import Copula
from gpucop.copulas._pairs import evaluation
from gpucop.copulas._pairs.record import KendallMap, PairFamily

# A limit that is found in two ways may differ by this share.
_ROUNDING = 1e-11


class RecordFamily(Family):
    """A `point` is a member's parameters on their scales for the search."""

    def __init__(
        self, record: PairFamily, model: Callable[[list[float]], Copula], n: int, d: int
    ) -> None:
        super().__init__(n, d)
        self._record, self._model = record, model
        self._limits = np.array([parameter.limits for parameter in record.parameters]).T
        independent = [parameter.independent_at for parameter in record.parameters]
        self._independent = np.array(independent, float)

    @property
    def n_parameters(self) -> int:
        return len(self._record.parameters)

    def labels(self, columns: Sequence[str]) -> list[str]:
        return [parameter.name for parameter in self._record.parameters]

    def model(self, parameters: HostArray) -> Copula:
        return self._model(parameters.tolist())

    @property
    def limits(self) -> HostArray:
        return self._limits

    def is_at_limit(self, parameters: HostArray) -> HostArray:
        low, high = self.limits + _ROUNDING * np.abs(self.limits) * np.array([[1], [-1]])
        return np.asarray((parameters <= low) | (parameters >= high))

    def strongest_tau(self, parameters: HostArray) -> HostArray:
        return np.abs(evaluation.kendall_tau(self._record, parameters))

    def draw(self, engine: Engine, stream: Stream, draws: range, parameters: HostArray) -> Array:
        extra = self._record.sampler.extra_uniforms if self._record.sampler else 0
        uniforms = engine.uniforms(stream, draws, self.d + extra, self.n)
        return evaluation.latent(engine, self._record, uniforms, parameters)

    # The scale of the search

    def _on_scales(self, function: str, values: HostArray) -> HostArray:
        scales = (getattr(parameter.scale, function) for parameter in self._record.parameters)
        return np.stack([scale(values[..., place]) for place, scale in enumerate(scales)], axis=-1)

    def _points(self, parameters: HostArray) -> HostArray:
        return self._on_scales("to_point", parameters)

    def _parameters(self, points: HostArray) -> HostArray:
        """A limit of the search is exactly that, whatever the scale rounds."""
        (low, high), inner = self._points(self.limits), self._on_scales("to_value", points)
        return np.where(
            points <= low, self.limits[0], np.where(points >= high, self.limits[1], inner)
        )

    def _off_independence(self, points: HostArray) -> HostArray:
        """The nearest points at which derivatives do not cancel."""
        centre = self._points(self._independent)
        is_below = (points < centre) | (self._independent == self.limits[1])
        beside = centre + np.where(is_below, -search.STEP, search.STEP)
        return np.where(np.abs(points - centre) < search.STEP, beside, points)

    def _maximum(
        self,
        evaluate: Callable[[HostArray, HostArray], HostArray],
        start: HostArray,
        tolerance: float,
    ) -> HostArray:
        """As `search.maximum`, but from parameters to parameters."""
        points = search.maximum(
            evaluate,
            self._points(start),
            self._points(self.limits),
            tolerance,
            self._off_independence,
        )
        return self._parameters(points)

    # Kendall's τ

    @property
    def _kendall(self) -> KendallMap:
        if self._record.kendall is None:
            raise ValueError(
                f"Kendall's τ does not decide the parameters of the {self._record.name} family. "
                "Fit it by its likelihood."
            )
        return self._record.kendall

    def _by_kendall(self, taus: HostArray) -> HostArray:
        tau, ends = taus.mean(axis=1, keepdims=True), self._kendall.tau(self.limits[:, 0])
        theta = self._kendall.theta(np.clip(tau, ends.min(), ends.max()))
        return np.asarray(np.clip(theta, *self.limits))

    def _start(self, taus: HostArray) -> HostArray:
        if self._record.start:
            return np.asarray(np.clip(self._record.start(taus.mean(axis=1)), *self.limits))
        if self._record.kendall:
            return self._by_kendall(taus)
        return np.tile(self._parameters(self._points(self.limits).mean(axis=0)), (len(taus), 1))

    def by_taus(self, parameters: HostArray, of_taus: Iterable[HostArray]) -> HostArray:
        mean = sum(part.sum(axis=1, keepdims=True) for part in of_taus) / (
            self.d * (self.d - 1) / 2
        )
        return np.asarray(mean / self._kendall.slope(parameters)[..., None])

    # Ties as intervals

    def fit_censored(self, below: HostArray, sizes: HostArray) -> Fitted:
        data, p = CensoredPairs(below, sizes), self.n_parameters

        def sums(point: HostArray) -> HostArray:
            """The log-likelihood, its gradient and its Hessian."""

            def of_block(block: Block) -> HostArray:
                law, unused = RecordLaw(self._record, point), np.zeros(len(block.row_of))
                lines = block.rows.evaluate(law, data.levels, unused)
                lines[1 + p :] -= slope_products([*lines[1 : 1 + p]])
                return np.asarray(lines @ block.counts)

            # Where a mass vanishes the derivatives overflow, and the search turns back.
            with np.errstate(over="ignore", invalid="ignore"):
                return np.asarray(np.sum(data.map_blocks(of_block), axis=0))

        start = self._start(Rows(cpu_engine(), below[None], sizes[None], is_tied=True).taus())
        (found,) = self._maximum(lambda _, points: sums(points[0])[None], start, search.EXACT)
        height = sums(self._points(found))[0]
        # The search stalls where the likelihood has become flat on its way to a limit.
        middle = np.where(np.isnan(self._independent), self.limits.mean(axis=0), self._independent)
        for place, limit in enumerate(np.where(found > middle, self.limits[1], self.limits[0])):
            moved = np.where(np.arange(p) == place, limit, found)
            if (at_limit := sums(self._points(moved))[0]) >= height - FLAT_LIKELIHOOD:
                found, height = moved, at_limit
        return Fitted.plain(found[None], np.array([height]))

    def censored_influence(
        self, below: HostArray, sizes: HostArray, parameters: HostArray
    ) -> HostArray:
        """The sandwich: all pairs' influence on the score, over the sum of their information."""
        data, point = CensoredPairs(below, sizes), self._off_independence(self._points(parameters))
        law, free = RecordLaw(self._record, point), np.flatnonzero(~self.is_at_limit(parameters))
        found = np.full((self.n_parameters, self.n), np.nan)
        if not len(free):
            return found

        def of_block(block: Block) -> tuple[HostArray, HostArray]:
            unused = np.zeros(len(block.row_of))
            scores = block.rows.evaluate(law, data.levels, unused)[1 + free]
            influence = data.influence(block, law, data.moved_levels, unused, scores)
            return influence.sum(axis=1), scores * block.counts @ scores.T

        influence, information = map(sum, zip(*data.map_blocks(of_block), strict=True))
        found[free] = self.n * np.linalg.pinv(information, hermitian=True) @ influence
        return np.asarray(found * self._on_scales("slope", point)[:, None])
