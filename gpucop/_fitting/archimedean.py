"""Fitting an Archimedean family to more than two columns, from its generator."""

from gpucop._core.arrays import Array, HostArray, inner, of_members, to_host
from gpucop._core.streams import Stream
from gpucop._engines import Cost, Engine, costs
from gpucop._fitting import search
from gpucop._fitting.family import Family, Fitted
from gpucop._fitting.pair import PairFitting
from gpucop._fitting.record_family import RecordFamily
from gpucop._fitting.rows import Rows
from gpucop._fitting.space import Space
from gpucop.copulas._archimedean import columns
from gpucop.copulas._archimedean.base import Archimedean
from gpucop.copulas._numerics import inside_unit_interval


def archimedean_family(kind: type[Archimedean], n: int, d: int) -> Family:
    if d == 2:
        return PairFitting(kind._record.pair, n, d, lambda parameters: kind(parameters[0]))
    return ArchimedeanFamily(kind, n, d)


class ArchimedeanFamily(RecordFamily):
    def __init__(self, kind: type[Archimedean], n: int, d: int) -> None:
        super().__init__(kind._record.pair, lambda parameters: kind(parameters[0], d), n, d)
        self._generator, (theta,) = kind._record, self.record.parameters
        lowest = max(theta.limits[0], kind._record.lowest_theta(d))
        self._space = Space([theta._replace(limits=(lowest, theta.limits[1]))])

    def cost(self) -> tuple[Cost, float]:
        return costs.array_code(self.n * self.d, arrays=12, passes=15), 8

    def fit(self, rows: Rows, method: str, taus: HostArray) -> Fitted:
        engine, u, theta = rows.engine, rows.middles, self._by_kendall(taus)
        if method == "likelihood":
            theta = self._by_likelihood(engine, u, theta, search.EXACT)
        log_densities = columns.log_density(engine, self._generator, u, theta)
        return self._fitted(theta, to_host(engine.xp.sum(log_densities, axis=1)))

    def refit(self, rows: Rows, method: str, start: HostArray) -> HostArray:
        if method == "kendall":
            return self._by_kendall(rows.taus())
        return self._by_likelihood(rows.engine, rows.middles, start, search.ROUGH)

    def _by_likelihood(
        self, engine: Engine, u: Array, start: HostArray, tolerance: float
    ) -> HostArray:
        def scores(members: HostArray, theta: HostArray) -> Array:
            slopes = columns.Slopes(engine, self._generator, of_members(u, members), theta)
            return slopes.of_log_density()[0]

        return self._space.maximum_by_scores(scores, start, tolerance)

    def scores(self, engine: Engine, u: Array, parameters: HostArray) -> tuple[Array, Array]:
        theta = self._space.parameters(
            self._space.off_singularities(self._space.points(parameters))
        )
        slopes = columns.Slopes(engine, self._generator, u, theta, in_u=True)
        by_theta, by_u = slopes.of_log_density()
        return by_theta[:, None, :], by_u

    def draw(self, engine: Engine, stream: Stream, draws: range, parameters: HostArray) -> Array:
        sampler = self._generator.sampler
        uniforms = engine.uniforms(stream, draws, self.d + sampler.extra_uniforms, self.n)
        return sampler.latent(engine, uniforms, parameters)

    def distance(self, rows: Rows, parameters: HostArray) -> HostArray:
        u = rows.tops() / (self.n + 1)
        return self._squares(rows.engine, u, parameters, rows.empirical()[:, 0, :])

    def match(self, rows: Rows, start: HostArray | None) -> tuple[HostArray, HostArray]:
        engine, xp, empirical = rows.engine, rows.engine.xp, rows.empirical()[:, 0, :]
        u, wanted = inside_unit_interval(rows.tops() / self.n), to_host(xp.sum(empirical, axis=1))

        def excess(members: HostArray, points: HostArray) -> tuple[HostArray, HostArray]:
            theta = self._space.parameters(points[:, None])
            found = columns.Slopes(engine, self._generator, of_members(u, members), theta).of_cdf()
            values, slopes = to_host(xp.sum(xp.stack(found), axis=2))
            slopes = slopes * self._space.slopes(points[:, None])[:, 0]
            return search.unless_rounding(values - wanted[members], self.n), slopes

        first = self._by_kendall(rows.taus()) if start is None else start
        tolerance = search.EXACT if start is None else search.ROUGH
        theta = self._space.rising_root(excess, first, tolerance)
        return theta, self._squares(engine, u, theta, empirical)

    def _squares(self, engine: Engine, u: Array, theta: HostArray, empirical: Array) -> HostArray:
        gaps = columns.cdf(engine, self._generator, u, theta) - empirical
        return to_host(inner(gaps, gaps))

    def rosenblatt(self, rows: Rows, parameters: HostArray) -> Array:
        engine, u = rows.engine, rows.middles
        later = columns.later_levels(engine, self._generator, u, parameters)
        return engine.xp.concat([u[:, :1, :], later.value], axis=1)
