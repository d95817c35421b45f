"""The bootstrap, the jackknife, and the comparison of two samples."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_flag, check_table_fits
from gpucop._core.inputs import NanPolicy, check_same_batch, check_same_device
from gpucop._core.streams import Purpose, Stream, draw_key
from gpucop._core.table import Table
from gpucop._inference.estimate import Estimate, Subject
from gpucop._inference.replicate import (
    Replicated,
    name_data,
    replicate,
    resolve,
    warn_if_undefined,
)
from gpucop._inference.schemes import (
    MovingBlocks,
    Scheme,
    bootstrap_block_lengths,
    check_resample_count,
    deleted_blocks,
    is_ordered,
)
from gpucop._measures.evaluate import read_data
from gpucop._measures.members import Members
from gpucop._measures.statistic import Measure, Statistic

BlockLength = int | Literal["auto"]


def bootstrap(
    measure: Measure,
    *data: Any,
    n_resamples: int = 999,
    block_length: BlockLength = 1,
    rng: Any = None,
    nan_policy: NanPolicy = "raise",
    **options: Any,
) -> Estimate:
    """Estimate a measure, and its standard error by the ordinary or the moving-block bootstrap.

    Parameters
    ----------
    measure : callable
        A measure of gpucop, or any function that takes arrays of shape (..., n, d) and returns
        one number for each member of the batch.
    *data : array, list or frame, shape (..., n, d)
        The measure's data arguments. Their rows are resampled together, and each member of a
        batch gets its own resamples.
    n_resamples : int
    block_length : int or "auto"
        Use more than 1 for a time series. "auto" applies the rule of Politis and White to the
        ranks of each column, and takes the longest.
    rng : None, int or numpy.random.Generator
        A seed gives the same replicates on every backend, thread count and memory budget.
    nan_policy : {"raise", "omit"}
        "omit" drops incomplete rows. With blocks, it trims the ends only.
    **options
        Passed to the measure.

    Returns
    -------
    Estimate
        With `estimate`, `standard_error`, `replicates`, `confidence_interval()` and `test()`.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> x = np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=1)
    >>> result = gpucop.bootstrap(gpucop.phi_square, x, block_length=5, rng=0)
    >>> low, high = result.confidence_interval()
    >>> bool(0 < low < result.estimate < high < 1)
    True
    """
    statistic = resolve(measure, options)
    stream = Stream(draw_key(rng), Purpose.BOOTSTRAP, check_resample_count(n_resamples))
    members = Members(
        read_data(statistic, name_data(statistic, data), nan_policy, is_ordered(block_length))
    )
    _check_replicates_fit(members, stream)
    scheme = MovingBlocks(members.n, bootstrap_block_lengths(block_length, members), stream)
    return _resampled(statistic, members, scheme)


def jackknife(
    measure: Measure,
    *data: Any,
    block_length: int = 1,
    nan_policy: NanPolicy = "raise",
    **options: Any,
) -> Estimate:
    """Estimate a measure, and its standard error by the delete-l jackknife.

    Each run of `block_length` consecutive rows is left out in turn, which takes
    ``n - block_length + 1`` evaluations. The other arguments are those of `bootstrap`.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> x = np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=1)
    >>> gpucop.jackknife(gpucop.phi_square, x, block_length=5).replicates.shape
    (196,)
    """
    statistic = resolve(measure, options)
    members = Members(
        read_data(statistic, name_data(statistic, data), nan_policy, is_ordered(block_length))
    )
    scheme = deleted_blocks(block_length, members, statistic.min_rows)
    check_table_fits(members.count * scheme.n_replicates, "Split the batch.")
    return _resampled(statistic, members, scheme)


def compare(
    measure: Measure,
    first: Any,
    second: Any,
    *,
    paired: bool = False,
    n_resamples: int = 999,
    block_length: BlockLength = 1,
    rng: Any = None,
    nan_policy: NanPolicy = "raise",
    **options: Any,
) -> Estimate:
    """Bootstrap the difference of a measure between two samples: first minus second.

    Parameters
    ----------
    first, second : array, list or frame, or a tuple of them
        A tuple holds the arguments of a measure that takes several.
    paired : bool
        True resamples both with the same blocks of rows, which keeps the dependence between them:
        use it for two portfolios on the same days. False resamples them independently.

    The other parameters are those of `bootstrap`. With "auto", both sides take the longer length.

    Returns
    -------
    Estimate
        Its ``test()`` tests that the two are equal. For Φ² and Φ that needs dependence in both.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> noise = np.random.default_rng(0).normal(size=(2, 300, 3))
    >>> calm, crisis = noise[0] + noise[0, :, :1] / 2, noise[1] + 3 * noise[1, :, :1]
    >>> bool(gpucop.compare(gpucop.phi_square, crisis, calm, rng=0).test().pvalue < 0.001)
    True
    """
    statistic = resolve(measure, options)
    key, count = draw_key(rng), check_resample_count(n_resamples)
    paired = check_flag("paired", paired)
    sides = _read_sides(statistic, first, second, paired, nan_policy, is_ordered(block_length))
    purposes = (Purpose.BOOTSTRAP, Purpose.BOOTSTRAP if paired else Purpose.BOOTSTRAP_SECOND_SIDE)
    streams = [Stream(key, purpose, count) for purpose in purposes]
    _check_replicates_fit(sides[0], streams[0])
    lengths = np.maximum(*(bootstrap_block_lengths(block_length, side) for side in sides))
    # An automatic length must not swallow the shorter of two unequal samples.
    longest = min(side.n for side in sides) // 3 + 1 if block_length == "auto" else lengths
    schemes = [
        MovingBlocks(side.n, np.minimum(lengths, longest), stream)
        for side, stream in zip(sides, streams, strict=True)
    ]
    one, two = (replicate(statistic, *job) for job in zip(sides, schemes, strict=True))
    with np.errstate(invalid="ignore"):
        differences = one.replicates - two.replicates
        estimate = one.estimate - two.estimate
    undefined = (~np.isfinite(differences)).sum(axis=1)
    errors = np.where(np.isnan(estimate), np.nan, schemes[0].standard_error(differences))
    result = Replicated(estimate, errors, differences, undefined)
    subject = Subject.of(statistic, sides[0].tables).minus(Subject.of(statistic, sides[1].tables))
    return _as_estimate(statistic, result, schemes[0], sides[0].shape, subject)


def _read_sides(
    statistic: Statistic, first: Any, second: Any, paired: bool, nan_policy: str, ordered: bool
) -> list[Members]:
    named = [
        name_data(statistic, side if isinstance(side, tuple) else (side,), name)
        for name, side in (("first", first), ("second", second))
    ]
    sides: list[Sequence[Table]]
    if paired:
        tables = read_data(statistic, named[0] | named[1], nan_policy, ordered)
        sides = [tables[: len(named[0])], tables[len(named[0]) :]]
    else:
        sides = [read_data(statistic, data, nan_policy, ordered) for data in named]
        check_same_device([side[0] for side in sides])
        check_same_batch([side[0] for side in sides])
    return [Members(side) for side in sides]


def _check_replicates_fit(members: Members, stream: Stream) -> None:
    check_table_fits(members.count * stream.replicates, "Lower n_resamples, or split the batch.")


def _resampled(statistic: Statistic, members: Members, scheme: Scheme) -> Estimate:
    result = replicate(statistic, members, scheme)
    subject = Subject.of(statistic, members.tables)
    return _as_estimate(statistic, result, scheme, members.shape, subject)


def _as_estimate(
    statistic: Statistic,
    result: Replicated,
    scheme: Scheme,
    shape: tuple[int, ...],
    subject: Subject,
) -> Estimate:
    warn_if_undefined(statistic, result, scheme)
    return Estimate(
        result.estimate.reshape(shape),
        result.standard_error.reshape(shape),
        result.replicates.reshape(*shape, -1),
        scheme.block_lengths.reshape(shape),
        scheme.method,
        subject,
    )
