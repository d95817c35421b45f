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
from gpucop._core.streams import Purpose, Stream
from gpucop._engines import Engine, costs
from gpucop._fitting.families import family_for
from gpucop._fitting.replicates import fill_replicates
from gpucop._fitting.rows import Rows
from gpucop._hypotheses.monte_carlo import Resampling, warn_of_undefined
from gpucop._measures.concordance import CORNERS, corner_counts
from gpucop._measures.members import Members

_FEWEST_RESAMPLES = 9
_TAU_RANGE = (0.001, 0.99)
# Ties shrink tau-a. A few small simulations find the τ that gives the data's value under its ties.
_PILOT_ROUNDS, _PILOT_SAMPLES, _PILOT_COLUMNS = 2, 10, 16
# The normal distribution's 1% point.
_CLEARLY_NEGATIVE = -2.33
_ROUNDING = 1e-10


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
    side. Its centre and its spread come from Gumbel samples that get the data's ties. Some other
    copulas also give 0, so the test does not see every alternative. The rows must be independent.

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
        whatever the p-value is.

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

    statistic, pvalue, tau = members.walk(test_chunk, cost, members.engine(cost))
    warn_of_undefined(pvalue, "a column is constant, or has too few distinct values.")
    deviation = (2 * (2 * n + 5) / (9 * n * (n - 1))) ** 0.5
    if (is_negative := tau < _CLEARLY_NEGATIVE * deviation).any():
        warn(
            f"Kendall's τ is clearly negative{among(is_negative)}. No extreme-value copula has a "
            "negative τ, and this test can miss that, so reject the model whatever the p-value is.",
            RuntimeWarning,
        )
    title = f"Test of extreme-value dependence of {table.description}"
    result = resampling.result(table, (statistic, pvalue), "calibrated on Gumbel samples", title)
    # The p-value is from a t distribution, and can be smaller than one replicate's share.
    return replace(result, _n_replicates=None)


def _test(rows: Rows, members: slice, resampling: Resampling) -> tuple[HostArray, ...]:
    """Return the statistics, the p-values and tau-a. The regression on E W allows for the fit."""
    from scipy.special import stdtr

    (mean, statistic), n, count = _moments(rows).T, rows.below.shape[2], resampling.count
    sizes, family = to_host(rows.sizes).max(axis=2), family_for("gumbel", n, 2, "kendall")
    observed, stream = 4 * mean - 1, resampling.stream(Purpose.EXTREME_VALUE)

    def simulated(taus: HostArray, stream: Stream) -> HostArray:
        found, thetas = np.empty((len(taus) * stream.replicates, 2)), 1 / (1 - taus[:, None])
        fill_replicates(
            found, family, rows, thetas, stream, members.start, lambda r, _: _moments(r)
        )
        return found.T.reshape(2, len(taus), -1)

    taus = np.clip(observed, *_TAU_RANGE)
    for number in range(1, 1 + _PILOT_ROUNDS * rows.is_tied):
        pilot = replace(stream, replicates=_PILOT_SAMPLES, first_column=number * _PILOT_COLUMNS)
        shrunk = np.maximum(4 * simulated(taus, pilot)[0].mean(axis=1) - 1, 0.01)
        taus = np.where(sizes.max(axis=1) > 1, np.clip(taus * observed / shrunk, *_TAU_RANGE), taus)
    drawn = simulated(taus, stream)
    (means, statistics), centre = drawn - drawn.mean(axis=2, keepdims=True), drawn.mean(axis=2)
    spread = np.maximum(np.vecdot(means, means), _ROUNDING**2)
    slope, offset = np.vecdot(means, statistics) / spread, mean - centre[0]
    variance = ((statistics - slope[:, None] * means) ** 2).sum(axis=1) / (count - 2)
    is_defined = (variance > _ROUNDING**2) & (sizes.max(axis=1) < n)
    error = np.sqrt(np.where(is_defined, variance, np.nan) * (1 + 1 / count + offset**2 / spread))
    pvalue = 2 * stdtr(count - 2, -np.abs(statistic - centre[1] - slope * offset) / error)
    return np.where(is_defined, statistic, np.nan), pvalue, observed


def _moments(rows: Rows) -> HostArray:
    """``(members, 2)``: the U-statistics of E W and of 8 E W - 9 E W² - 1. A tie counts as ½."""
    xp, n, corners = rows.engine.xp, rows.below.shape[2], CORNERS if rows.is_tied else CORNERS[:1]
    counts = (xp.sum(corner_counts(rows.engine, rows.below, corners), axis=1) - 1) / len(corners)
    first = to_host(xp.mean(counts, axis=1)) / (n - 1)
    second = to_host(xp.mean(counts * (counts - 1), axis=1)) / ((n - 1) * (n - 2))
    return np.column_stack([first, 8 * first - 9 * second - 1])
