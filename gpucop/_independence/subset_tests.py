"""Tests of independence that say which variables, or lags, depend on each other."""

from collections.abc import Sequence
from typing import Any, Literal

from gpucop._core.arguments import check_choice, check_flag, check_integer
from gpucop._core.gaps import takes_gaps
from gpucop._core.inputs import NanPolicy, check_lag_fits, read_series, read_tables
from gpucop._core.one_table import takes_one_table
from gpucop._core.table import Table
from gpucop._independence.design import SubsetDesign
from gpucop._independence.kolmogorov import KolmogorovDesign
from gpucop._independence.mobius import MobiusDesign
from gpucop._independence.null import NullTable
from gpucop._independence.patterns import Units
from gpucop._independence.request import Method, Request
from gpucop._independence.results import SubsetTest
from gpucop._independence.run import run_test
from gpucop._independence.scores import ScoreDesign, is_for_pairs
from gpucop._independence.subsets import SubsetFamily, resolve_groups


@takes_gaps
@takes_one_table
def independence_test(
    x: Any,
    *,
    groups: Any = None,
    max_size: int | None = None,
    statistic: Literal["cvm", "ks"] = "cvm",
    method: Method = "auto",
    n_resamples: int = 9999,
    null: NullTable | None = None,
    rng: Any = None,
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
) -> SubsetTest:
    """Test mutual independence, with one statistic for each subset of the variables.

    This is the test of Genest and Rémillard (2004). A subset's statistic sees only the dependence
    that needs all of its members, so the result says where the dependence lies.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
    groups : list of lists, optional
        Column positions or names. Each group is one random vector, whose columns may depend
        on each other. Columns in no group are left out.
    max_size : int, optional
        The largest subset. With 2 or 3, a hundred columns are within reach.
    statistic : {"cvm", "ks"}
        Cramér–von Mises, or Kolmogorov–Smirnov, whose grid of n^size points must fit in memory.
    method : {"auto", "permutation", "asymptotic"}
        For independent rows, permutations give an exact level, ties included. "auto" takes the
        limiting distribution only where the shape and the ties make it safe. An option that has no
        such limit uses permutations.
    n_resamples : int
        The smallest possible p-value is 1 / (n_resamples + 1).
    null : optional
        The `null` of an earlier result, in place of new permutations.
    rng : None, int or numpy.random.Generator
    time_series : None or bool
        True shifts stationary series against each other, in place of permuting their rows. Two
        series have n - 1 shifts, so that p ≥ 1/n. False takes the rows as independent, and None
        does too, but warns if they look like a series.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    SubsetTest
        With `statistic` and `pvalue` for Fisher's combination; `subsets`, `labels`,
        `subset_statistics`, `subset_pvalues`, `adjusted_pvalues`, `critical_values()` and `plot()`.

    References
    ----------
    - Genest and Rémillard. Les Cahiers du GERAD G-2002-03, on tests of independence by the Möbius
      decomposition of the empirical copula process.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> x = np.random.default_rng(0).normal(size=(100, 3))
    >>> x[:, 0] = abs(x[:, 0]) * np.sign(x[:, 1] * x[:, 2])
    >>> result = gpucop.independence_test(x, rng=0)
    >>> [subset for subset, p in zip(result.subsets, result.adjusted_pvalues) if p <= 0.01]
    [(0, 1, 2)]
    """
    request = Request.checked(method, n_resamples, null, rng, time_series)
    (table,) = read_tables({"x": x}, nan_policy, ordered=bool(time_series), min_columns=2)
    units = resolve_groups(groups, table)
    family = SubsetFamily.checked(len(units), max_size, serial=False)
    labels = table.labels
    names = [
        labels[unit[0]] if len(unit) == 1 else f"({', '.join(labels[i] for i in unit)})"
        for unit in units
    ]
    design = _mobius_design(statistic, units, family, table.n)
    return _subset_test("Independence test", design, table, request, names)


@takes_gaps
@takes_one_table
def serial_independence_test(
    x: Any,
    max_lag: int,
    *,
    joint: bool = False,
    max_size: int | None = None,
    statistic: Literal["cvm", "ks"] = "cvm",
    method: Method = "auto",
    n_resamples: int = 9999,
    null: NullTable | None = None,
    rng: Any = None,
    nan_policy: NanPolicy = "raise",
) -> SubsetTest:
    """Test that a series is independent over time, with a statistic for each set of lags.

    Parameters
    ----------
    x : array, list or frame, shape (n,) or (..., n, 1)
        For a batch of series with shape (batch, n), pass ``x[..., None]``.
    max_lag : int
        The subsets are those of the lags 0 to `max_lag` that contain lag 0.
    joint : bool
        True takes several columns as one series of vectors.
    nan_policy : {"raise", "omit"}
        "omit" trims incomplete rows from the ends, and refuses a gap inside.
    max_size, statistic, method, n_resamples, null, rng
        As in `independence_test`.

    Returns
    -------
    SubsetTest
        As for `independence_test`. Its `subsets` are sets of lags.

    References
    ----------
    - Genest and Rémillard. Les Cahiers du GERAD G-2002-03, on tests of independence by the Möbius
      decomposition of the empirical copula process.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> noise = np.random.default_rng(0).normal(size=202)
    >>> result = gpucop.serial_independence_test(noise[2:] + noise[:-2], 2, rng=0)
    >>> result.subsets[result.adjusted_pvalues.argmin()]
    (0, 2)
    """
    request = Request.checked(method, n_resamples, null, rng, time_series=False)
    max_lag = check_integer("max_lag", max_lag, 1)
    if check_flag("joint", joint):
        (table,) = read_tables({"x": x}, nan_policy, ordered=True)
        check_lag_fits(table, max_lag)
    else:
        table = read_series(x, nan_policy, max_lag, ", or joint=True for one series of vectors")
    family = SubsetFamily.checked(max_lag + 1, max_size, serial=True)
    design = _mobius_design(statistic, [tuple(range(table.d))], family, table.n)
    return _subset_test("Serial independence test", design, table, request)


@takes_gaps
@takes_one_table
def rank_score_test(
    x: Any,
    *,
    scores: Any = "spearman",
    max_lag: int | None = None,
    max_size: int | None = None,
    method: Method = "auto",
    n_resamples: int = 9999,
    null: NullTable | None = None,
    rng: Any = None,
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
) -> SubsetTest:
    """Test independence with a signed linear rank statistic for each subset.

    A subset's statistic is the sum over rows of the product of its members' centred scores, over
    √n. It shows the direction of the dependence, and misses any that is not of that form. The
    p-values are two-sided.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
    scores : str, callable, or a list with one callable for each column or lag
        "spearman", "van_der_waerden", "wilcoxon" or "laplace", or a quantile function, which is
        applied to the pseudo-observations. "wilcoxon" and "laplace" test pairs only.
    max_lag : int, optional
        Makes this a serial test of one column, as in `serial_independence_test`. It excludes
        ``time_series=True``.
    max_size, method, n_resamples, null, rng, time_series, nan_policy
        As in `independence_test`.

    Returns
    -------
    SubsetTest
        As for `independence_test`. Its `subset_statistics` have a sign.

    References
    ----------
    - Genest and Rémillard. Les Cahiers du GERAD G-2002-03, on tests of independence by the Möbius
      decomposition of the empirical copula process.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> x = np.random.default_rng(0).normal(size=(100, 2)) @ [[1, -1], [0, 1]]
    >>> result = gpucop.rank_score_test(x, scores="van_der_waerden", rng=0)
    >>> bool(result.subset_statistics[0] < 0), float(result.pvalue)
    (True, 0.0001)
    """
    request = Request.checked(method, n_resamples, null, rng, time_series)
    if time_series and max_lag is not None:
        raise ValueError(
            "time_series=True tests series against each other, and max_lag tests one series "
            "against its own past. Pass one of the two."
        )
    if is_for_pairs(scores):
        if max_size is not None and check_integer("max_size", max_size, 2) > 2:
            raise ValueError(f"scores={scores!r} is for pairs only, so max_size must be 2.")
        max_size = 2
    if max_lag is None:
        (table,) = read_tables({"x": x}, nan_policy, ordered=bool(time_series), min_columns=2)
        family = SubsetFamily.checked(table.d, max_size, serial=False)
    else:
        table = read_series(x, nan_policy, check_integer("max_lag", max_lag, 1))
        family = SubsetFamily.checked(max_lag + 1, max_size, serial=True)
    design = ScoreDesign(resolve_groups(None, table), family, scores, table.n)
    title = f"Rank score test ({scores if isinstance(scores, str) else 'custom scores'})"
    return _subset_test(title, design, table, request, table.labels)


def _mobius_design(statistic: str, units: Units, family: SubsetFamily, n: int) -> SubsetDesign:
    if check_choice("statistic", statistic, ("cvm", "ks")) == "ks":
        return KolmogorovDesign(units, family)
    return MobiusDesign(units, family, n)


def _subset_test(
    title: str, design: SubsetDesign, table: Table, request: Request, names: Sequence[str] = ()
) -> SubsetTest:
    found = run_test(design, table, request)
    shape, family = table.batch_shape, design.family
    by_subset = (found.statistics, found.pvalues, found.adjusted_pvalues)
    statistics, pvalues, adjusted = (array.reshape(*shape, -1) for array in by_subset)
    return SubsetTest(
        found.fisher.reshape(shape),
        found.fisher_pvalue.reshape(shape),
        found.method,
        f"{title} of {table.description}",
        found.null,
        family.subsets,
        statistics,
        pvalues,
        adjusted,
        tuple(map(str, family.shifts)) if family.serial else tuple(names),
        "subset of lags" if family.serial else "subset",
        design.signed,
        _origin=table.origin,
    )
