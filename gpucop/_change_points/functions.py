"""The public functions that look for a change of dependence."""

from typing import Any, Literal

import numpy as np

from gpucop._change_points.checks import (
    Change,
    warn_if_margins_move,
    warn_of_doubtful_changes,
    warn_of_doubtful_dates,
    warn_of_unequal_ties,
)
from gpucop._change_points.results import ChangePoints, ChangePointTest
from gpucop._change_points.scan import Scan, Scanned
from gpucop._core.arguments import (
    TooFewRowsError,
    check_choice,
    check_flag,
    check_integer,
    check_probability,
)
from gpucop._core.arrays import using_device_of
from gpucop._core.gaps import takes_gaps
from gpucop._core.inputs import NanPolicy, labels_of_rows, read_tables, rows_dropped_first
from gpucop._core.limits import check_table_fits
from gpucop._core.messages import counted, warn
from gpucop._core.one_table import takes_one_table
from gpucop._core.streams import MOST_REPLICATES, draw_key
from gpucop._core.table import Table
from gpucop._inference.row_model import BlockLength, check_block_length

_FEWEST_ROWS = 20
_USUAL_MIN_SIZE = 50
_USUAL_LEVEL = 0.05
# If no more of a batch than this are rejected, the level is not in doubt.
_UNSURPRISING_SHARE = 0.1

Locate = Literal["peak", "weighted"] | None


@takes_gaps
@takes_one_table
def change_point_test(
    x: Any,
    *,
    statistic: Literal["kendall", "copula"] = "kendall",
    lasting: bool = False,
    locate: Locate = None,
    block_length: BlockLength = "auto",
    n_resamples: int = 999,
    index: Any = None,
    rng: Any = None,
    nan_policy: NanPolicy = "raise",
) -> ChangePointTest:
    """Test whether the dependence among the columns of a series changed, at an unknown time.

    Every split of the rows is tried, and the p-value allows for that search and for short memory.
    The margins must stay the same, so remove any trend, and record all rows equally finely. Long
    periods of high volatility, in which the columns move together more, count as changes too.
    gpucop warns of each of these cases.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
        Rows in order of time, with n ≥ 20 and d ≥ 2. Constant columns are left out.
    statistic : {"kendall", "copula"}
        "kendall" compares the parts' mean τ. It is faster, and stronger when the strength changes,
        but blind to a change of shape, and to pairs that move in opposite directions. "copula"
        compares the empirical copulas. It breaks ties at random, and then depends on `rng`.
    lasting : bool
        True asks whether a change of τ is more than the series' usual wandering. It compares a step
        with the four slowest cosines of the rows' concordance. That test is much weaker, but it
        roughly keeps its level when the dependence drifts. It dates a change only roughly, within
        the middle 80% of the rows, and takes no `statistic`, `locate` or `block_length`.
    locate : {None, "peak", "weighted"}
        How the change is dated, which does not affect the p-value. "peak" takes the largest value
        of the path, as R does, and is pulled towards the middle. "weighted" takes the largest value
        of ``path / (k (n - k))^0.4``, without max(20, n / 50) rows at each end. It is far better
        for an early or late change, and a little worse for a weak central one. None takes the peak,
        and warns if the weighted date suggests that it is off.
    block_length : "auto" or int
        How far the replicates' multipliers depend on each other, up to n / 2. 1 is for independent
        rows, and "auto" is the rule of `bootstrap`. Above n / 10 it rejects too often, and warns.
    n_resamples : int
    index : sequence, optional
        A label for each row. The default is the pandas index. Rows whose dates are out of order are
        sorted, with a warning.
    rng : None, int or numpy.random.Generator
    nan_policy : {"raise", "omit"}
        "omit" trims incomplete rows from the ends, and refuses a gap inside.

    Returns
    -------
    ChangePointTest
        With `statistic`, `pvalue`, `location`, `label`, `before`, `after`, `path` and `plot()`.

    See Also
    --------
    change_points : Several changes.
    compare : A change at a date that was known in advance.

    References
    ----------
    - Bücher and Kojadinovic (2016), for τ and the multipliers.
    - Bücher, Kojadinovic, Rohmer and Segers (2014), for the copula.

    Examples
    --------
    >>> import numpy as np
    >>> import gpucop
    >>> x = np.vstack([gpucop.copulas.Gaussian(rho).sample(200, rng=0) for rho in (0.1, 0.8)])
    >>> test = gpucop.change_point_test(x, rng=0)
    >>> print(test.pvalue, abs(test.location - 200) < 20)
    0.001 True
    """
    scan, table = _read(x, statistic, locate, block_length, n_resamples, index, rng, nan_policy)
    is_usual = statistic == "kendall" and locate is None and isinstance(block_length, str)
    if check_flag("lasting", lasting) and not is_usual:
        raise ValueError(
            "lasting=True has its own statistic and date, and uses no blocks. Leave statistic, "
            "locate and block_length at their defaults."
        )
    warn_if_margins_move(table)
    found = scan.run_for_a_lasting_change(table) if lasting else scan.run(table)
    first_row = rows_dropped_first(table, index)
    if (is_found := found.pvalue <= _USUAL_LEVEL).mean() > _UNSURPRISING_SHARE:
        members = np.flatnonzero(is_found).tolist()
        changes = [_change(found, member, 0, table.n) for member in members]
        if lasting:
            warn_of_unequal_ties(table, changes)
        else:
            _warn_of(scan, table, changes)

    dropped = (first_row, table.input_shape[-2] - table.n - first_row)
    subject = "Kendall's tau" if statistic == "kendall" else "the copula"
    return ChangePointTest(
        statistic=table.batched(found.statistic),
        pvalue=table.batched(found.pvalue),
        method="slow cosines" if lasting else "multiplier",
        title=f"Test for a {'lasting ' * lasting}change in {subject} of {table.description}",
        location=table.batched(found.location + first_row),
        before=table.batched(found.taus[:, 0]),
        after=table.batched(found.taus[:, 1]),
        block_length=table.batched(found.block_length),
        path=table.batched(np.pad(found.path, ((0, 0), dropped)) if any(dropped) else found.path),
        replicates=table.batched(found.replicates),
        _labels=labels_of_rows([table], np.arange(table.n), index),
        _first_row=first_row,
        _origin=table.origin,
    )


@takes_one_table
def change_points(
    x: Any,
    *,
    alpha: float = 0.05,
    min_size: int | None = None,
    statistic: Literal["kendall", "copula"] = "kendall",
    locate: Locate = None,
    block_length: BlockLength = "auto",
    n_resamples: int = 999,
    index: Any = None,
    rng: Any = None,
    nan_policy: NanPolicy = "raise",
) -> ChangePoints:
    """Find the times at which the dependence among the columns of one series changed.

    A segment of m of the n rows is cut at its `change_point_test`'s location if the p-value is at
    most ``alpha m / n``. Both parts are then tested in turn. A short period of different dependence
    is easily missed.

    Parameters
    ----------
    x : array, list or frame, shape (n, d)
    alpha : float
        About the chance of finding any change in a series that has none.
    min_size : int, optional
        Shorter segments are not searched. It is at least 20, and by default 50. A cut can still
        leave a shorter segment, and if you gave `min_size`, a warning then says so.
    statistic, locate, block_length, n_resamples, index, rng, nan_policy
        As for `change_point_test`. A block is at most half of a segment.

    Returns
    -------
    ChangePoints
        With `locations`, `labels`, `pvalues`, each segment's `taus`, `to_frame()` and `plot()`.

    Examples
    --------
    >>> import numpy as np
    >>> import gpucop
    >>> x = np.vstack([gpucop.copulas.Gaussian(rho).sample(300, rng=0) for rho in (0, 0.8, 0.3)])
    >>> print(gpucop.change_points(x, rng=0).locations.round(-2))
    [300 600]
    """
    alpha = check_probability("alpha", alpha)
    is_size_given = min_size is not None
    min_size = (
        check_integer("min_size", min_size, _FEWEST_ROWS) if is_size_given else _USUAL_MIN_SIZE
    )
    scan, table = _read(x, statistic, locate, block_length, n_resamples, index, rng, nan_policy)
    if table.batch_shape:
        raise ValueError(
            f"change_points takes one data set, and x is a batch of shape {table.batch_shape}. "
            "Loop over it, or use change_point_test."
        )
    if table.n < min_size:
        warn(
            f"x has {table.n} rows, so with min_size={min_size} it is not searched for a change. "
            "Lower min_size."
        )
    warn_if_margins_move(table)
    taus, pvalues = _segments(scan, table, alpha, min_size)
    starts, first_row = sorted(taus), rows_dropped_first(table, index)
    shortest = np.diff([*starts, table.n]).min()
    if is_size_given and pvalues and shortest < min_size:
        warn(
            f"One segment has only {counted(shortest, 'row')}, although min_size={min_size}. That "
            "option only limits which segments are searched for a further change, and not where "
            "a change may lie. If so short a segment is of no use, join it to its neighbour."
        )
    return ChangePoints(
        locations=np.array(starts[1:], np.int64) + first_row,
        pvalues=np.array([pvalues[start] for start in starts[1:]], np.float64),
        taus=np.array([taus[start] for start in starts]),
        alpha=alpha,
        _labels=labels_of_rows([table], np.arange(table.n), index),
        _first_row=first_row,
        _data=table.description,
    )


def _segments(
    scan: Scan, table: Table, alpha: float, min_size: int
) -> tuple[dict[int, float], dict[int, float]]:
    """Return each segment's τ, and the p-value of the cut before it, keyed by its first row.

    The segments are numbered breadth first, and each draws the random numbers of the batch member
    with its number.
    """
    taus: dict[int, float] = {}
    n_pairs = 1
    pvalues, segments, unresolved, changes = {}, [(0, table.n)], [], []
    for number, (start, stop) in enumerate(segments):
        if number and stop - start < min_size:
            continue
        with using_device_of(table.values):
            found = scan.run(table.with_rows(np.arange(start, stop)), number)
        # Every segment's τ is over the same pairs. A column that is constant here alone gives 0.
        n_pairs = max(n_pairs, int(found.n_pairs[0]))
        before, after, taus[start] = found.taus[0] * (found.n_pairs[0] / n_pairs)
        pvalue, cut = float(found.pvalue[0]), start + int(found.location[0])
        if table.n < min_size:
            break
        if pvalue * table.n <= alpha * (stop - start) * (1 + 1e-12):
            taus[start], taus[cut], pvalues[cut] = before, after, pvalue
            changes.append(_change(found, 0, start, stop))
            segments += [(start, cut), (cut, stop)]
        elif pvalue == 1 / (scan.n_resamples + 1):
            unresolved.append(stop - start)
    if changes:
        _warn_of(scan, table, changes)
    if unresolved:
        warn(
            f"A segment of {min(unresolved):,} rows has the smallest p-value that "
            f"{scan.n_resamples:,} replicates can give, and that is too large to cut it. A change "
            f"may be missed: raise n_resamples to {int(table.n / (alpha * min(unresolved))):,}."
        )
    return taus, pvalues


def _change(found: Scanned, member: int, start: int, stop: int) -> Change:
    row, weighted_row = (
        start + int(at[member]) for at in (found.location, found.weighted_location)
    )
    block_length, gap = int(found.block_length[member]), float(found.volatility_gap[member])
    return Change(member, start, stop, row, weighted_row, block_length, gap)


def _warn_of(scan: Scan, table: Table, changes: list[Change]) -> None:
    warn_of_doubtful_changes(table, changes)
    if scan.locate is None:
        warn_of_doubtful_dates(table, changes)


def _read(
    x: Any,
    statistic: str,
    locate: str | None,
    block_length: Any,
    n_resamples: Any,
    index: Any,
    rng: Any,
    nan_policy: str,
) -> tuple[Scan, Table]:
    check_choice("statistic", statistic, ("kendall", "copula"))
    if locate is not None:
        check_choice("locate", locate, ("peak", "weighted"))
    count = check_integer("n_resamples", n_resamples, 1, MOST_REPLICATES)
    scan = Scan(statistic, check_block_length(block_length), count, draw_key(rng), locate)
    (table,) = read_tables(
        {"x": x}, nan_policy, ordered=True, min_rows=_FEWEST_ROWS, min_columns=2, index=index
    )
    if not isinstance(scan.block_length, str) and scan.block_length > table.n // 2:
        raise TooFewRowsError(
            f"block_length must be at most half of the {table.n} rows; got {block_length}."
        )
    n_values = table.n_members * (count + table.n)
    check_table_fits(n_values, "Lower n_resamples, or split the batch.", n_working_values=count)
    return scan, table
