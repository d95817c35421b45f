"""The difference of a measure between two samples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpucop._core.arguments import check_flag
from gpucop._core.arrays import HostArray, to_host
from gpucop._core.gaps import takes_gaps
from gpucop._core.inputs import NanPolicy, check_same_batch, check_same_device
from gpucop._core.messages import warn
from gpucop._core.streams import Purpose, Stream, draw_key
from gpucop._core.table import Table
from gpucop._inference.estimate import Estimand, Estimate
from gpucop._inference.pivot import Pivot
from gpucop._inference.replicate import Replicated, name_data, replicate, resolve, swamped_by_bias
from gpucop._inference.resampling import as_estimate, check_replicates_fit
from gpucop._inference.row_model import BlockLength, RowModel
from gpucop._inference.schemes import Scheme, check_resample_count, count_and_mean
from gpucop._inference.splits import split_tails
from gpucop._inference.unequal_ties import MOST_EXAMINED_MEMBERS, differ_in_ties
from gpucop._measures.evaluate import read_data
from gpucop._measures.members import Members
from gpucop._measures.statistic import Measure, Statistic


@takes_gaps
def compare(
    measure: Measure,
    first: Any,
    second: Any,
    *,
    paired: bool = False,
    n_resamples: int = 999,
    block_length: BlockLength = 1,
    rng: Any = None,
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
    **options: Any,
) -> Estimate:
    """Estimate the difference of a measure between two samples: first minus second.

    Parameters
    ----------
    first, second : array, list or frame, or a tuple of them
        A tuple holds the arguments of a measure that takes several.
    paired : bool
        True resamples both with the same blocks of rows, which keeps the dependence between them:
        use it for two sets of variables that were observed on the same days or subjects. False
        resamples them independently.
    time_series : None or bool
        True takes the jackknife over a few long groups of rows in place of the bootstrap: on each
        side, with Welch's t, or on the difference when paired. It draws no random numbers.
    measure, n_resamples, block_length, rng, nan_policy, **options
        As in `bootstrap`. With ``block_length="auto"``, both sides take the longer length.

    Returns
    -------
    Estimate
        Its ``test()`` tests that the two are equal. For Φ² and Φ that needs dependence in both.
        Where one of two unpaired samples of independent rows is over twice the other, their biases
        differ, and a measure of ranks is then tested by splitting the pooled rows at random.

    References
    ----------
    - Gaißer, Ruppert and Schmid (2010). A multivariate version of Hoeffding's Phi-Square.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> noise = np.random.default_rng(0).normal(size=(2, 300, 3))
    >>> calm, crisis = noise[0] + noise[0, :, :1] / 2, noise[1] + 3 * noise[1, :, :1]
    >>> bool(gpucop.compare(gpucop.phi_square, crisis, calm, rng=0).test().pvalue < 0.001)
    True
    """
    rows = RowModel.checked(measure, time_series, block_length, options)
    statistic = resolve(measure, options)
    key, count = draw_key(rng), check_resample_count(n_resamples)
    paired = check_flag("paired", paired)
    sides = _read_sides(statistic, first, second, paired, nan_policy, rows)
    estimand = Estimand.of(statistic, sides[0]).minus(Estimand.of(statistic, sides[1]))
    if rows.time_series:
        result, scheme = _by_groups(statistic, sides, paired, rows)
        return as_estimate(statistic, result, scheme, sides[0], estimand)

    result, scheme = _by_bootstrap(statistic, sides, paired, rows, key, count)
    estimate = as_estimate(statistic, result, scheme, sides[0], estimand)
    can_be_pooled = statistic.is_of_ranks and sides[0].widths == sides[1].widths
    if rows.is_ordered or not can_be_pooled or not _is_lopsided(sides):
        return estimate
    tails = split_tails(statistic, sides, result.estimate, Stream(key, Purpose.SPLIT, count))
    return replace(estimate, _split_tails=tails.reshape(*sides[0].shape, 2))


def _read_sides(
    statistic: Statistic, first: Any, second: Any, paired: bool, nan_policy: str, rows: RowModel
) -> list[Members]:
    """Read both samples, jointly if they are paired, and give all warnings about their data."""
    named = [
        name_data(statistic, side if isinstance(side, tuple) else (side,), name)
        for name, side in (("first", first), ("second", second))
    ]
    parts: list[Sequence[Table]]
    if paired:
        tables = read_data(statistic, named[0] | named[1], nan_policy, rows.is_ordered)
        parts = [tables[: len(named[0])], tables[len(named[0]) :]]
    else:
        parts = [read_data(statistic, data, nan_policy, rows.is_ordered) for data in named]
        check_same_device([part[0] for part in parts])
        check_same_batch([part[0] for part in parts])
    sides = [Members(part) for part in parts]
    for side in sides:
        statistic.warn_of_data(side)
    if statistic.shrinks_with_columns and sides[0].widths != sides[1].widths:
        warn(
            f"first has {sum(sides[0].widths)} columns and second has {sum(sides[1].widths)}. "
            f"{statistic.name} shrinks as columns are added, so the two are not on one scale. "
            "Compare equally many columns."
        )
    if statistic.is_of_ranks and sides[0].widths == sides[1].widths:
        _warn_of_unequal_ties(statistic, sides)
    for together in [tables] if paired else parts:
        rows.warn_if_serial(together)
    return sides


def _warn_of_unequal_ties(statistic: Statistic, sides: list[Members]) -> None:
    """Warn if the samples differ in their ties: in a batch, in over a quarter of those checked."""
    members = np.arange(min(sides[0].count, MOST_EXAMINED_MEMBERS))
    for tables in zip(sides[0].tables, sides[1].tables, strict=True):
        differs = differ_in_ties(*(to_host(table.with_members(members).keys) for table in tables))
        if differs.any(axis=1).mean() > 0.25:
            columns = tables[0].describe_columns(np.flatnonzero(differs.any(axis=0)).tolist())
            warn(
                f"The two samples differ clearly in the ties of {columns}, as when one was "
                f"recorded more coarsely. Ties change {statistic.name}, so the samples can seem to "
                "differ when their dependence is the same. Round both to the coarser precision.",
                RuntimeWarning,
            )


def _by_bootstrap(
    statistic: Statistic, sides: list[Members], paired: bool, rows: RowModel, key: int, count: int
) -> tuple[Replicated, Scheme]:
    """Resample both sides with one block length, and if paired, with the same blocks."""
    purposes = (Purpose.BOOTSTRAP, Purpose.BOOTSTRAP if paired else Purpose.BOOTSTRAP_SECOND_SIDE)
    streams = [Stream(key, purpose, count) for purpose in purposes]
    check_replicates_fit(sides[0], streams[0], copies=1)
    one, two = (rows.bootstrap(side, stream) for side, stream in zip(sides, streams, strict=True))
    lengths = np.maximum(one.block_lengths, two.block_lengths)
    # An automatic length must not swallow the shorter of two unequal samples.
    if rows.block_length == "auto":
        lengths = np.minimum(lengths, min(side.n for side in sides) // 3 + 1)
    schemes = [replace(scheme, block_lengths=lengths) for scheme in (one, two)]
    return _subtracted(statistic, sides, schemes), schemes[0]


def _by_groups(
    statistic: Statistic, sides: list[Members], paired: bool, rows: RowModel
) -> tuple[Replicated, Scheme]:
    """Take the grouped jackknife: of the difference if paired, and else of each side."""
    if paired:
        scheme = rows.jackknife(sides[0], statistic)
        return _subtracted(statistic, sides, [scheme, scheme]), scheme
    schemes = [rows.jackknife(side, statistic) for side in sides]
    one, two = (replicate(statistic, *job) for job in zip(sides, schemes, strict=True))
    variances = np.array([one.standard_error, two.standard_error]) ** 2
    error = np.sqrt(variances.sum(axis=0))
    # Welch and Satterthwaite's degrees of freedom. Without any variance, the sides weigh alike.
    shares = np.divide(variances, error**2, out=np.full_like(variances, 0.5), where=error > 0)
    df = 1 / sum(share**2 / (s.n_replicates - 1) for share, s in zip(shares, schemes, strict=True))
    with np.errstate(invalid="ignore"):
        estimate = one.estimate - two.estimate
        # Each replicate is the difference without one group of one side.
        replicates = np.hstack(
            [one.replicates - two.estimate[:, None], one.estimate[:, None] - two.replicates]
        )
    _drop_rounding_noise(estimate, error, one, two)
    undefined = one.undefined + two.undefined
    result = Replicated(estimate, error, replicates, undefined, Pivot(estimate, error, df))
    return result, max(schemes, key=lambda scheme: scheme.block_lengths[0])


def _subtracted(
    statistic: Statistic, sides: list[Members], schemes: Sequence[Scheme]
) -> Replicated:
    """Resample both samples, and subtract the second's replicates from the first's in place."""
    one = replicate(statistic, sides[0], schemes[0])
    differences = one.replicates
    error, mean, defined = np.empty((3, len(differences)))
    is_pending = np.ones(len(differences), bool)

    def subtract(part: slice, values: HostArray) -> None:
        # A job that leaves a GPU starts again, and must not subtract twice.
        with np.errstate(invalid="ignore"):
            block = differences[part]
            np.subtract(block, values, out=block, where=is_pending[part, None])
        is_pending[part] = False
        error[part] = schemes[0].standard_error(differences[part])
        defined[part], mean[part] = count_and_mean(differences[part])

    two = replicate(statistic, sides[1], schemes[1], subtract)
    with np.errstate(invalid="ignore"):
        estimate = one.estimate - two.estimate
        bias = mean - estimate if _is_lopsided(sides) and statistic.cannot_be_negative else None
    error[np.isnan(estimate)] = np.nan
    _drop_rounding_noise(estimate, error, one, two)
    is_swamped = swamped_by_bias(statistic, schemes[0], estimate, mean, error)
    pivot = replace(schemes[0].pivot(estimate, error), bias=bias, is_swamped=is_swamped)
    return Replicated(estimate, error, differences, differences.shape[1] - defined, pivot)


def _drop_rounding_noise(
    difference: HostArray, error: HostArray, one: Replicated, two: Replicated
) -> None:
    """Set a standard error to 0 where it is only rounding error, and likewise the difference.

    Their ratio would look like any other test statistic.
    """
    resolution = one.resolution + two.resolution
    is_noise = (error <= resolution) & np.isfinite(resolution)
    error[is_noise] = 0
    difference[is_noise & (np.abs(difference) <= resolution)] = 0


def _is_lopsided(sides: list[Members]) -> bool:
    """Whether the sizes, and so the biases of the two estimates, differ too much to cancel."""
    smaller, larger = sorted(side.n for side in sides)
    return larger > 2 * smaller
