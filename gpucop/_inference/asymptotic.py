"""Standard errors from a formula."""

from typing import Any

from gpucop._core.gaps import takes_gaps
from gpucop._core.inputs import NanPolicy
from gpucop._inference.estimate import Estimate
from gpucop._inference.replicate import by_influence, name_data, resolve
from gpucop._inference.row_model import NO_CLUSTERS, RowModel
from gpucop._measures.evaluate import read_members
from gpucop._measures.statistic import Measure


@takes_gaps
def asymptotic(
    measure: Measure,
    *data: Any,
    time_series: bool | None = None,
    clusters: Any = NO_CLUSTERS,
    nan_policy: NanPolicy = "raise",
    **options: Any,
) -> Estimate:
    """Estimate a measure, with the plug-in standard error of its normal limit.

    That error comes from each row's influence on the estimate, and needs no resampling.

    Parameters
    ----------
    measure : {phi_square, phi, kendall_tau, spearman_rho, vector_tau, vector_rho}
        For another measure use `bootstrap`. Near independence, the limit of Φ² is not normal.
    *data, nan_policy, **options
        As in `bootstrap`.
    time_series : None or bool
        True takes the error from the mean influence in each of G = 5 to 20 long groups of rows, and
        Student's t with G - 1 degrees of freedom for the interval. False takes the rows as
        independent, and None does too, but warns if they do not look so.
    clusters : sequence of n labels, optional
        As in `bootstrap`. The error comes from the sum of the influence in each cluster.

    Returns
    -------
    Estimate
        With `estimate`, `standard_error`, `confidence_interval()` and `test()`.

    References
    ----------
    - Hoeffding (1948). A class of statistics with asymptotically normal distribution. Annals of
      Mathematical Statistics 19, 293–325.
    - Grothe, Schnieders and Segers (2013). Measuring association and dependence between random
      vectors. ISBA Discussion Paper 2013/26.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> z = np.random.default_rng(0).normal(size=(200, 4)).cumsum(axis=1)
    >>> bool(gpucop.asymptotic(gpucop.vector_tau, z[:, :2], z[:, 2:]).test().pvalue < 1e-6)
    True
    """
    rows = RowModel.checked(measure, time_series, 1, options, clusters)
    statistic = resolve(measure, options)
    members = read_members(statistic, name_data(statistic, data), nan_policy, rows.is_ordered)
    rows = rows.with_data(data, members)
    *found, pivot = by_influence(statistic, members, rows.group_count(members), rows.clusters)
    estimate, error = (array.reshape(members.shape) for array in found)
    rows.warn_if_serial(members.tables)
    about = "asymptotic", rows.estimand(statistic, members), pivot.reshaped(members.shape)
    return Estimate(estimate, error, None, None, *about, _origin=members.tables[0].origin)
