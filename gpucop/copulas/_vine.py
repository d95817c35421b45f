"""D-vines with one bivariate copula at every edge."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray
from gpucop._core.tasks import run_tasks
from gpucop._engines import Engine, cpu_engine
from gpucop._measures.kendall_tau import kendall_tau
from gpucop._measures.spearman_rho import spearman_rho
from gpucop.copulas._base import Copula, check_copula
from gpucop.copulas._numerics import TINY, Unit, inside_unit_interval

_CDF_POINTS = 2**14
_MEASURE_POINTS = 2**16


class DVine(Copula):
    """The D-vine in which any two variables, given those between them, have the copula `pair`.

    Parameters
    ----------
    pair : a bivariate copula
        The earlier variable is its first. It must have a density, which rules out `Comonotone` and
        a correlation of 1 or -1.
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
    def kendall_tau(self) -> Any:
        """That of `pair`. More variables give the matrix of all pairs, by quasi-Monte Carlo."""
        return self._of_all_pairs("kendall_tau", kendall_tau)

    @property
    def spearman_rho(self) -> Any:
        """That of `pair`. More variables give the matrix of all pairs, by quasi-Monte Carlo."""
        return self._of_all_pairs("spearman_rho", spearman_rho)

    def _of_all_pairs(self, name: str, measure: Callable[[HostArray], Any]) -> Any:
        """All edges are alike, so the value of two variables depends only on their distance."""
        from scipy.stats import qmc

        of_neighbours = getattr(self.pair, name)
        if self.dim == 2:
            return of_neighbours
        # Half a step of Sobol's grid keeps every point off 0.
        levels = qmc.Sobol(self.dim, rng=0).random(_MEASURE_POINTS).T + 2.0**-31
        first, _, *later = self._transform(cpu_engine(), levels[None])[0]
        of_later = (measure(np.column_stack([first, column])) for column in later)
        places = np.arange(self.dim)
        return np.array([1, of_neighbours, *of_later])[np.abs(places - places[:, None])]

    def _tail_dependence(self, is_upper: bool) -> Any:
        if self.dim > 2:
            raise ValueError(
                "A vine offers tail_dependence for two variables only. Neighbours have that of "
                ".pair, and a large sample shows the others."
            )
        return self.pair._tail_dependence(is_upper)

    def _opposite_tails(self, is_first_upper: bool) -> float:
        return self.pair._opposite_tails(is_first_upper)

    @functools.cached_property
    def _exchanged(self) -> Copula:
        return self.pair._marginal((1, 0))

    def _reordered(self, columns: tuple[int, ...]) -> Copula:
        if (steps := {*np.diff(columns).tolist()}) not in ({1}, {-1}):
            raise ValueError(
                f"A D-vine takes its variables in their order or in its reverse; got {[*columns]}."
            )
        return DVine(self.pair if steps == {1} else self._exchanged, len(columns))

    @property
    def _is_singular_by_rounding(self) -> bool:
        return self.pair._is_singular_by_rounding

    def _trees(self, engine: Engine, u: Unit) -> Iterator[tuple[Unit, Unit]]:
        """For each tree, the points of all its edges, and each later variable's level after it."""
        xp, earlier, later = engine.xp, u[:-1, :], u[1:, :]

        def joined(first: Unit, second: Unit) -> Unit:
            both = (
                xp.reshape(xp.stack(parts), (2, -1)) for parts in zip(first, second, strict=True)
            )
            return Unit(*(xp.maximum(part, TINY) for part in both))

        def level(model: Copula, points: Unit) -> Unit:
            found = model._rosenblatt(engine, points)[1, :]
            return Unit(*(xp.reshape(part, (-1, u.value.shape[1])) for part in found))

        for edges in range(self.dim - 1, 0, -1):
            forward = level(self.pair, points := joined(earlier, later))
            yield points, forward
            if edges > 1:
                earlier, later = (
                    level(self._exchanged, joined(later, earlier))[:-1, :],
                    forward[1:, :],
                )

    def _logpdf(self, engine: Engine, u: Unit) -> Array:
        xp, shape = engine.xp, (-1, u.value.shape[1])
        edges = (self.pair._logpdf(engine, points) for points, _ in self._trees(engine, u))
        return sum(xp.sum(xp.reshape(logs, shape), axis=0) for logs in edges)

    def _rosenblatt(self, engine: Engine, u: Unit) -> Unit:
        return Unit.joined([u[:1, :], *(levels[:1, :] for _, levels in self._trees(engine, u))])

    def _extended(self, engine: Engine, known: Unit, levels: Unit) -> Unit:
        earlier: list[Array] = []
        for column in range(known.value.shape[0]):
            level = value = known.value[column, :]
            for j in reversed(range(column)):
                exchanged = self._exchanged._conditional(engine, earlier[j], level)
                level = self._conditional(engine, level, earlier[j])
                earlier[j] = inside_unit_interval(exchanged)
            earlier.append(value)
        later = (levels.value[place, :] for place in range(levels.value.shape[0]))
        return Unit.of(engine.xp.stack([self._extend(engine, earlier, p) for p in later]))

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
                earlier[j] = inside_unit_interval(self._exchanged._conditional(engine, level, p))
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
