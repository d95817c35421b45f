"""The test of extreme-value dependence, by the statistic of Ghoudi, Khoudraji and Rivest (1998)."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.gaps import takes_gaps
from gpucop._core.inputs import NanPolicy, read_tables
from gpucop._core.messages import among, warn
from gpucop._core.one_table import takes_one_table
from gpucop._core.results import HypothesisTest
from gpucop._core.streams import Purpose
from gpucop._engines import Engine, costs
from gpucop._fitting.rows import Rows
from gpucop._hypotheses.gumbel_samples import ROUNDING, GumbelSamples
from gpucop._hypotheses.kendall_moments import influence_covariances, moments
from gpucop._hypotheses.monte_carlo import LARGEST_SUSPECT_PVALUE, Resampling, warn_of_undefined
from gpucop._measures.columns import Columns
from gpucop._measures.kendall_tau import permutation_variances
from gpucop._measures.members import Members

_FEWEST_RESAMPLES = 9
# The normal distribution's 1% point.
_CLEARLY_NEGATIVE = -2.33
# In simulations of asymmetric copulas, the level rose once a tie group held 1.5 √n rows.
_LARGEST_SAFE_TIE_GROUP = 1.5


@takes_gaps
@takes_one_table
def extreme_value_test(
    x: Any,
    *,
    n_resamples: int = 999,
    rng: Any = None,
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
) -> HypothesisTest:
    """Test whether two columns have an extreme-value copula, as the maxima of blocks should.

    With W = C(U, V), every such copula has 8 E W - 9 E W² - 1 = 0. The statistic estimates the left
    side. Its centre and its spread come from Gumbel samples that get the data's ties, and the
    spread is widened if the data's own rows vary more. Some other copulas also give 0, so the test
    does not see every alternative. The rows must be independent.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, 2)
        For minima, pass `-x`.
    n_resamples, rng, time_series, nan_policy
        As in `symmetry_test`.

    Returns
    -------
    HypothesisTest
        It warns if Kendall's τ is clearly negative, which rules out an extreme-value copula
        whatever the p-value is. It also warns if many ties may be the cause of a small p-value.

    References
    ----------
    - Ghoudi, Khoudraji and Rivest (1998), for the statistic.

    Examples
    --------
    >>> import gpucop
    >>> x = gpucop.copulas.Clayton(2).sample(300, rng=0)
    >>> print(gpucop.extreme_value_test(x, rng=0).pvalue < 0.001)
    True
    """
    resampling = Resampling.checked(n_resamples, rng, time_series, _FEWEST_RESAMPLES)
    resampling = resampling.of_independent_rows()
    (table,) = read_tables({"x": x}, nan_policy, min_rows=3, min_columns=2)
    if table.d > 2:
        raise ValueError(f"This test is for two columns, and x has {table.d}. Pass a pair.")
    resampling.warn_if_serial([table])
    members, n = Members([table]), table.n
    cost = costs.uniforms(2 * n) + costs.rank(n, 2) + costs.dominance_sums(n, 2, n)
    cost = (cost + costs.array_code(2 * n, arrays=12, passes=30)).repeated(1 + resampling.count)

    def test_chunk(engine: Engine, chunk: slice, keys: list[Array]) -> tuple[HostArray, ...]:
        ranks = engine.rank(keys[0])
        return _test(Rows.of(engine, ranks, bool(to_host(ranks.tied).any())), chunk, resampling)

    statistic, pvalue, z_score, most_tied = members.walk(test_chunk, cost, members.engine(cost))
    warn_of_undefined(
        pvalue,
        "a column is constant, both are binary, or the columns agree almost perfectly on a few "
        "distinct values. Nothing is then left to test.",
    )
    if (is_negative := z_score < _CLEARLY_NEGATIVE).any():
        warn(
            f"Kendall's τ is clearly negative{among(is_negative)}. No extreme-value copula has a "
            "negative τ, and this test can miss that, so reject the model whatever the p-value is.",
            RuntimeWarning,
        )
    is_coarse = most_tied > _LARGEST_SAFE_TIE_GROUP * n**0.5
    if (is_suspect := is_coarse & (pvalue <= LARGEST_SUSPECT_PVALUE)).any():
        warn(
            f"A column has many tied values{among(is_suspect)}, and under ties this test is "
            "calibrated for the Gumbel copula alone. The small p-value may therefore mean only "
            "that another extreme-value copula is needed. Use gpucop.select_copula to compare the "
            "Gumbel and Tawn families with others.",
            RuntimeWarning,
        )
    title = f"Test of extreme-value dependence of {table.description}"
    result = resampling.result(table, (statistic, pvalue), "calibrated on Gumbel samples", title)
    # The p-value is from a t distribution, and can be smaller than one replicate's share.
    return replace(result, _n_replicates=None)


def _test(rows: Rows, members: slice, resampling: Resampling) -> tuple[HostArray, ...]:
    """Return the statistics, the p-values, the z-scores of τ, and the largest tie group's size.

    Without ties, S has the mean 0 at every θ. With ties, its mean follows the fitted θ, and so the
    estimate of E W. The test is therefore of S - slope × E W, in which that effect cancels.
    """
    from scipy.special import stdtr

    gumbels = GumbelSamples(rows, members.start, resampling.stream(Purpose.EXTREME_VALUE))
    observed, count = moments(rows), resampling.count
    tau, sizes = 4 * observed[:, 0] - 1, to_host(rows.sizes)
    most_tied, n_levels = sizes.max(axis=(1, 2)), np.rint((1 / sizes).sum(axis=2))
    thetas, slopes = 1 / np.maximum(1 - tau, 1 / gumbels.largest_theta), np.zeros(len(tau))
    if rows.is_tied:
        thetas = np.where(most_tied > 1, gumbels.matching_thetas(observed[:, 0]), thetas)
        slopes = np.where(most_tied > 1, gumbels.slopes(thetas), 0)
    contrast = np.column_stack([-slopes, np.ones(len(slopes))])
    drawn = np.vecdot(gumbels.moments(thetas) - observed[:, None], contrast[:, None])
    # S can vary far more under another extreme-value copula than under Gumbel's with the same τ.
    ours, theirs = (
        np.einsum("mi,mij,mj->m", contrast, covariances, contrast)
        for covariances in (influence_covariances(rows), gumbels.influence_covariances(thetas))
    )
    variance = drawn.var(axis=1, ddof=1)
    # θ alone fits the table of two binary columns, so that nothing is left to test.
    is_defined = (variance > ROUNDING**2) & (n_levels.min(axis=1) > 1) & (n_levels.max(axis=1) > 2)
    variance *= np.maximum(ours / np.maximum(theirs, ROUNDING**2), 1) * (1 + 1 / count)
    t = np.abs(drawn.mean(axis=1)) / np.sqrt(np.where(is_defined, variance, np.nan))
    statistic, pvalue = np.where(is_defined, observed[:, 1], np.nan), 2 * stdtr(count - 1, -t)
    return statistic, pvalue, _tau_z_scores(rows), most_tied


def _tau_z_scores(rows: Rows) -> HostArray:
    """Divide each member's tau-b by its standard deviation under independence."""
    columns = Columns(rows.engine, rows.below, rows.sizes)
    variances = permutation_variances(columns)(np.arange(columns.count).reshape(-1, 2))
    return np.asarray(rows.taus()[:, 0] / np.sqrt(variances))
