"""An Archimedean copula of a pair, as the censored likelihood needs it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines import cpu_engine
from gpucop.copulas._archimedean.base import Archimedean, bounded
from gpucop.copulas._numerics import inside_unit_interval

_RELATIVE_STEP = 1e-4


@dataclass(frozen=True)
class ArchimedeanPair:
    """A `PairLaw` whose scores are the probabilities themselves. All pairs have the same θ."""

    kind: type[Archimedean]
    lowest_theta: float

    def scores(self, u: HostArray) -> HostArray:
        return u

    def log_density(self, x: HostArray, y: HostArray, theta: HostArray) -> list[HostArray]:
        terms = self.kind._terms([x, y])
        return self._with_slope(
            lambda at: self.kind._log_density_at(cpu_engine(), terms, at), theta
        )

    def conditional_mass(
        self, given: HostArray, low: HostArray, high: HostArray, theta: HostArray
    ) -> list[HostArray]:
        def log_level(u: HostArray, at: HostArray) -> HostArray:
            value = self.kind._log_conditional_at(
                cpu_engine(), inside_unit_interval(u), [given], at
            )
            return np.where(u == 1, 0.0, value)

        def mass(at: HostArray) -> HostArray:
            """From the logarithms, so that it keeps its digits in both tails."""
            top = log_level(high, at)
            share = -np.expm1(np.minimum(log_level(low, at) - top, 0))
            return np.asarray(np.exp(top) * np.where(low == 0, 1.0, share))

        return self._with_slope(mass, theta)

    def cdf(self, u: HostArray, x: HostArray, theta: HostArray) -> list[HostArray]:
        terms = self.kind._terms([*u])
        return self._with_slope(lambda at: self.kind._cdf_at(cpu_engine(), terms, at), theta)

    def _with_slope(
        self, formula: Callable[[HostArray], HostArray], thetas: HostArray
    ) -> list[HostArray]:
        theta = float(thetas.flat[0])
        step = _RELATIVE_STEP * (1 + abs(theta))
        centre = max(theta, self.lowest_theta + step)
        value, low, high = (formula(bounded(at)) for at in (theta, centre - step, centre + step))
        return [value, (high - low) / (2 * step)]
