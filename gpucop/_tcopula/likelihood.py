"""Maximising the pseudo-likelihood in eta, for a whole batch.

Ranks take few distinct values, so one table of quantiles at a fixed eta serves every member. The
likelihood is evaluated on a coarse grid, and then at Chebyshev nodes around each member's best
point. The maximum is that of the polynomial through those nodes.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from gpucop._core.arguments import FEWEST_DEGREES_OF_FREEDOM
from gpucop._core.arrays import Array, HostArray, clip, gather, join, small_product, to_host
from gpucop._core.limits import working_memory
from gpucop._core.tasks import split
from gpucop._engines import Cost, Engine, costs
from gpucop._tcopula import matrix
from gpucop._tcopula.quantiles import Quantiles
from gpucop.copulas._correlation import upper_triangle
from gpucop.copulas._elliptical_formulas import AS_GOOD_AS_ZERO, log_constant

LARGEST_ETA = 1 / FEWEST_DEGREES_OF_FREEDOM
_GRID = np.array([0, *2.0 ** np.arange(-10, 4), LARGEST_ETA])
# Other points of the grid are tried only for members whose likelihood rises towards them.
_USUAL = (_GRID == 0) | ((_GRID >= 2**-4) & (_GRID <= 1))
_NODES = chebyshev.chebpts2(15)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_ORDERS = np.arange(len(_NODES))[:, None]
_DERIVATIVE = chebyshev.chebder(np.eye(len(_NODES)))
_SCAN = np.linspace(-1, 1, 65)
_AT_SCAN = chebyshev.chebvander(_SCAN, len(_NODES) - 1)
_BISECTIONS = 12
_NEWTON_STEPS = 60
_LARGEST_ANGLE = 12.0
# Kept tables may take this share of the working memory, which is 32 MiB by default.
_CACHED_SHARE = 1 / 16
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
        self._tables: dict[tuple[Any, ...], tuple[Array, Array, Array]] = {}
        # A running count, since chunks on other threads add tables at any time.
        self._free_bytes = _CACHED_SHARE * working_memory()

    def at(self, engine: Engine, etas: tuple[float, ...]) -> tuple[Array, Array, Array]:
        """A line for each eta: itself, the quantiles x, and ``log(1 + eta x²) / eta``."""
        # A job that fails on a GPU starts again on the CPU.
        key = (engine.xp, *etas)
        if key in self._tables:
            return self._tables[key]
        eta = engine.asarray(np.maximum(etas, AS_GOOD_AS_ZERO)[:, None])
        x = engine.asarray(np.array([self._make(each) for each in etas]))
        tables = eta, x, engine.xp.log1p(eta * x * x) / eta
        if self._free_bytes > 0:
            self._tables[key] = tables
            self._free_bytes -= 16 * x.size
        return tables

    def at_places(self, engine: Engine, places: Array, eta: HostArray) -> Array:
        """The quantiles at ``(members, d, n)`` `places`, where each member has its own eta.

        Their inverse hyperbolic sines are interpolated between the tables that `maximise` uses.
        """
        xp = engine.xp
        if not eta.any():
            return gather(self.at(engine, (0.0,))[1], 0, places)
        centres = np.clip(np.searchsorted(_GRID, eta / 2**0.5), 1, len(_GRID) - 2)
        tables = []
        for centre in np.unique(centres):
            weights = chebyshev.chebvander(
                _position(centre, eta[centres == centre]), len(_NODES) - 1
            )
            weights, nodes, table = weights @ _FIT, _around(centre, _NODES), 0.0
            for part in split(len(nodes), engine.chunk_size(pass_cost(places.shape[2]))):
                known = xp.asinh(self.at(engine, tuple(nodes[part].tolist()))[1])
                table = table + small_product(engine.asarray(weights[:, part]), known)
            tables.append(xp.sinh(table))
        lines = np.argsort(np.argsort(centres, kind="stable"))
        return gather(join(tables), engine.asarray(lines[:, None, None]), places)


@dataclass(frozen=True)
class Problem:
    """The pseudo-likelihood of some members, as a function of eta."""

    engine: Engine
    tables: QuantileTables
    places: Array
    """``(batch, d, n)``: twice the mid-ranks, less 2, with the rows by ascending first column."""
    tied: bool
    correlation: HostArray
    """Fixed, or with `free_rho` the starting point."""
    free_rho: bool
    tolerance: float = matrix.EXACT
    """For the last step in the free correlations."""

    def evaluator(self, members: HostArray) -> Callable[[tuple[float, ...]], Array]:
        """Make a function that gives ``(etas, members, 2)``: the log-likelihood, and atanh ρ.

        With a row's quantiles x, Q = x R⁻¹ xᵀ and L(t) = log(1 + eta t) / eta, its log density is

            log_constant - log det R / 2 + ((1 + eta) Σ_i L(x_i²) - (1 + d eta) L(Q)) / 2.
        """
        engine, xp = self.engine, self.engine.xp
        _, d, n = self.places.shape
        chosen = xp.take(self.places, engine.asarray(members), axis=0)
        places = [xp.reshape(chosen[:, i, :], (-1,)) for i in range(d)]
        factor = np.linalg.cholesky(self.correlation[members])
        whitening = engine.asarray(np.linalg.inv(factor))
        log_root = engine.asarray(np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1))
        start = engine.asarray(np.arctanh(self.correlation[members, 0, 1:2]))

        def columns(table: Array) -> list[Array]:
            def at(column: Array) -> Array:
                return xp.reshape(xp.take(table, column, axis=1), (table.shape[0], -1, n))

            return [at(places[0]) if self.tied else table[:, None, ::2], *map(at, places[1:])]

        def evaluate(etas: tuple[float, ...]) -> Array:
            eta, quantiles, logs = self.tables.at(engine, etas)
            # Without ties every column holds each whole rank once.
            if self.tied:
                margins = sum(xp.sum(column, axis=2) for column in columns(logs))
            else:
                margins = d * xp.sum(logs[:, ::2], axis=1, keepdims=True)
            if self.free_rho:
                angle, form = _best_angle(
                    engine, columns(quantiles), eta[:, :, None], start, self.tolerance
                )
                determinant = -xp.log(xp.cosh(angle[..., 0]))
            else:
                angle, determinant = start, log_root
                form = _quadratic_form(whitening, columns(quantiles))
            form *= eta[:, :, None]
            joint = xp.sum(xp.log1p(form), axis=2) / eta
            varying = (1 + eta) * margins - (1 + d * eta) * joint
            value = n * (engine.asarray(_log_constants(etas, d)) - determinant) + varying / 2
            return xp.stack([value, xp.broadcast_to(angle[..., 0], value.shape)], axis=2)

        return evaluate

    def on_grid(self, members: HostArray, etas: HostArray) -> HostArray:
        """``(members, values, etas)``: the log-likelihood, and then each free atanh ρ."""
        if self.free_rho and self.places.shape[1] > 2:
            return self._with_best_matrices(members, etas)
        evaluate, (_, d, n) = self.evaluator(members), self.places.shape
        # A small problem takes many etas in one pass.
        values = self.engine.collect(
            lambda chunk: evaluate(tuple(etas[chunk].tolist())),
            len(etas),
            pass_cost(len(members) * n * (d + 1 if self.free_rho else d)),
        )
        return to_host(values).transpose(1, 2, 0)

    def _with_best_matrices(self, members: HostArray, etas: HostArray) -> HostArray:
        """Take the etas in turn, so that each climb starts from the last one's matrices."""
        engine, (_, d, n) = self.engine, self.places.shape
        places = engine.xp.take(self.places, engine.asarray(members), axis=0)
        matrices, found = self.correlation[members], []
        for eta in etas.tolist():
            _, quantiles, logs = self.tables.at(engine, (eta,))
            x = gather(quantiles, 0, places)
            objective = matrix.t_objective(engine, x, max(eta, AS_GOOD_AS_ZERO))
            matrices, values = matrix.best_matrices(objective, matrices, self.tolerance)
            # Without ties, all members have the margins of the first.
            margins = gather(logs, 0, places if self.tied else places[:1, ...])
            margins = (1 + eta) / 2 * to_host(engine.xp.sum(margins, axis=(1, 2)))
            total = n * (log_constant(eta, d) + values) + margins
            found.append(np.column_stack([total, np.arctanh(upper_triangle(matrices))]))
        return np.stack(found, axis=2)


def pass_cost(values: int) -> Cost:
    return costs.array_code(values, arrays=8, passes=10)


@functools.lru_cache(maxsize=256)
def _log_constants(etas: tuple[float, ...], d: int) -> HostArray:
    return np.array([[log_constant(eta, d)] for eta in etas])


def maximise(problem: Problem) -> tuple[HostArray, HostArray, HostArray]:
    """Each member's eta, log-likelihood and ``(members, pairs)`` free atanh ρ."""
    everyone = np.arange(len(problem.correlation))
    coarse = np.full((len(everyone), len(_GRID)), -np.inf)
    coarse[:, _USUAL] = problem.on_grid(everyone, _GRID[_USUAL])[:, 0]
    start = _GRID[coarse.argmax(axis=1)]
    for rises, side in ((start <= 2**-4, _GRID < 1), (start == 1, _GRID > 1)):
        if (members := np.flatnonzero(rises)).size:
            points = np.flatnonzero(side & ~_USUAL)
            coarse[members[:, None], points] = problem.on_grid(members, _GRID[points])[:, 0]
    best = np.clip(coarse.argmax(axis=1), 1, len(_GRID) - 2)
    n_angles = math.comb(problem.places.shape[1], 2) if problem.free_rho else 1
    values = np.empty((len(everyone), 1 + n_angles, len(_NODES)))
    for centre in np.unique(best):
        members = np.flatnonzero(best == centre)
        values[members] = problem.on_grid(members, _around(centre, _NODES))
    curves = np.moveaxis(values @ _FIT.T, 0, -1)
    peak = _peak(curves[0])
    at_peak = _series_at(curves, peak)
    return _around(best, peak), at_peak[0], at_peak[1:].T


def _around(centre: HostArray, position: HostArray) -> HostArray:
    """From [-1, 1] to between a grid point's neighbours: in log eta, where fewer nodes will do."""
    low, high, share = _GRID[centre - 1], _GRID[centre + 1], (position + 1) / 2
    return np.asarray(np.where(low > 0, low ** (1 - share) * high**share, high * share))


def _position(centre: int, eta: HostArray) -> HostArray:
    """The inverse of `_around`."""
    low, high = _GRID[centre - 1], _GRID[centre + 1]
    return np.asarray(2 * (np.log(eta / low) / np.log(high / low) if low else eta / high) - 1)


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


def _series_at(curves: HostArray, points: HostArray) -> HostArray:
    """Each Chebyshev series ``(..., terms, members)`` at its member's point."""
    basis = np.cos(_ORDERS[: curves.shape[-2]] * np.arccos(points))
    return np.asarray((curves * basis).sum(axis=-2))


def _peak(curves: HostArray) -> HostArray:
    """Where each Chebyshev series is largest on [-1, 1]."""
    # Without its constant term, whose rounding would hide a nearly flat curve's shape.
    best = (_AT_SCAN[:, 1:] @ curves[1:]).argmax(axis=0)
    low, high = _SCAN[np.maximum(best - 1, 0)], _SCAN[np.minimum(best + 1, len(_SCAN) - 1)]
    slope_at = functools.partial(_series_at, _DERIVATIVE @ curves)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        rises = slope_at(middle) > 0
        low, high = np.where(rises, middle, low), np.where(rises, high, middle)
    # The slope is a straight line by now. Without a change of sign, the peak is at an end.
    rise, fall = np.maximum(slope_at(low), 0), np.maximum(-slope_at(high), 0)
    return np.asarray(low + (high - low) * (rise / np.maximum(rise + fall, 1e-300)))


def _best_angle(
    engine: Engine, x: list[Array], eta: Array, angle: Array, tolerance: float
) -> tuple[Array, Array]:
    """Find the atanh ρ that maximises a pair's likelihood, and the quadratic form there.

    In the angle a = atanh ρ, that form is ``s (1 + e^(-2a)) + t (1 + e^(2a))``, where s and t are
    the squares of (x + y)/2 and (x - y)/2. Newton's method runs for all etas and members at once.
    """
    xp = engine.xp
    along, across = (x[0] + x[1]) ** 2 / 4, (x[0] - x[1]) ** 2 / 4
    both, is_open = along + across, None
    for _ in range(_NEWTON_STEPS):
        falling, rising = along * xp.exp(-2 * angle), across * xp.exp(2 * angle)
        damping = 1 / (1 + eta * (both + falling + rising))
        rate = 2 * (rising - falling) * damping
        first = xp.mean(rate, axis=2, keepdims=True)
        second = xp.mean(
            4 * (rising + falling) * damping - eta * rate * rate, axis=2, keepdims=True
        )
        slope = xp.tanh(angle) - (0.5 + eta) * first
        curvature = (0.5 + eta) * second - 1 / xp.cosh(angle) ** 2
        # Where the likelihood is flat or convex, this is a bounded step uphill.
        step = slope / xp.maximum(curvature, 2 * xp.abs(slope) + 1e-300)
        moved = clip(angle + step, -_LARGEST_ANGLE, _LARGEST_ANGLE)
        # Each stops by itself, so that the others in its chunk have no say in its result.
        moved = moved if is_open is None else xp.where(is_open, moved, angle)
        is_open, angle = xp.abs(moved - angle) >= tolerance, moved
        if not to_host(xp.any(is_open)):
            break
    return angle, both + along * xp.exp(-2 * angle) + across * xp.exp(2 * angle)
