"""The distance correlation of Székely, Rizzo and Bakirov (2007)."""

from collections.abc import Sequence
from typing import Any

from gpucop._core.arrays import Array
from gpucop._core.blocks import map_row_blocks
from gpucop._core.inputs import NanPolicy
from gpucop._engines import Cost, Engine, costs
from gpucop._measures.evaluate import measure_value
from gpucop._measures.linear import ValueStatistic, centred
from gpucop._measures.statistic import built_in

_FEWEST_SWEPT_ROWS = 100


@built_in(lambda: _DistanceCorrelation())
def distance_correlation(x: Any, y: Any, *, nan_policy: NanPolicy = "raise") -> Array:
    """The distance correlation between two vectors, from their values and Euclidean distances.

    This is the V-statistic, which ``dcor.distance_correlation`` gives too. The work is
    O(n log n) for two single columns, and otherwise O(n²).

    Parameters
    ----------
    x, y : array, list or frame, shapes (..., n, p) and (..., n, q)
        Two vectors, observed on the same rows. Their values must be finite.
    nan_policy : {"raise", "omit"}
        "omit" drops the rows that are incomplete in either.

    Returns
    -------
    scalar or array, shape (...)
        Within [0, 1], and 0 by definition where a vector is constant.

    References
    ----------
    - Székely, Rizzo and Bakirov (2007). Measuring and testing dependence by correlation of
      distances. Annals of Statistics 35, 2769–2794.

    Examples
    --------
    >>> import gpucop
    >>> print(gpucop.distance_correlation([-2, -1, 0, 1, 2], [4, 1, 0, 1, 4]).round(4))
    0.5159
    """
    return measure_value(_DistanceCorrelation(), {"x": x, "y": y}, nan_policy)


class _DistanceCorrelation(ValueStatistic):
    name = "distance_correlation"

    def cost(self, n: int, widths: Sequence[int]) -> Cost:
        if _is_swept(n, *widths):
            sums = costs.rank(n, 2) + costs.dominance_sums(n, 2, n, lines=4)
            return sums + costs.array_code(n, arrays=24, passes=60).on_host()
        return costs.array_code(n * (sum(widths) + 4), arrays=6, passes=2 * n)

    def of(self, engine: Engine, x: Array, y: Array) -> Array:
        """Compute dCov²(x, y) = mean(a b) - 2 mean(a_j b_j) + mean(a) mean(b), and normalise it.

        a and b are the two matrices of distances, and a_j and b_j the means of their rows.

            dCov²(x, y) = mean(a b) - 2 mean(a_j b_j) + mean(a) mean(b).

        So a few means for each row are enough, and no matrix is ever whole.
        """
        xp = engine.xp
        x, y = (engine.asarray(centred(part, each_column=False).mT.copy()) for part in (x, y))
        is_swept = _is_swept(x.shape[2], x.shape[1], y.shape[1])
        a, b, ab, aa, bb = (_means_of_two_columns if is_swept else _means)(engine, x, y)

        def covariance(first: Array, second: Array, product: Array) -> Array:
            raw = xp.mean(product - 2 * first * second, axis=1)
            return xp.maximum(raw + xp.mean(first, axis=1) * xp.mean(second, axis=1), 0.0)

        scale = xp.sqrt(covariance(a, a, aa) * covariance(b, b, bb))
        return xp.sqrt(xp.minimum(covariance(a, b, ab) / xp.where(scale > 0, scale, xp.inf), 1.0))


def _is_swept(n: int, p: int, q: int) -> bool:
    return p == q == 1 and n >= _FEWEST_SWEPT_ROWS


def _means(engine: Engine, x: Array, y: Array) -> list[Array]:
    """``(members, n)`` each: the rows' means of a, b, a b, a² and b², from ``(members, d, n)``."""
    xp, (batch, _, n) = engine.xp, x.shape

    def distances(columns: Array, members: slice, rows: slice) -> Array:
        squares: Array = 0.0
        for i in range(columns.shape[1]):
            steps = columns[members, i, rows, None] - columns[members, i, None, :]
            steps *= steps
            steps += squares
            squares = steps
        return xp.sqrt(squares)

    def row_means(members: slice, rows: slice) -> Array:
        a, b = distances(x, members, rows), distances(y, members, rows)
        return xp.stack([xp.mean(part, axis=2) for part in (a, b, a * b, a * a, b * b)], axis=2)

    means = map_row_blocks(row_means, batch, n, n, engine.pair_block())
    return [means[..., place] for place in range(5)]


def _means_of_two_columns(engine: Engine, x: Array, y: Array) -> list[Array]:
    """`_means` in O(n log n), for centred single columns. The last three are right in their mean.

    |Δx| |Δy| is Δx Δy for a concordant pair of rows, and minus that for a discordant one. So over
    all pairs it sums to four times Δx Δy over those where row k is below row j in both columns,
    less Δx Δy over all. Ties add 0, on whichever side they are counted.
    """
    xp, n, columns = engine.xp, x.shape[2], engine.xp.concat([x, y], axis=1)
    ranks = engine.rank(xp.reshape(columns, (-1, n, 1)))
    below, order = xp.reshape(ranks.below, columns.shape), xp.reshape(ranks.order, columns.shape)
    ascending = xp.take_along_axis(columns, xp.astype(order, xp.int64), axis=2)
    running = xp.cumulative_sum(ascending, axis=2, include_initial=True)
    smaller = xp.take_along_axis(running, xp.astype(below, xp.int64), axis=2)
    distances = (
        columns * (2 * xp.astype(below, xp.float64) - n) - 2 * smaller + running[..., -1:]
    ) / n
    x, y = x[:, 0, :], y[:, 0, :]
    sums = engine.dominance_sums(below, below, xp.stack([xp.ones_like(x), x, y, x * y], axis=1))
    concordant = x * y * sums[:, 0, :] - y * sums[:, 1, :] - x * sums[:, 2, :] + sums[:, 3, :]
    return [
        distances[:, 0, :],
        distances[:, 1, :],
        4 * concordant / n - 2 * x * y,
        2 * x * x,
        2 * y * y,
    ]
