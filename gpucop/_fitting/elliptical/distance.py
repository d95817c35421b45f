"""The goodness-of-fit statistic Sn of the Gaussian and t families, as a sum over pairs of columns.

A *line* is one pair of one member. Lines are numbered member by member.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import Array, HostArray, inner, join, of_members, take_members, to_host
from gpucop._core.tasks import Returned
from gpucop._engines import Engine, Formula, costs
from gpucop._fitting import search
from gpucop._fitting.pair import gap, squared_gaps
from gpucop._fitting.rows import Rows
from gpucop.copulas._elliptical.pair import LARGEST_RHO, QUICK_CDF, cdf_slope
from gpucop.copulas._numerics import Unit
from gpucop.copulas._replay import Nodes

_LARGEST_FISHER_Z = math.atanh(LARGEST_RHO)
FISHER_Z_LIMITS = (-_LARGEST_FISHER_Z, _LARGEST_FISHER_Z)
"""The limits of atanh ρ."""

# The t family is matched at these etas, and in between by the cubic through them.
_NODES = (0.0, 0.25, 0.75, 1.0)
_SCAN = np.linspace(0, 1, 101)
_CUBICS = np.vander(_SCAN, len(_NODES)) @ np.linalg.inv(np.vander(_NODES))

Pick = Callable[[Array], Array]
"""From ``(members, d, n)`` to the ``(lines, 2, n)`` of a chunk of lines."""


def distance(rows: Rows, rho: HostArray, shape: HostArray) -> HostArray:
    """Return Sn at the ``(members, pairs)`` correlations `rho`.

    `shape` has each member's 1/df, if any.
    """
    engine, u = rows.engine, rows.tops() / (rows.below.shape[2] + 1)
    parameters = np.column_stack([rho.ravel(), np.repeat(shape, rho.shape[1], axis=0)])

    def of_lines(lines: slice, pick: Pick, empirical: Array) -> HostArray:
        terms = engine.xp.concat([pick(u), empirical[:, None, :]], axis=1)
        return squared_gaps(engine, QUICK_CDF, terms, parameters[lines])

    return np.asarray(_map_lines(rows, of_lines, arrays=9).reshape(rho.shape).sum(axis=1))


def match(
    rows: Rows, start: HostArray, has_df: bool, tolerance: float
) -> tuple[HostArray, HostArray, HostArray]:
    """Fit by minimum distance, and return the correlations, 1/df and Sn.

    Each pair's ρ makes C - C_n sum to 0, and 1/df then minimises Sn.
    """
    engine, xp, n = rows.engine, rows.engine.xp, rows.below.shape[2]
    nodes = _NODES if has_df else _NODES[:1]
    places = xp.astype(rows.below + rows.sizes - 1, xp.int64)
    first_zs = np.arctanh(np.clip(start.ravel(), *np.tanh(FISHER_Z_LIMITS)))

    def of_lines(lines: slice, pick: Pick, empirical: Array) -> tuple[HostArray, HostArray]:
        own_places, empirical, counts = _distinct_rows(engine, pick(places), empirical)
        u, fisher_zs, gaps = xp.astype(own_places + 1, xp.float64) / n, [first_zs[lines]], []
        # Where a coordinate is 1, every copula equals the empirical one.
        counts = xp.where(xp.maximum(u[:, 0, :], u[:, 1, :]) < 1, counts, 0.0)
        terms = xp.concat([u, empirical[:, None, :]], axis=1)
        for eta in nodes:
            found = _matched(engine, (terms, counts), n, eta, fisher_zs[-1], tolerance)
            fisher_zs.append(found[0])
            gaps.append(found[1])
        stacked = xp.stack(gaps, axis=1)
        products = engine.line_products(stacked * counts[:, None, :], stacked)
        return np.column_stack(fisher_zs[1:]), to_host(products)

    fisher_zs, products = (
        part.reshape(*start.shape, *part.shape[1:])
        for part in _map_lines(rows, of_lines, arrays=36)
    )
    weights = _CUBICS if has_df else np.ones((1, 1))
    curves = np.einsum("si,mij,sj->ms", weights, products.sum(axis=1), weights)
    # Where the data cannot tell the etas apart, rounding must not choose among them.
    best = (curves <= curves.min(axis=1, keepdims=True) + 1e-12).argmax(axis=1)
    rho = np.tanh(np.clip(np.einsum("mpi,mi->mp", fisher_zs, weights[best]), *FISHER_Z_LIMITS))
    return rho, _SCAN[best], np.maximum(curves.min(axis=1), 0)


def _distinct_rows(engine: Engine, places: Array, empirical: Array) -> tuple[Array, Array, Array]:
    """Keep one copy of each row of a line, and count its copies. Padding has the count 0."""
    xp, n = engine.xp, places.shape[2]
    keys = places[:, 0, :] * n + places[:, 1, :]
    order = xp.argsort(keys, axis=1)
    keys = xp.take_along_axis(keys, order, axis=1)
    is_last = xp.concat([keys[:, :-1] != keys[:, 1:], keys[:, :1] >= 0], axis=1)
    width = int(to_host(xp.max(xp.sum(xp.astype(is_last, xp.int64), axis=1))))
    if 2 * width > n:
        return places, empirical, xp.ones_like(empirical)
    # The last row ends a run in every line, so the padding repeats it.
    ends = xp.sort(xp.where(is_last, engine.arange(range(n)), n - 1), axis=1)[:, :width]
    counts = xp.concat([ends[:, :1] + 1, ends[:, 1:] - ends[:, :-1]], axis=1)
    kept = xp.take_along_axis(order, ends, axis=1)
    columns = [xp.take_along_axis(places[:, side, :], kept, axis=1) for side in range(2)]
    return (
        xp.stack(columns, axis=1),
        xp.take_along_axis(empirical, kept, axis=1),
        xp.astype(counts, xp.float64),
    )


@functools.cache
def _gap_and_slope(n_parameters: int) -> tuple[Formula, Formula]:
    """``C - C_n`` and its slope in atanh ρ, split so that the quantiles are found once."""

    def outputs(terms: Nodes, parameters: Nodes) -> Nodes:
        return [gap(QUICK_CDF, terms, parameters), cdf_slope(*map(Unit.of, terms[:2]), *parameters)]

    return Formula.trace(outputs, 3, n_parameters).split(n_moving=1)


def _matched(
    engine: Engine,
    data: tuple[Array, Array],
    n: int,
    eta: float,
    start: HostArray,
    tolerance: float,
) -> tuple[HostArray, Array]:
    """Return each line's matched atanh ρ, and C - C_n there. `data` has `gap`'s terms and counts.

    The last step is too short to be worth another cdf, so the gaps follow it along their slopes.
    """
    shape = np.full((len(start), 1 if eta else 0), eta)
    fixed, rest = _gap_and_slope(1 + shape.shape[1])
    prepared = engine.formula_values(fixed, data[0], shape)
    tried: list[tuple[Array, Array]] = []
    last_zs, last_line = np.empty(len(start)), np.empty(len(start), np.int64)

    def excess(lines: HostArray, fisher_zs: HostArray) -> tuple[HostArray, HostArray]:
        parameters = np.column_stack([np.tanh(fisher_zs), shape[lines]])
        counts = of_members(data[1], lines)
        found = engine.formula_values(rest, of_members(prepared, lines), parameters)
        gaps, slopes = found[:, 0, :], found[:, 1, :]
        last_zs[lines] = fisher_zs
        last_line[lines] = sum(part.shape[0] for part, _ in tried) + np.arange(len(lines))
        tried.append((gaps, slopes))
        totals = to_host(inner(counts[:, None, :], found))
        return search.unless_rounding(totals[:, 0], n), totals[:, 1]

    fisher_zs = search.rising_root(excess, start, FISHER_Z_LIMITS, tolerance)
    gaps, slopes = (take_members(join([*part]), last_line) for part in zip(*tried, strict=True))
    return fisher_zs, gaps + slopes * engine.asarray((fisher_zs - last_zs)[:, None])


def _map_lines(
    rows: Rows, function: Callable[[slice, Pick, Array], Returned], arrays: int
) -> Returned:
    """Collect ``function(lines, pick, C_n)`` over chunks of lines. It holds so many `arrays`."""
    engine, xp, (members, d, n) = rows.engine, rows.engine.xp, rows.below.shape
    pairs = np.column_stack(np.triu_indices(d, 1))

    def of_lines(lines: slice) -> Returned:
        member, pair = np.divmod(np.arange(lines.start, lines.stop), len(pairs))
        columns = (d * member[:, None] + pairs[pair]).ravel()

        def pick(array: Array) -> Array:
            if d == 2:
                return array[lines, ...]
            return xp.reshape(take_members(xp.reshape(array, (-1, n)), columns), (-1, 2, n))

        below = pick(rows.below)
        return function(lines, pick, engine.dominance_sums(below, below)[:, 0, :] / n)

    return engine.collect(of_lines, members * len(pairs), costs.array_code(n, arrays, passes=30))
