"""Every public function that takes data, as a call on one table of three columns.

The report of `./run hardware` goes through it too, so it does not import pytest.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import gpucop as g
from gpucop._core.arrays import to_host

SEEDED = {"n_resamples": 19, "rng": 0}
SERIES = {"time_series": True}
FIELDS = [
    "estimate",
    "standard_error",
    "statistic",
    "pvalue",
    "subset_statistics",
    "adjusted_pvalues",
    "df",
    "correlation",
    "degrees_of_freedom",
    "pairwise_df",
    "parameters",
    "aic",
    "locations",
    "taus",
]
RANDOM_FIELDS = {"standard_error", "pvalue", "adjusted_pvalues"}


def part(x, columns):
    if hasattr(x, "data_vars"):
        return x[[*x.data_vars][columns]]
    return (
        x.iloc[:, columns]
        if hasattr(x, "iloc")
        else x[:, columns]
        if hasattr(x, "lazy")
        else x[..., columns]
    )


def sides(x):
    return part(x, slice(0, 1)), part(x, slice(1, 3))


def pairs(x):
    return part(x, slice(0, 2)), part(x, slice(1, 3))


def outer(x):
    return part(x, slice(0, 3, 2))


def first(x):
    return part(x, slice(0, 1))


def numbers_of(result):
    """The arrays that a result holds, on the host and by name."""
    if hasattr(result, "shape"):
        return {"estimate": to_host(result)}
    # A t fit warns of an infinite df when its errors are read. They are those of `fit_copula`.
    left_out = ["standard_error"] if hasattr(result, "confidence_region") else []
    found = {name: getattr(result, name, None) for name in FIELDS if name not in left_out}
    return {name: values for name, values in found.items() if values is not None}


@dataclass(frozen=True)
class Function:
    call: Callable
    of_ranks: bool = True
    any_row_order: bool = True
    column_orders: tuple = ()
    """Orders of the columns under which the statistic keeps its value."""
    resamples_each_member: bool = False
    breaks_ties_at_random: bool = False
    is_test: bool = False
    min_rows: int = 5

    def numbers(self, x, **options):
        return numbers_of(self.call(x, **options))


ANY, WITHIN_Y = ((2, 0, 1), (0, 2, 1)), ((0, 2, 1),)
POINTS = [[0.5, 0.5, 0.5], [0.9, 0.3, 0.3]]


def of_table(function, *arguments, **fixed):
    return lambda x, **options: function(*arguments, x, **fixed, **options)


def of_sides(function, *arguments, **fixed):
    return lambda x, **options: function(*arguments, *sides(x), **fixed, **options)


def _test(call, **traits):
    return Function(call, is_test=True, **traits)


FUNCTIONS = {
    "pseudo_observations": Function(g.pseudo_observations, any_row_order=False),
    "empirical_copula": Function(
        lambda x, **o: g.empirical_copula(x, POINTS, **o), column_orders=WITHIN_Y
    ),
    "phi_square": Function(g.phi_square, column_orders=ANY),
    "phi": Function(of_table(g.phi, estimator="plugin"), column_orders=ANY),
    **{
        f.__name__: Function(f, column_orders=ANY)
        for f in (g.kendall_tau, g.spearman_rho, g.hoeffding_d, g.blomqvist_beta, g.tail_dependence)
    },
    "kendall_tau, joint": Function(of_table(g.kendall_tau, kind="joint"), column_orders=ANY),
    "spearman_rho, lower": Function(of_table(g.spearman_rho, kind="lower"), column_orders=ANY),
    "vector_tau": Function(of_sides(g.vector_tau), column_orders=WITHIN_Y),
    "vector_rho": Function(of_sides(g.vector_rho), column_orders=WITHIN_Y),
    **{
        f.__name__: Function(of_sides(f), of_ranks=False, column_orders=WITHIN_Y)
        for f in (g.distance_correlation, g.rv_coefficient, g.canonical_correlation)
    },
    "chatterjee_xi": Function(lambda x, **o: g.chatterjee_xi(*map(first, sides(x)[::-1]), **o)),
    "bootstrap": Function(
        of_table(g.bootstrap, g.phi_square, **SEEDED),
        any_row_order=False,
        column_orders=ANY,
        resamples_each_member=True,
    ),
    "jackknife": Function(of_table(g.jackknife, g.phi_square), column_orders=ANY),
    "asymptotic, phi": Function(of_table(g.asymptotic, g.phi), column_orders=ANY),
    "asymptotic": Function(of_sides(g.asymptotic, g.vector_rho), column_orders=WITHIN_Y),
    "compare": Function(
        lambda x, **o: g.compare(g.phi, *pairs(x), paired=True, **SEEDED, **o),
        any_row_order=False,
        resamples_each_member=True,
    ),
    "rolling": Function(
        of_table(g.rolling, g.phi_square, window=4, step=3), any_row_order=False, column_orders=ANY
    ),
    "independence_test": _test(of_table(g.independence_test, **SEEDED)),
    "independence_test, groups": _test(
        of_table(g.independence_test, groups=[0, [1, 2]], **SEEDED), column_orders=WITHIN_Y
    ),
    "independence_test, ks": _test(
        of_table(g.independence_test, statistic="ks", max_size=2, **SEEDED)
    ),
    "serial_independence_test": _test(
        of_table(g.serial_independence_test, max_lag=2, joint=True, **SEEDED),
        any_row_order=False,
        column_orders=ANY,
    ),
    "weighted_independence_test": _test(
        of_table(g.weighted_independence_test, weight="tails", **SEEDED), column_orders=ANY
    ),
    "rank_score_test": _test(of_table(g.rank_score_test, **SEEDED)),
    "likelihood_ratio_test": _test(g.likelihood_ratio_test, of_ranks=False, column_orders=ANY),
    "ljung_box_test": _test(
        lambda x, **o: g.ljung_box_test(first(x), 2, **o), of_ranks=False, any_row_order=False
    ),
    **{
        f"pairwise, {measure}": _test(of_table(g.pairwise, measure=measure))
        for measure in ("phi_square", "kendall", "spearman", "hoeffding")
    },
    "pairwise, chatterjee": _test(of_table(g.pairwise, measure="chatterjee"), min_rows=6),
    "pairwise, against y": _test(
        lambda x, **o: g.pairwise(first(x), g.kendall_tau, y=sides(x)[1], **o)
    ),
    "fit_t_copula": Function(g.fit_t_copula),
    "fit_copula": Function(of_table(g.fit_copula, family="frank")),
    "select_copula": Function(of_table(g.select_copula, families=["gaussian", "survival_gumbel"])),
    **{
        f"goodness_of_fit_test, {family}": Function(
            of_table(g.goodness_of_fit_test, family=family, **SEEDED)
        )
        for family in ("clayton", "gaussian")
    },
}
FUNCTIONS |= {
    f"change_point_test, {statistic}": _test(
        of_table(g.change_point_test, statistic=statistic, **SEEDED),
        any_row_order=False,
        min_rows=20,
        breaks_ties_at_random=statistic == "copula",
    )
    for statistic in ("kendall", "copula")
}
BY_RESAMPLING = {
    "symmetry_test": of_table(g.symmetry_test, **SEEDED),
    "symmetry_test, exchange": lambda x, **o: g.symmetry_test(outer(x), "exchange", **SEEDED, **o),
    "equality_test": lambda x, **o: g.equality_test(x, x, **SEEDED, **o),
    "extreme_value_test": lambda x, **o: g.extreme_value_test(outer(x), **SEEDED, **o),
    "conditional_independence_test": lambda x, **o: g.conditional_independence_test(
        first(x), *(part(x, slice(at, at + 1)) for at in (1, 2)), **SEEDED, **o
    ),
    "permutation_test": of_table(g.permutation_test, g.phi_square, **SEEDED),
    "permutation_test, of y": of_sides(g.permutation_test, g.vector_tau, **SEEDED),
    "change_point_test, lasting": of_table(g.change_point_test, lasting=True, **SEEDED),
}
FUNCTIONS |= {
    name: _test(
        call,
        any_row_order=False,
        min_rows=20,
        breaks_ties_at_random=name.startswith(("symmetry", "equality", "conditional")),
    )
    for name, call in BY_RESAMPLING.items()
}
ON_SERIES = {
    "permutation_test": of_table(g.permutation_test, g.kendall_tau, **SEEDED, **SERIES),
    "bootstrap": of_table(g.bootstrap, g.phi_square, **SEEDED, **SERIES),
    "jackknife": of_table(g.jackknife, g.phi, **SERIES),
    "asymptotic": of_sides(g.asymptotic, g.vector_tau, **SERIES),
    "compare": lambda x, **o: g.compare(g.phi_square, *pairs(x), **SERIES, **o),
    "rolling": of_table(
        g.rolling, g.phi_square, window=12, step=5, inference=g.jackknife, **SERIES
    ),
    "independence_test": of_table(g.independence_test, **SEEDED, **SERIES),
    "weighted_independence_test": of_table(g.weighted_independence_test, **SEEDED, **SERIES),
    "rank_score_test": of_table(g.rank_score_test, **SEEDED, **SERIES),
    "pairwise": of_table(g.pairwise, **SERIES),
    "fit_t_copula": of_table(g.fit_t_copula, **SERIES),
    "fit_copula": of_table(g.fit_copula, family="gaussian", **SERIES),
}
FUNCTIONS |= {
    f"{name}, time series": Function(
        call,
        any_row_order=False,
        resamples_each_member=name == "bootstrap",
        is_test=name.endswith("_test") or name == "pairwise",
        min_rows=12,
    )
    for name, call in ON_SERIES.items()
}


def assert_same(found, expected, skip=()):
    assert found.keys() == expected.keys()
    for name in found.keys() - set(skip):
        # A maximum is found to about the square root of the rounding error.
        rtol = 1e-6 if name in ("df", "pairwise_df") else 1e-9
        np.testing.assert_allclose(found[name], expected[name], rtol=rtol, atol=1e-12, err_msg=name)
