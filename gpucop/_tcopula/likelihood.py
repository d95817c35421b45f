"""Maximising the pseudo-likelihood in eta, for a whole batch.

Ranks take few distinct values, so one table of quantiles at a fixed eta serves every member. The
likelihood is evaluated on a coarse grid, and then at Chebyshev nodes around each member's best
point. The maximum is that of the polynomial through those nodes.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from gpucop._core.arguments import FEWEST_DEGREES_OF_FREEDOM
from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.tasks import run_tasks
from gpucop._engines.interface import Engine
from gpucop._tcopula.density import log_constant
from gpucop._tcopula.quantiles import Quantiles

LARGEST_ETA = 1 / FEWEST_DEGREES_OF_FREEDOM
_GRID = np.array([0, *2.0 ** np.arange(-10, 4), LARGEST_ETA])
# Other points of the grid are tried only for members whose likelihood rises towards them.
_USUAL = (_GRID == 0) | ((_GRID >= 2**-4) & (_GRID <= 1))
_NODES = chebyshev.chebpts2(15)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_SCAN = np.linspace(-1, 1, 65)
_BISECTIONS = 12
_NEWTON_STEPS = 60
_LARGEST_ANGLE = 12.0
_CACHED_TABLE_BYTES = 2**25
_SHORT_TABLE_ROWS = 2048


@functools.lru_cache(maxsize=256)
def _short_table(n: int, eta: float) -> HostArray:
    return _quantiles_at_ranks(n).values(eta)


def _quantiles_at_ranks(n: int) -> Quantiles:
    return Quantiles.at(np.arange(2, 2 * n + 1), 2 * n + 2)


class QuantileTables:
    """Quantiles at every mid-rank over n + 1, kept for later chunks of a batch.

    Short ones are kept between calls too, since a simulation fits one n again and again.
    """

    def __init__(self, n: int) -> None:
        is_short = n <= _SHORT_TABLE_ROWS
        self._make = (
            functools.partial(_short_table, n) if is_short else _quantiles_at_ranks(n).values
        )
        self._tables: dict[float, tuple[Array, Array]] = {}

    def at(self, engine: Engine, eta: float) -> tuple[Array, Array]:
        """The quantiles x, and ``log(1 + eta x²) / eta``."""
        if eta in self._tables:
            return self._tables[eta]
        x = engine.asarray(self._make(eta))
        tables = x, engine.xp.log1p(eta * x * x) / eta if eta else x * x
        if 16 * x.size * len(self._tables) < _CACHED_TABLE_BYTES:
            self._tables[eta] = tables
        return tables


@dataclass(frozen=True)
class Problem:
    engine: Engine
    tables: QuantileTables
    places: Array
    """``(batch, d, n)``: twice the mid-ranks, less 2, with the rows by ascending first column."""
    tied: bool
    correlation: HostArray
    """Fixed, or with `free_rho` the starting point."""
    free_rho: bool

    def evaluator(self, members: HostArray) -> Callable[[float], Array]:
        """A function of eta that gives ``(members, 2)``: the log-likelihood, and atanh ρ."""
        engine, xp = self.engine, self.engine.xp
        _, d, n = self.places.shape
        chosen = xp.take(self.places, engine.asarray(members), axis=0)
        places = [xp.reshape(chosen[:, i, :], (-1,)) for i in range(d)]
        factor = np.linalg.cholesky(self.correlation[members])
        whitening = engine.asarray(np.linalg.inv(factor))
        log_root = engine.asarray(np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1))
        start = engine.asarray(np.arctanh(self.correlation[members, 0, 1:2]))

        def columns(table: Array) -> list[Array]:
            first = xp.reshape(xp.take(table, places[0]), (-1, n)) if self.tied else table[::2]
            return [first, *(xp.reshape(xp.take(table, column), (-1, n)) for column in places[1:])]

        def evaluate(eta: float) -> Array:
            quantiles, kernels = self.tables.at(engine, eta)
            # Without ties every column holds each whole rank once.
            if self.tied:
                margins = sum(xp.sum(column, axis=1) for column in columns(kernels))
            else:
                margins = d * xp.sum(kernels[::2])
            if self.free_rho:
                angle, form = _best_angle(engine, columns(quantiles), eta, start)
                determinant = -xp.log(xp.cosh(angle[:, 0]))
            else:
                angle, determinant = start, log_root
                form = _quadratic_form(whitening, columns(quantiles))
            joint = xp.sum(xp.log1p(eta * form), axis=1) / eta if eta else xp.sum(form, axis=1)
            varying = (1 + eta) * margins - (1 + d * eta) * joint
            value = n * (log_constant(eta, d) - determinant) + varying / 2
            return xp.stack([value, angle[:, 0]], axis=1)

        return evaluate

    def on_grid(self, members: HostArray, etas: HostArray) -> HostArray:
        """``(members, 2, etas)``"""
        return to_host(
            self.engine.xp.stack(run_tasks(self.evaluator(members), etas.tolist()), axis=2)
        )


def maximise(problem: Problem) -> tuple[HostArray, HostArray, HostArray]:
    """Each member's eta, log-likelihood and atanh ρ."""
    everyone = np.arange(len(problem.correlation))
    coarse = np.full((len(everyone), len(_GRID)), -np.inf)
    coarse[:, _USUAL] = problem.on_grid(everyone, _GRID[_USUAL])[:, 0]
    start = _GRID[coarse.argmax(axis=1)]
    for rises, side in ((start <= 2**-4, _GRID < 1), (start == 1, _GRID > 1)):
        if (members := np.flatnonzero(rises)).size:
            points = np.flatnonzero(side & ~_USUAL)
            coarse[members[:, None], points] = problem.on_grid(members, _GRID[points])[:, 0]
    best = np.clip(coarse.argmax(axis=1), 1, len(_GRID) - 2)
    values = np.empty((len(everyone), 2, len(_NODES)))
    for centre in np.unique(best):
        members = np.flatnonzero(best == centre)
        values[members] = problem.on_grid(members, _around(centre, _NODES))
    curves, angles = np.moveaxis(values @ _FIT.T, 0, -1)
    peak = _peak(curves)
    log_likelihood, angle = (chebyshev.chebval(peak, c, tensor=False) for c in (curves, angles))
    return _around(best, peak), log_likelihood, angle


def _around(centre: HostArray, position: HostArray) -> HostArray:
    """From [-1, 1] to between a grid point's neighbours: in log eta, where fewer nodes will do."""
    low, high, share = _GRID[centre - 1], _GRID[centre + 1], (position + 1) / 2
    return np.asarray(np.where(low > 0, low ** (1 - share) * high**share, high * share))


def _quadratic_form(whitening: Array, x: list[Array]) -> Array:
    """The squared length of the whitened columns. All but the first are overwritten."""
    for i in reversed(range(1, len(x))):
        x[i] *= whitening[:, i, i, None]
        for j in range(i):
            x[i] += whitening[:, i, j, None] * x[j]
        x[i] *= x[i]
    for column in (x[0] * x[0], *x[2:]):
        x[1] += column
    return x[1]


def _peak(curves: HostArray) -> HostArray:
    """Where each Chebyshev series ``(terms, members)`` is largest on [-1, 1]."""
    best = chebyshev.chebval(_SCAN, curves).argmax(axis=1)
    low, high = _SCAN[np.maximum(best - 1, 0)], _SCAN[np.minimum(best + 1, len(_SCAN) - 1)]
    slopes, orders = chebyshev.chebder(curves), np.arange(len(curves) - 1)[:, None]

    def slope_at(points: HostArray) -> HostArray:
        return np.asarray((slopes * np.cos(orders * np.arccos(points))).sum(axis=0))

    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        rises = slope_at(middle) > 0
        low, high = np.where(rises, middle, low), np.where(rises, high, middle)
    # The slope is a straight line by now. Without a change of sign, the peak is at an end.
    rise, fall = np.maximum(slope_at(low), 0), np.maximum(-slope_at(high), 0)
    return np.asarray(low + (high - low) * (rise / np.maximum(rise + fall, 1e-300)))


def _best_angle(engine: Engine, x: list[Array], eta: float, angle: Array) -> tuple[Array, Array]:
    """The atanh ρ that maximises a pair's likelihood, and the quadratic form there."""
    xp = engine.xp
    along, across = (x[0] + x[1]) ** 2 / 4, (x[0] - x[1]) ** 2 / 4
    for _ in range(_NEWTON_STEPS):
        falling, rising = along * xp.exp(-2 * angle), across * xp.exp(2 * angle)
        form = along + across + falling + rising
        damping = 1 / (1 + eta * form)
        rate = 2 * (rising - falling) * damping
        first = xp.mean(rate, axis=1, keepdims=True)
        second = xp.mean(
            4 * (rising + falling) * damping - eta * rate * rate, axis=1, keepdims=True
        )
        slope = xp.tanh(angle) - (0.5 + eta) * first
        curvature = (0.5 + eta) * second - 1 / xp.cosh(angle) ** 2
        # Where the likelihood is flat or convex, this is a bounded step uphill.
        step = slope / xp.maximum(curvature, 2 * xp.abs(slope) + 1e-300)
        moved = xp.minimum(xp.maximum(angle + step, -_LARGEST_ANGLE), _LARGEST_ANGLE)
        if xp.max(xp.abs(moved - angle)) < 1e-12:
            break
        angle = moved
    return angle, form
