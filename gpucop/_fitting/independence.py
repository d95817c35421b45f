"""Independence, as a family with no parameter that a selection can choose and a test can test."""

from collections.abc import Iterable, Sequence

import numpy as np

from gpucop._censoring.pairs import CensoredPairs
from gpucop._core.arrays import Array, HostArray, inner, to_host
from gpucop._core.streams import Stream
from gpucop._engines import Cost, Engine, costs
from gpucop._fitting.family import Family, Fitted
from gpucop._fitting.rows import Rows
from gpucop.copulas import Copula, Independence


class IndependenceFamily(Family):
    @property
    def n_parameters(self) -> int:
        return 0

    def labels(self, columns: Sequence[str]) -> list[str]:
        return []

    def model(self, parameters: HostArray) -> Copula:
        return Independence(self.d)

    @property
    def limits(self) -> HostArray:
        return np.empty((2, 0))

    def at_tau(self, tau: HostArray) -> HostArray:
        raise ValueError("Independence has no parameter.")

    def cost(self) -> tuple[Cost, float]:
        return costs.array_code(self.n * self.d, arrays=10, passes=5), 1

    def fit(self, rows: Rows, method: str, taus: HostArray) -> Fitted:
        return Fitted.plain(np.empty((len(taus), 0)), np.zeros(len(taus)))

    def fit_censored(self, data: CensoredPairs) -> Fitted:
        return Fitted.plain(np.empty((data.count, 0)), np.zeros(data.count))

    def scores(self, engine: Engine, u: Array, parameters: HostArray) -> tuple[Array, Array]:
        return u[:, :0, :], 0 * u

    def by_taus(self, parameters: HostArray, of_taus: Iterable[HostArray]) -> HostArray:
        return np.empty((len(parameters), 0, self.n))

    def censored_influence(self, data: CensoredPairs, parameters: HostArray) -> HostArray:
        return self.by_taus(parameters, ())

    def draw(self, engine: Engine, stream: Stream, draws: range, parameters: HostArray) -> Array:
        return engine.uniforms(stream, draws, self.d, self.n)

    def refit(self, rows: Rows, method: str, start: HostArray) -> HostArray:
        return start

    def distance(self, rows: Rows, parameters: HostArray) -> HostArray:
        return _squared_gaps(rows, self.n + 1)

    def match(self, rows: Rows, start: HostArray | None) -> tuple[HostArray, HostArray]:
        return np.empty((rows.below.shape[0], 0)), _squared_gaps(rows, self.n)

    def rosenblatt(self, rows: Rows, parameters: HostArray) -> Array:
        return rows.middles


def _squared_gaps(rows: Rows, divisor: int) -> HostArray:
    gaps = rows.engine.xp.prod(rows.tops() / divisor, axis=1) - rows.empirical()[:, 0, :]
    return to_host(inner(gaps, gaps))
