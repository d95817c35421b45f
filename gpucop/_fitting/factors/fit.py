"""`fit_copula` with factors. It never forms the τ of all pairs, which wide data cannot afford."""

from typing import Any

import numpy as np

from gpucop._censoring.ties import has_heavy_ties
from gpucop._core.arguments import check_within_rows
from gpucop._core.arrays import Array, HostArray, of_members, to_host
from gpucop._core.limits import check_table_fits
from gpucop._core.messages import among, warn
from gpucop._core.table import Table
from gpucop._engines import Engine, costs
from gpucop._fitting import reports
from gpucop._fitting.factors.family import FactorFamily, count_factors, most_factors
from gpucop._fitting.factors.loadings import SMALLEST_UNIQUENESS, Components
from gpucop._fitting.factors.result import FactorFit
from gpucop._fitting.families import FAMILIES, quoted
from gpucop._fitting.family import launches_of
from gpucop._measures.members import Members
from gpucop._measures.pseudo_observations import mid_ranks
from gpucop._series.groups import group_count
from gpucop.copulas._elliptical.factors import uniqueness


def fit_factors(
    table: Table, name: str, factors: Any, method: str, ties: str, margins: str, is_series: bool
) -> FactorFit:
    """Fit the mid-ranks, or the user's own uniforms. A member with a constant column gets NaN."""
    n, d, members = table.n, table.d, Members([table])
    family = _read_family(table, name, factors, method, ties)
    check_table_fits(
        table.n_members * family.n_parameters,
        "It lists the correlations of all pairs. Pass fewer columns.",
    )
    reports.check_length(table, family.has_df)

    def fit_chunk(engine: Engine, _: slice, arrays: list[Array]) -> tuple[HostArray, ...]:
        ranks, sized_family = engine.rank(arrays[0]), family
        below, sizes = to_host(ranks.below), to_host(ranks.sizes)
        if margins == "uniform":
            u = engine.xp.astype(arrays[0].mT, engine.xp.float64)
        else:
            u = mid_ranks(ranks.below, ranks.sizes) / (n + 1)
        defined = np.flatnonzero((sizes[..., 0] < n).all(axis=1))
        if isinstance(factors, str) and len(defined):
            sized_family = FactorFamily(
                family.record, n, d, count_factors(family.record, engine, u)
            )
        found = np.full((len(below), d * sized_family.k + sized_family.has_df), np.nan)
        height = np.full(len(below), np.nan)
        if len(defined):
            u = of_members(u, defined)
            found[defined] = sized_family.estimate(
                engine, u, Components(engine, u).start(sized_family.k)
            )
            height[defined] = sized_family.log_likelihood(engine, u, found[defined])
        return below, sizes, sized_family.split(found)[0], sized_family.to_report(found), height

    cost, passes = family.cost()
    engine = members.engine(cost.repeated(passes) + launches_of([family]))
    below, sizes, loadings, parameters, height = members.walk(
        fit_chunk,
        cost + costs.cross_products(n, d),
        engine,
        lambda table: table.values if margins == "uniform" else table.keys,
    )
    _report(table, has_heavy_ties(below, sizes) & ~np.isnan(height), loadings)
    return FactorFit(
        log_likelihood=table.batched(height),
        parameters=table.batched(parameters),
        loadings=table.batched(loadings),
        family=name,
        method=method,
        margins=margins,
        _is_censored=np.zeros(table.batch_shape, bool),
        _below=table.batched(below),
        _sizes=table.batched(sizes),
        _n_groups=group_count(n) if is_series else None,
        _labels=table.labels,
        _data=table.description,
        _names=table.names,
        _origin=table.origin,
    )


def _read_family(table: Table, name: str, factors: Any, method: str, ties: str) -> FactorFamily:
    """Check the arguments. For "auto", the family has one factor for now."""
    n, d = table.n, table.d
    plain: Any = FAMILIES[name](n, d)
    if not plain.has_matrix:
        others = quoted(name for name, make in FAMILIES.items() if make(n, d).has_matrix)
        raise ValueError(f"factors= is for the families {others}; got {name!r}.")
    if method == "kendall" or ties == "censored":
        raise ValueError("factors= fits the likelihood of mid-ranks. Leave out method and ties.")
    if most_factors(n, d) < 1:
        raise ValueError(f"factors= needs at least 3 columns; x has {d}. Leave it out.")
    if not isinstance(factors, str):
        count = check_within_rows(
            f"factors, for {n:,} x {d:,} data,", factors, 1, most_factors(n, d)
        )
        return FactorFamily(plain.record, n, d, count)
    if factors != "auto":
        raise ValueError(f"factors must be a number of factors, or 'auto'; got {factors!r}.")
    if table.batch_shape:
        raise ValueError(
            "factors='auto' takes one data set. For a batch, give the number of factors."
        )
    return FactorFamily(plain.record, n, d, 1)


def _report(table: Table, is_heavy: HostArray, loadings: HostArray) -> None:
    reports.report_constant(np.isnan(loadings[:, 0, 0]))
    if is_heavy.any():
        warn(
            f"The ties are heavy{among(is_heavy)}, and a fit with factors takes them at their "
            "mid-ranks, which biases the correlations and df. Drop the most tied columns, or leave "
            "out factors= to take ties as intervals.",
            RuntimeWarning,
        )
    if (is_taken := uniqueness(loadings) < 1.01 * SMALLEST_UNIQUENESS).any():
        warn(
            f"The factors explain all of {table.describe_columns(np.flatnonzero(is_taken.any(0)))}"
            f"{among(is_taken.any(axis=1))}, up to a limit of {1 - SMALLEST_UNIQUENESS:.1%}. That "
            "limit biases their correlations and df. Some columns may be nearly the same, or there "
            "may be too many factors.",
            RuntimeWarning,
        )
