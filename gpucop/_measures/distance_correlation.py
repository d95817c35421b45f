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


@built_in(lambda: _DistanceCorrelation())
def distance_correlation(x: Any, y: Any, *, nan_policy: NanPolicy = "raise") -> Array:
    """The distance correlation between two vectors, from their values and Euclidean distances.

    This is the V-statistic, which ``dcor.distance_correlation`` gives too.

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
        return costs.array_code(n * (sum(widths) + 4), arrays=6, passes=2 * n)

    def of(self, engine: Engine, x: Array, y: Array) -> Array:
        """With a and b the two matrices of distances, and a_j and b_j the means of their rows,

            dCov²(x, y) = mean(a b) - 2 mean(a_j b_j) + mean(a) mean(b).

        So five means for each row are enough, and no matrix is ever whole.
        """
        xp = engine.xp
        x, y = (engine.asarray(centred(part, each_column=False).mT.copy()) for part in (x, y))
        batch, _, n = x.shape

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

        def covariance(first: int, second: int, product: int) -> Array:
            """dCov², from the positions of its three `row_means`."""
            a, b = means[..., first], means[..., second]
            raw = xp.mean(means[..., product] - 2 * a * b, axis=1)
            return xp.maximum(raw + xp.mean(a, axis=1) * xp.mean(b, axis=1), 0.0)

        scale = xp.sqrt(covariance(0, 0, 3) * covariance(1, 1, 4))
        return xp.sqrt(xp.minimum(covariance(0, 1, 2) / xp.where(scale > 0, scale, xp.inf), 1.0))
