"""The bootstrap and the jackknife."""

from typing import Any

from gpucop._core.gaps import takes_gaps
from gpucop._core.inputs import NanPolicy
from gpucop._core.limits import check_table_fits
from gpucop._core.parts import Origin
from gpucop._core.streams import Purpose, Stream, draw_key
from gpucop._inference.estimate import Estimand, Estimate
from gpucop._inference.replicate import Replicated, name_data, replicate, resolve, warn_if_undefined
from gpucop._inference.row_model import NO_CLUSTERS, BlockLength, RowModel
from gpucop._inference.schemes import Scheme, check_resample_count
from gpucop._measures.evaluate import read_members
from gpucop._measures.members import Members
from gpucop._measures.statistic import Measure, Statistic


@takes_gaps
def bootstrap(
    measure: Measure,
    *data: Any,
    n_resamples: int = 999,
    block_length: BlockLength = 1,
    rng: Any = None,
    time_series: bool | None = None,
    clusters: Any = NO_CLUSTERS,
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
        The rows in a block. "auto" applies the rule of Politis and White to the ranks of each
        column, and takes the longest. Short blocks allow for autocorrelation, but not for
        a spread that changes slowly over time (volatility clustering): prefer `time_series`.
    rng : None, int or numpy.random.Generator
        A seed gives the same replicates on every backend, thread count and memory budget.
    time_series : None or bool
        True takes blocks so long that only G = 5 to 20 fit the rows, and a t quantile for the
        interval. A `block_length` above 1 then sets G. False takes the rows or blocks as
        independent, and None does too, but warns if they do not look so.
    clusters : sequence of n labels, optional
        Rows with one label may depend on each other. Whole clusters are then resampled, and the
        interval takes a t quantile. A measure with a parameter of this name, or with ``**kwargs``,
        gets the value instead.
    nan_policy : {"raise", "omit"}
        "omit" drops incomplete rows. With blocks or `time_series`, it trims the ends only.
    **options
        Passed to the measure.

    Returns
    -------
    Estimate
        With `estimate`, `standard_error`, `replicates`, `confidence_interval()` and `test()`.

    References
    ----------
    - Künsch (1989). The jackknife and the bootstrap for general stationary observations. Annals of
      Statistics 17, 1217–1241.
    - Politis and White (2004). Automatic block-length selection for the dependent bootstrap.
      Econometric Reviews 23, 53–70. Corrected by Patton, Politis and White (2009), 28, 372–375.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> x = np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=1)
    >>> result = gpucop.bootstrap(gpucop.phi_square, x, time_series=True, rng=0)
    >>> low, high = result.confidence_interval()
    >>> bool(0 < low < result.estimate < high < 1)
    True
    """
    rows = RowModel.checked(measure, time_series, block_length, options, clusters)
    statistic = resolve(measure, options)
    stream = Stream(draw_key(rng), Purpose.BOOTSTRAP, check_resample_count(n_resamples))
    members = read_members(statistic, name_data(statistic, data), nan_policy, rows.is_ordered)
    rows = rows.with_data(data, members)
    check_replicates_fit(members, stream)
    return _resampled(statistic, members, rows, rows.bootstrap(members, stream))


@takes_gaps
def jackknife(
    measure: Measure,
    *data: Any,
    block_length: BlockLength = 1,
    time_series: bool | None = None,
    clusters: Any = NO_CLUSTERS,
    nan_policy: NanPolicy = "raise",
    **options: Any,
) -> Estimate:
    """Estimate a measure, and its standard error by the delete-l jackknife.

    Parameters
    ----------
    measure, *data, nan_policy, **options
        As in `bootstrap`.
    block_length : int
        Each run of this many consecutive rows is left out in turn, which takes
        ``n - block_length + 1`` evaluations.
    time_series : None or bool
        True leaves out each of G = 5 to 20 long groups instead, and the interval takes Student's t
        with G - 1 degrees of freedom. False takes the rows or blocks as independent, and None does
        too, but warns if they do not look so.
    clusters : sequence of n labels, optional
        As in `bootstrap`. Each cluster is left out in turn.

    Returns
    -------
    Estimate
        With `estimate`, `standard_error`, `replicates`, `confidence_interval()` and `test()`.

    References
    ----------
    - Künsch (1989). The jackknife and the bootstrap for general stationary observations. Annals of
      Statistics 17, 1217–1241.
    - Gaißer, Ruppert and Schmid (2010). A multivariate version of Hoeffding's Phi-Square.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> x = np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=1)
    >>> gpucop.jackknife(gpucop.phi_square, x, block_length=5).replicates.shape
    (196,)
    >>> gpucop.jackknife(gpucop.phi_square, x, time_series=True).replicates.shape
    (5,)
    """
    rows = RowModel.checked(measure, time_series, block_length, options, clusters)
    statistic = resolve(measure, options)
    members = read_members(statistic, name_data(statistic, data), nan_policy, rows.is_ordered)
    rows = rows.with_data(data, members)
    scheme = rows.jackknife(members, statistic)
    check_table_fits(members.count * scheme.n_replicates, "Split the batch.")
    return _resampled(statistic, members, rows, scheme)


def check_replicates_fit(members: Members, stream: Stream, copies: int = 0) -> None:
    """Refuse replicates that exceed the memory, with `copies` temporary tables of one data set."""
    remedy = "Lower n_resamples, or split the batch."
    check_table_fits(members.count * stream.replicates, remedy, copies * stream.replicates)


def _resampled(statistic: Statistic, members: Members, rows: RowModel, scheme: Scheme) -> Estimate:
    rows.warn_if_serial(members.tables)
    result = replicate(statistic, members, scheme)
    return as_estimate(statistic, result, scheme, members, rows.estimand(statistic, members))


def as_estimate(
    statistic: Statistic,
    result: Replicated,
    scheme: Scheme,
    members: Members,
    estimand: Estimand,
) -> Estimate:
    warn_if_undefined(statistic, result, scheme)
    shape = members.shape
    return Estimate(
        result.estimate.reshape(shape),
        result.standard_error.reshape(shape),
        result.replicates.reshape(*shape, -1),
        scheme.block_lengths.reshape(shape),
        scheme.method,
        estimand,
        result.pivot.reshaped(shape),
        _origin=Origin(estimand.n_rows, members.tables[0].grid),
    )
