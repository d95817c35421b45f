"""Standard errors from a formula."""

from typing import Any

from gpucop._core.inputs import NanPolicy
from gpucop._inference.estimate import Estimate, Subject
from gpucop._inference.replicate import estimates_with_errors, name_data, resolve
from gpucop._measures.evaluate import read_data
from gpucop._measures.members import Members
from gpucop._measures.statistic import Measure


def asymptotic(
    measure: Measure, *data: Any, nan_policy: NanPolicy = "raise", **options: Any
) -> Estimate:
    """Estimate `vector_tau` or `vector_rho`, with the plug-in standard error of its normal limit.

    It takes O(n²) time and O(n) memory, and assumes independent rows. For a time series, or for
    another measure, use `bootstrap`, whose arguments and result this shares.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> z = np.random.default_rng(0).normal(size=(200, 4)).cumsum(axis=1)
    >>> bool(gpucop.asymptotic(gpucop.vector_tau, z[:, :2], z[:, 2:]).test().pvalue < 1e-6)
    True
    """
    statistic = resolve(measure, options)
    members = Members(read_data(statistic, name_data(statistic, data), nan_policy))
    values, errors = (
        part.reshape(members.shape) for part in estimates_with_errors(statistic, members)
    )
    return Estimate(values, errors, None, None, "asymptotic", Subject.of(statistic, members.tables))
