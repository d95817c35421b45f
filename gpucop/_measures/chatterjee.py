"""Chatterjee's ξ, with the mean over all ways to break the ties of x."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, gather, to_host
from gpucop._core.inputs import NanPolicy
from gpucop._core.table import Table
from gpucop._engines import Cost, Engine, Resamples, costs
from gpucop._measures.columns import Columns, PairFunction
from gpucop._measures.evaluate import measure_value
from gpucop._measures.statistic import RankStatistic, built_in


@built_in(lambda: ChatterjeeXi())
def chatterjee_xi(x: Any, y: Any, *, nan_policy: NanPolicy = "raise") -> Array:
    """Chatterjee's ξ, which measures how far `y` is a function of `x`. It is not symmetric.

    It tends to 0 under independence, and to 1 if y is a function of x, however wiggly. It has
    little power against weak and smooth dependence, which `phi_square` finds. With ties in x, it
    is the mean over all ways to break them, so it draws no random numbers.

    ``pairwise(x, "chatterjee", y=y)`` tests it. There is no confidence interval, since the
    bootstrap is not valid for it.

    Parameters
    ----------
    x, y : array, list or frame, shape (n,) or (..., n, 1)
    nan_policy : {"raise", "omit"}

    Returns
    -------
    scalar or array, shape (...)
        It is NaN if y is constant.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> x = np.linspace(0, 1, 400)
    >>> y = np.sin(25 * x)
    >>> print(gpucop.chatterjee_xi(x, y).round(2), gpucop.chatterjee_xi(y, x).round(2))
    0.94 -0.18
    """
    return measure_value(ChatterjeeXi(), {"x": x, "y": y}, nan_policy)


class ChatterjeeXi(RankStatistic):
    """ξ = 1 - n Σ |r_next - r| / (2 Σ l (n - l)), with the rows in the order of x.

    r counts the rows whose y is at most a row's own, and l those whose y is at least that.
    """

    name = "chatterjee_xi"
    arguments = ("x", "y")  # type: ignore[assignment]
    min_columns = 1
    why_undefined = "y is constant."

    def check(self, table: Table) -> None:
        if table.d > 1:
            raise ValueError(
                f"{table.argument} must be one variable, and its shape {table.input_shape} means "
                f"{table.d} columns. For a batch along the last axis pass {table.argument}[..., "
                "None]. To screen several columns, use gpucop.pairwise(x, 'chatterjee', y=y)."
            )

    def check_has_errors(self) -> None:
        raise ValueError(
            "The bootstrap is not valid for chatterjee_xi: the copies of a row are neighbours in "
            "x, and look like perfect dependence. gpucop offers no other standard error for it. To "
            "test independence, use gpucop.pairwise(x, 'chatterjee', y=y)."
        )

    def cost(self, n: int, widths: Sequence[int]) -> Cost:
        return self.pair_cost(n, has_ties=True)

    def pair_cost(self, n: int, has_ties: bool) -> Cost:
        if has_ties:
            return costs.array_code(n, arrays=16, passes=40) + costs.rank(n, 1).repeated(3)
        return costs.array_code(n, arrays=4, passes=5)

    def prepare(self, engine: Engine, arrays: Sequence[Array]) -> Any:
        return Columns.of_keys(engine, arrays)

    def evaluate(self, engine: Engine, prepared: Columns, resamples: Resamples | None) -> Array:
        return engine.asarray(self.on_pairs(prepared)(np.arange(prepared.count).reshape(2, -1).T))

    def on_pairs(self, columns: Columns) -> PairFunction:
        engine, xp, n = columns.engine, columns.engine.xp, columns.n
        spreads = spreads_of(columns)

        def of_pairs(pairs: HostArray) -> HostArray:
            first, second = (engine.asarray(side[:, None]) for side in pairs.T)
            order = xp.take(columns.order, first[:, 0], axis=0)
            r = gather(columns.below, second, order)
            if columns.has_ties[pairs[:, 1]].any():
                r = r + gather(columns.sizes, second, order)
            if columns.has_ties[pairs[:, 0]].any():
                below, sizes = (
                    gather(part, first, order) for part in (columns.below, columns.sizes)
                )
                jumps = _mean_jumps(
                    engine, *(xp.astype(part, xp.int64) for part in (below, sizes, r))
                )
            else:
                jumps = xp.sum(xp.abs(r[:, 1:] - r[:, :-1]), axis=1, dtype=xp.int64)
            spread = spreads[pairs[:, 1]]
            return np.asarray(1 - n * to_host(jumps) / (2 * np.where(spread > 0, spread, np.nan)))

        return of_pairs


def spreads_of(columns: Columns) -> HostArray:
    """Σ l (n - l) of each column, which is also the sum of |r_j - r_k| over all pairs of rows."""
    engine, xp, n = columns.engine, columns.engine.xp, columns.n
    spreads = np.full(columns.count, n * (n * n - 1.0) / 6)
    if len(tied := np.flatnonzero(columns.has_ties)):
        below = xp.astype(xp.take(columns.below, engine.asarray(tied), axis=0), xp.float64)
        spreads[tied] = to_host(xp.sum(below * (n - below), axis=1))
    return spreads


def _mean_jumps(engine: Engine, below: Array, sizes: Array, r: Array) -> Array:
    """The mean of Σ |r_next - r| over all orders of x's ties. All lines are sorted by x.

    Two rows of one tie group of t rows are neighbours with the chance 2/t, and two rows of adjacent
    groups with the chance 1/(t t'). Within a set of rows, Σ |r_j - r_k| is the sum of each r times
    its number of smaller r less that of larger ones. The sets are the groups, then the groups
    joined in twos, and then those joined in the other twos.
    """
    xp, (count, n) = engine.xp, r.shape
    lines, ends = engine.arange(range(count))[:, None], below + sizes

    def balances(start: Array, size: Array) -> Array:
        ranks = engine.rank((start * (n + 1) + r)[..., None])
        doubled_ranks = 2 * xp.astype(ranks.below[:, 0, :], xp.int64) + ranks.sizes[:, 0, :]
        return xp.astype(doubled_ranks - 2 * start - size, xp.float64)

    def size_at(place: Array, exists: Array) -> Array:
        flag = xp.astype(exists, xp.int64)
        return flag * gather(sizes, lines, flag * place)

    earlier, later = size_at(below - 1, below > 0), size_at(ends, ends < n)
    numbers = xp.cumulative_sum(xp.astype(below == engine.arange(range(n)), xp.int64), axis=1)
    within = balances(below, sizes)
    weights = 2 * within
    for parity in (0, 1):
        joins_later = numbers % 2 == parity
        other = xp.where(joins_later, later, earlier)
        across = balances(xp.where(joins_later, below, below - earlier), sizes + other) - within
        weights += across / xp.astype(other + xp.astype(other == 0, xp.int64), xp.float64)
    return xp.sum(weights * xp.astype(r, xp.float64) / xp.astype(sizes, xp.float64), axis=1)
