"""The public function that chooses and fits a vine."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Literal

import numpy as np

from gpucop._censoring.ties import has_heavy_ties
from gpucop._core.arguments import check_choice, check_flag, check_integer
from gpucop._core.arrays import HostArray, to_host
from gpucop._core.convert import positions_or_warning
from gpucop._core.inputs import NanPolicy
from gpucop._core.limits import check_memory_fits, check_rows_fit
from gpucop._core.messages import listing, warn
from gpucop._core.one_table import takes_one_table
from gpucop._core.table import Table
from gpucop._engines import Cost, Engine, costs, engine_for, run_on
from gpucop._fitting import reports
from gpucop._fitting.estimation import Ranked, cost_of_fits
from gpucop._fitting.families import FAMILIES, UPRIGHT, candidates, name_of
from gpucop._fitting.family import Family
from gpucop._fitting.fit import Margins, Ties, read_fit_table, read_names, report_data
from gpucop._fitting.rows import Rows
from gpucop._measures.kendall_tau import KendallTau
from gpucop._series.checks import warn_if_serial
from gpucop._series.excerpt import Excerpt
from gpucop._vines.bootstrap import levels_of
from gpucop._vines.pair_fits import Candidates, PairFits
from gpucop._vines.result import VineFit
from gpucop._vines.selection import Selection, fit_parameters
from gpucop._vines.trees import SHAPES
from gpucop.copulas import Vine
from gpucop.copulas._vine.edges import edge_name, positions_of
from gpucop.copulas._vine.structure import (
    Joint,
    Structure,
    as_set,
    check_vine_fits,
    members_of,
    n_edges,
)

DEFAULT_FAMILIES = ("independence", "gaussian", "t", "clayton", "gumbel", "frank", "joe")
# The least that a fit holds for each entry of the data, and for each pair of its columns.
_ENTRY_BYTES, _PAIR_BYTES = 100, 80
_FEWEST_ROWS_FOR_A_TREE = 5


@takes_one_table
def fit_vine(
    x: Any,
    families: Iterable[str] = DEFAULT_FAMILIES,
    *,
    rotations: bool = True,
    structure: Literal["regular", "c", "d"] | Vine = "regular",
    criterion: Literal["aic", "bic", "mbic"] = "aic",
    truncation: int | Literal["auto"] | None = None,
    first: Iterable[Hashable] | None = None,
    margins: Margins = "ranks",
    ties: Ties = "auto",
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
) -> VineFit:
    """Choose and fit a vine copula, in which each pair of variables can have its own tails.

    The trees are chosen one after another. Each is the spanning tree with the largest sum of |τ|,
    and each of its edges takes the best of the `families` by maximum likelihood.

    Parameters
    ----------
    x : array, list or frame, shape (n, d)
        One data set. A batch is refused, since each member would have its own trees.
    families : sequence of str, or "all"
        Any that `fit_copula` takes for two columns.
    rotations : bool
        Whether to add the rotations of the `families`. An edge tries those with its sign of τ.
    structure : {"regular", "c", "d"} or Vine
        "c" makes each tree a star, and "d" makes each a path. A `copulas.Vine` keeps its trees and
        its families, and only its parameters are fitted. `families`, `rotations` and `criterion`
        are then not used.
    criterion : {"aic", "bic", "mbic"}
        The criterion that chooses an edge's family. "mbic" is the BIC with a prior in which an edge
        of tree t is dependent with the chance 0.9^t, so it leaves more of the later edges
        independent.
    truncation : int or "auto", optional
        The most trees to fit. "auto" stops before the first tree that gains too little.
    first : sequence of positions or of labels, optional
        Variables that must form a vine of their own inside the result, so that ``sample(given=)``
        can fix them all.
    margins, nan_policy
        As for `fit_copula`.
    ties : {"auto", "midrank", "censored"}
        "censored" takes each tie group as an interval, which gives the discrete vine. "auto" does
        that for heavy ties. "midrank" never does, and warns of heavy ties.
    time_series : None or bool
        It does not change the fit. None warns if the rows look like a series. After True, the
        result's `bootstrap` refuses.

    Returns
    -------
    VineFit
        With `copula`, `log_likelihood`, `aic`, `bic`, `bootstrap()`, `to_frame()` and `plot()`.

    See Also
    --------
    copulas.Vine : The model, with its density, samples and JSON format.

    References
    ----------
    - Panagiotelis, Czado and Joe (2012), for the vine of tied data.

    Examples
    --------
    >>> import gpucop
    >>> x = gpucop.copulas.Clayton(2, dim=3).sample(1000, rng=0)
    >>> gpucop.fit_vine(x, ["gaussian", "clayton", "frank"]).families
    ('clayton', 'clayton', 'clayton')
    """
    names, rotations = read_names(families), check_flag("rotations", rotations)
    check_choice("criterion", criterion, ("aic", "bic", "mbic"))
    may_be_wide = truncation is not None
    table = read_fit_table(x, "likelihood", ties, margins, time_series, nan_policy, may_be_wide)
    if table.batch_shape:
        raise ValueError(
            "fit_vine takes one data set, since each would have its own trees, and x has the "
            f"shape {table.input_shape}. Call it on each data set."
        )
    n_trees, stops_early = _read_truncation(truncation, table.d)
    plan: Selection | tuple[Structure, HostArray]
    if isinstance(structure, Vine):
        if stops_early or first is not None:
            raise ValueError(
                "first and truncation='auto' steer the choice of the trees, and a Vine as "
                "structure has its trees already. Leave them out, or use structure='regular'."
            )
        named, plan = _kept_from(structure, table, n_trees)
        n_trees = plan[0].n_trees
    else:
        shape = check_choice("structure, unless it is a Vine,", structure, SHAPES)
        plan = Selection(shape, criterion, n_trees, stops_early, _read_first(first, table))
        named = candidates(names or [*UPRIGHT], rotations, table.n, 2, "likelihood")
    _check_size(table, 1 if stops_early else n_trees)
    chosen = Candidates([*named.values()])

    def job(engine: Engine) -> tuple[Ranked, Structure, PairFits]:
        rows, ranked = _ranked(engine, table, margins == "uniform")
        levels = levels_of(rows, bool(ranked.is_censored(ties)[0]))
        if isinstance(plan, Selection):
            return ranked, *plan.run(levels, table.d, chosen, ranked.taus[0])
        return ranked, *fit_parameters(plan[0], levels, chosen, plan[1])

    cost = _cost(table, chosen.families, 1 if stops_early else n_trees)
    ranked, found, fits = run_on(engine_for(table.values, cost), job)
    report_data(table, ranked, ties)
    fit = VineFit._of(table, ranked, found, named, fits, ties, margins, bool(time_series))
    fit._warn_of_noisy_ranks()
    _report_few_rows(table, fit)
    if time_series is None:
        warn_if_serial(Excerpt.of_tables([table]), volatility=True)
    return fit


def _read_truncation(truncation: Any, dim: int) -> tuple[int, bool]:
    """Return the most trees, and whether the search may stop before."""
    if isinstance(truncation, str) and truncation != "auto":
        raise ValueError(
            f"truncation must be a number of trees, 'auto' or None; got {truncation!r}."
        )
    if truncation is None or isinstance(truncation, str):
        return dim - 1, truncation is not None
    return min(check_integer("truncation", truncation, 1), dim - 1), False


def _read_first(first: Any, table: Table) -> int:
    if first is None:
        return 0
    names = f", or labels among [{listing(table.names)}]" if table.names else ""
    problem = f"first must list positions from 0 to {table.d - 1}{names}; got {first!r}."
    if isinstance(first, str) or not np.iterable(first):
        raise TypeError(problem)
    positions, items = positions_of(table.names, table.d), [*first]
    if not all(isinstance(item, Hashable) and item in positions for item in items) or any(
        isinstance(item, bool | np.bool_) for item in items
    ):
        raise ValueError(problem)
    return as_set({positions[item] for item in items})


def _kept_from(
    vine: Vine, table: Table, n_trees: int
) -> tuple[dict[str, Family], tuple[Structure, HostArray]]:
    """Return a vine's families, its trees on the columns of the data, and each edge's family."""
    if vine.dim != table.d:
        raise ValueError(
            f"structure is a vine of {vine.dim} variables, and x has {table.d} columns."
        )
    columns = positions_or_warning(table.names, vine.columns, "x", "structure") or range(table.d)
    edges, joints = vine.edges[: n_edges(table.d, n_trees)], vine._structure.joints
    names = [name_of(edge.pair._recorded) for edge in edges]
    if "" in names:
        edge = edges[names.index("")]
        raise ValueError(
            f"The edge ({edge_name(*edge[:3])}) of structure has the copula {edge.pair!r}, whose "
            "family cannot be fitted. Give it one of the families that fit_copula takes."
        )
    named = {name: FAMILIES[name](table.n, 2) for name in dict.fromkeys(names)}
    moved = [
        Joint(columns[a], columns[b], as_set(columns[v] for v in members_of(given)))
        for a, b, given in joints[: len(edges)]
    ]
    return named, (Structure(table.d, moved), np.array([[*named].index(name) for name in names]))


def _check_size(table: Table, n_trees: int) -> None:
    check_vine_fits(table.d, n_trees, "Fit only the first few trees, as with truncation=3.")
    check_memory_fits(
        _PAIR_BYTES * table.d**2 / 2,
        f"The first tree needs Kendall's τ of all pairs of the {table.d:,} columns of x, at any "
        "truncation. Pass fewer columns.",
    )
    check_rows_fit(table.n, table.d, _ENTRY_BYTES)


def _cost(table: Table, families: Sequence[Family], n_trees: int) -> Cost:
    """Estimate the cost of a fit, in which each edge tries about half of the families."""
    fits = cost_of_fits(families).repeated(n_edges(table.d, n_trees) / 2)
    taus = KendallTau().pair_cost(table.n, has_ties=False).repeated(table.d**2 / 2)
    return fits + taus + costs.launches(150 * n_trees) + costs.copy(table.n * table.d)


def _ranked(engine: Engine, table: Table, are_uniform: bool) -> tuple[Rows, Ranked]:
    """Rank the data, and refuse columns that no vine can be fitted to."""
    keys = engine.asarray(table.values if are_uniform else table.keys)
    ranks, xp = engine.rank(keys), engine.xp
    below, sizes = to_host(ranks.below), to_host(ranks.sizes)
    if len(constant := np.flatnonzero(sizes[0, :, 0] == table.n)):
        raise ValueError(
            f"All values are equal in {table.describe_columns(constant.tolist())}, and a constant "
            "has no copula with the other columns. Drop it."
        )
    uniforms = xp.astype(keys.mT, xp.float64) if are_uniform else None
    rows = Rows(engine, ranks.below, ranks.sizes, bool(sizes.max() > 1), uniforms)
    reports.report_undefined(table, taus := rows.taus())
    return rows, Ranked(below, sizes, taus, np.ones(1, bool), has_heavy_ties(below, sizes))


def _report_few_rows(table: Table, fit: VineFit) -> None:
    """Warn of too few rows, by the rule for a correlation matrix of an edge's variables."""
    n_trees = fit.copula.n_trees
    if table.n < _FEWEST_ROWS_FOR_A_TREE * (n_trees + 1) or table.n <= table.d:
        warn(
            f"x has only {table.n:,} rows for {table.d:,} columns and {n_trees:,} trees. Its "
            f"vine's {len(fit.parameters):,} parameters then fit the noise, so the log-likelihood "
            "is too high. Use more rows, or a lower truncation and criterion='mbic', and check "
            "the density on rows that you have held out.",
            RuntimeWarning,
        )
