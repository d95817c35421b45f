"""Blomqvist's β and tail dependence: how many rows lie in a corner of the ranks."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice, check_integer, check_within_rows
from gpucop._core.arrays import Array, HostArray, clip, namespace_of, to_host
from gpucop._core.inputs import NanPolicy
from gpucop._core.messages import among, warn
from gpucop._core.one_table import takes_one_table
from gpucop._engines import Cost, Engine, Ranks, Resamples, costs
from gpucop._measures.evaluate import measure_value
from gpucop._measures.mean_over_pairs import written_out
from gpucop._measures.members import Members
from gpucop._measures.statistic import RankStatistic, built_in

# A count that is smaller is far from normal, and the bootstrap cannot show its spread.
_FEWEST_COUNTED_ROWS = 3


def shares_among_lowest(below: Array, sizes: Array, k: float) -> Array:
    """The chance that each value is among its column's k lowest, when ties are broken at random."""
    xp = namespace_of(below)
    return clip((k - xp.astype(below, xp.float64)) / xp.astype(sizes, xp.float64), 0.0, 1.0)


class _Corner(RankStatistic):
    is_smooth = False
    shrinks_with_columns = True

    def cost(self, n: int, widths: Sequence[int]) -> Cost:
        return costs.array_code(n * widths[0], arrays=8, passes=12)

    def _has_few_rows(self, members: Members, count: Callable[[Ranks], Array]) -> HostArray:
        """Mark the data sets in whose ranks `count` finds too few rows."""

        def count_chunk(engine: Engine, _: slice, keys: list[Array]) -> HostArray:
            return to_host(count(engine.rank(keys[0])))

        cost = costs.rank(members.n, members.widths[0]) + self.cost(members.n, members.widths)
        return np.asarray(members.walk(count_chunk, cost) < _FEWEST_COUNTED_ROWS)


class BlomqvistBeta(_Corner):
    name = "blomqvist_beta"
    bounds = (-1.0, 1.0)

    def warn_of_inference(self, members: Members, errors: HostArray) -> None:
        def count(ranks: Ranks) -> Array:
            xp, alike = namespace_of(ranks.below), _on_one_side(ranks.below, ranks.sizes)
            return xp.minimum(_count_rows(alike > 0), _count_rows(alike < 1))

        if (is_thin := self._has_few_rows(members, count)).any():
            warn(
                f"Fewer than {_FEWEST_COUNTED_ROWS} rows lie on the same side of all the medians, "
                f"or fewer than {_FEWEST_COUNTED_ROWS} do not{among(is_thin)}. The interval and "
                f"the test of {self.name} are not valid with so few. Use more rows, or "
                "kendall_tau.",
                RuntimeWarning,
            )

    def evaluate(self, engine: Engine, prepared: Ranks, resamples: Resamples | None) -> Array:
        alike = engine.xp.mean(_on_one_side(*written_out(engine, prepared, resamples)), axis=1)
        independent = 2.0 ** (1 - prepared.below.shape[1])
        return (alike - independent) / (1 - independent)


def _on_one_side(below: Array, sizes: Array) -> Array:
    """``(members, n)``: the chance that a row is below all the medians, or above them all."""
    xp, low = namespace_of(below), shares_among_lowest(below, sizes, (below.shape[2] + 1) // 2)
    return xp.prod(low, axis=1) + xp.prod(1 - low, axis=1)


def _count_rows(mask: Array) -> Array:
    xp = namespace_of(mask)
    return xp.sum(xp.astype(mask, xp.int32), axis=-1)


class TailDependence(_Corner):
    bounds = (0.0, 1.0)

    def __init__(self, tail: str = "lower", k: int | None = None) -> None:
        self.name = f"{check_choice('tail', tail, ('lower', 'upper'))} tail_dependence"
        self._is_upper = tail == "upper"
        self._k = None if k is None else check_integer("k", k, 1)

    def warn_of_data(self, members: Members) -> None:
        """Check k against the number of rows, which is that of a window when there is one."""
        if self._k is not None:
            check_within_rows("k", self._k, 1, members.n - 1)

    def warn_of_inference(self, members: Members, errors: HostArray) -> None:
        """Count the rows that can be joint exceedances, and those that exceed in some columns only.

        Resamples carry rows across the cut, so a row that is ranked under 1.1 k counts as joint.
        """
        k = self._k or math.isqrt(members.n)

        def count(ranks: Ranks) -> Array:
            xp, shares = namespace_of(ranks.below), self._shares(ranks.below, ranks.sizes, k)
            nearly = self._shares(ranks.below, ranks.sizes, k + (k - 1) // 10)
            misses = _count_rows(shares > xp.prod(shares, axis=1, keepdims=True))
            return xp.minimum(_count_rows(xp.all(nearly > 0, axis=1)), xp.min(misses, axis=1))

        if (is_empty := errors == 0).any():
            warn(
                f"No resample changes {self.name}{among(is_empty)}, as when no row is extreme in "
                "all columns. Its standard error of 0 then means nothing. Raise k.",
                RuntimeWarning,
            )
        if (is_thin := self._has_few_rows(members, count) & ~is_empty).any():
            warn(
                f"Of the k={k} most extreme rows of a column, fewer than {_FEWEST_COUNTED_ROWS} "
                f"are extreme in all columns, or fewer than {_FEWEST_COUNTED_ROWS} are "
                f"not{among(is_thin)}. A 95% interval of {self.name} from so few rows can cover "
                "the true value only 65% of the time, and its test is not valid. Raise k.",
                RuntimeWarning,
            )

    def evaluate(self, engine: Engine, prepared: Ranks, resamples: Resamples | None) -> Array:
        xp, (below, sizes) = engine.xp, written_out(engine, prepared, resamples)
        n, size = prepared.below.shape[2], below.shape[2]
        # A shorter resample keeps the level k / n, and so estimates the same number.
        k = (self._k or math.isqrt(n)) * size / n
        return xp.sum(xp.prod(self._shares(below, sizes, k), axis=1), axis=1) / k

    def _shares(self, below: Array, sizes: Array, k: float) -> Array:
        """The chance that each value is among its column's k most extreme."""
        passed = below.shape[2] - below - sizes if self._is_upper else below
        return shares_among_lowest(passed, sizes, k)


@built_in(lambda: BlomqvistBeta())
@takes_one_table
def blomqvist_beta(x: Any, *, nan_policy: NanPolicy = "raise") -> Array:
    """Blomqvist's β: how often all columns lie on the same side of their medians.

    It is scaled to 0 under independence and 1 under perfect dependence. With ties it is the mean
    over all ways to break them.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
    nan_policy : {"raise", "omit"}

    Returns
    -------
    scalar or array, shape (...)
        On the device of `x`. Use `bootstrap` for its error: the jackknife of single rows is not
        valid for it.

    Examples
    --------
    >>> import gpucop
    >>> print(gpucop.blomqvist_beta([[1, 20], [2, 10], [3, 40], [4, 30]]))
    1.0
    """
    return measure_value(BlomqvistBeta(), {"x": x}, nan_policy)


@built_in(TailDependence)
@takes_one_table
def tail_dependence(
    x: Any,
    *,
    tail: Literal["lower", "upper"] = "lower",
    k: int | None = None,
    nan_policy: NanPolicy = "raise",
) -> Array:
    """The share of one column's k most extreme rows that are among those of every other column.

    This estimates the dependence at the level k / n, not its limit: two independent columns give
    k / n. With ties it is the mean over all ways to break them.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
    tail : {"lower", "upper"}
    k : int, optional
        From 1 to n - 1. The default is ⌊√n⌋, so give k to compare samples of different sizes.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    scalar or array, shape (...)
        Within [0, 1], on the device of `x`. Use `bootstrap` for its error: the jackknife of single
        rows is not valid for it. It warns if fewer than 3 exceedances are joint, or fewer than 3
        are not.

    Examples
    --------
    >>> import gpucop
    >>> x = [[1, 10], [2, 20], [3, 50], [4, 30], [5, 40]]
    >>> print(gpucop.tail_dependence(x, k=2), gpucop.tail_dependence(x, tail="upper", k=2))
    1.0 0.5
    """
    return measure_value(TailDependence(tail, k), {"x": x}, nan_policy)
