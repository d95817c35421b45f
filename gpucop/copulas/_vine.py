"""D-vines with one bivariate copula at every edge."""

from typing import Any

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray
from gpucop._core.tasks import run_tasks
from gpucop._engines import Engine, cpu_engine
from gpucop.copulas._base import Copula, check_copula
from gpucop.copulas._numerics import inside_unit_interval

_CDF_POINTS = 2**14


class DVine(Copula):
    """The D-vine in which any two variables, given those between them, have the copula `pair`.

    Parameters
    ----------
    pair : a bivariate copula
        It must have a density, which rules out `Comonotone` and a correlation of 1 or -1.
    dim : int
        Above 2, `cdf` and `sf` are by quasi-Monte Carlo.

    References
    ----------
    - Bedford and Cooke (2002). Vines: a new graphical model for dependent random variables. Annals
      of Statistics 30, 1031–1068.

    Examples
    --------
    >>> from gpucop import copulas
    >>> copulas.DVine(copulas.Clayton(0.5), 8).sample(100, rng=0).shape
    (100, 8)
    """

    def __init__(self, pair: Copula, dim: int) -> None:
        self._pair, self._dim = check_copula("pair", pair), check_integer("dim", dim, 2)
        if pair.dim != 2:
            raise ValueError(f"pair must be a copula of 2 variables; {pair!r} has {pair.dim}.")
        if not pair._has_density:
            raise ValueError(
                f"pair must have a density, and {pair!r} puts mass on a curve. Take a parameter "
                "inside its range."
            )

    @property
    def pair(self) -> Copula:
        return self._pair

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return self._pair, self._dim

    def __repr__(self) -> str:
        return f"DVine({self.pair!r}, {self.dim})"

    @property
    def _row_passes(self) -> float:
        return 40 * self.dim**2

    def _conditional(self, engine: Engine, u: Array, given: Array) -> Array:
        return inside_unit_interval(self.pair._conditional(engine, u, given))

    def _conditional_quantile(self, engine: Engine, p: Array, given: Array) -> Array:
        return inside_unit_interval(self.pair._conditional_quantile(engine, p, given))

    def _extend(self, engine: Engine, earlier: list[Array], p: Array) -> Array:
        """The next variable, at the level `p` of its law given all before it.

        ``earlier[j]`` is the level of variable j given the later ones, and is brought up to date.
        """
        is_last = len(earlier) == self.dim - 1
        for j, level in enumerate(earlier):
            p = self._conditional_quantile(engine, p, level)
            if not is_last:
                earlier[j] = self._conditional(engine, level, p)
        earlier.append(p)
        return p

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        earlier: list[Array] = []
        columns = [self._extend(engine, earlier, uniforms[:, k, :]) for k in range(self.dim)]
        return engine.xp.stack(columns, axis=1)

    @property
    def _has_exact_cdf(self) -> bool:
        return self.dim == 2

    def _estimate_cdf(self, engine: Engine, u: HostArray, noise: HostArray) -> HostArray:
        return self._cdf(u) if self._has_exact_cdf else self._weights(engine, u, noise, False)

    def _estimate_sf(self, engine: Engine, u: HostArray, noise: HostArray) -> HostArray:
        return self._sf(u) if self._has_exact_cdf else self._weights(engine, u, noise, True)

    def _weights(self, engine: Engine, u: HostArray, noise: HostArray, is_above: bool) -> HostArray:
        """Draw each variable below, or above, its limit, and multiply the chances of that."""
        earlier: list[Array] = []
        product = np.ones(len(u))
        for k in range(self.dim):
            limit = inside_unit_interval(u[:, k])
            for level in reversed(earlier):
                limit = self._conditional(engine, limit, level)
            start, chance = (limit, 1 - limit) if is_above else (0, limit)
            product *= chance
            if k < self.dim - 1:
                self._extend(engine, earlier, inside_unit_interval(start + chance * noise[:, k]))
        return product

    def _cdf(self, u: HostArray) -> HostArray:
        return self.pair._cdf(u) if self.dim == 2 else self._integrate(u, is_above=False)

    def _sf(self, u: HostArray) -> HostArray:
        return self.pair._sf(u) if self.dim == 2 else self._integrate(u, is_above=True)

    def _rounding_errors(self, u: HostArray, is_above: bool) -> HostArray | float:
        return self.pair._rounding_errors(u, is_above) if self.dim == 2 else 0.0

    def _integrate(self, u: HostArray, is_above: bool) -> HostArray:
        from scipy.stats import qmc

        engine, noise = cpu_engine(), qmc.Sobol(self.dim, rng=0).random(_CDF_POINTS)

        def at(point: HostArray) -> float:
            points = np.broadcast_to(point, noise.shape)
            return float(self._weights(engine, points, noise, is_above).mean())

        return np.array(run_tasks(at, list(u)))
