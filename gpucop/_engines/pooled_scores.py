"""How pooled ranking scores a row. The engines and the critical values must agree on it."""

from dataclasses import dataclass

from gpucop._core.arrays import Array, namespace_of

# Sums of logarithms, and standardised values, that agree this closely are equal.
SCORE_ROUNDING = 1e-9


@dataclass(frozen=True)
class Tolerance:
    """How far below a value another may lie and still count as equal to it."""

    relative: float
    absolute: float

    def floor(self, values: Array) -> Array:
        return values - self.relative * abs(values) - self.absolute


def pooled_moments(table: Array, observed: Array) -> tuple[Array, Array]:
    """For each observed row, the mean of each column of its pool, and one over its deviation.

    A pool is the ``(N, outputs)`` table with that one row added.
    """
    xp = namespace_of(table)
    return with_row_added(xp.mean(table, axis=0), xp.var(table, axis=0), table.shape[0], observed)


def with_row_added(mean: Array, variance: Array, count: int, row: Array) -> tuple[Array, Array]:
    """Welford's update of the moments of `count` rows: the mean, and one over the deviation."""
    xp, size, step = namespace_of(row), count + 1, row - mean
    squares = variance * count + step * step * (count / size)
    return mean + step / size, 1 / xp.sqrt(xp.where(squares > 0, squares / size, xp.inf))


def smallest_counts(
    table: Array, counts: Array, mean: Array, precision: Array
) -> tuple[Array, Array]:
    """Each row's smallest count, and the largest standardised value among those that have it."""
    xp = namespace_of(table)
    smallest = xp.min(counts, axis=-1, keepdims=True)
    return smallest, xp.max(
        xp.where(counts == smallest, (table - mean) * precision, -xp.inf), axis=-1, keepdims=True
    )
