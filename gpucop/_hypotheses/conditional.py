"""The test of conditional independence."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.gaps import takes_gaps
from gpucop._core.grids import Coordinate, Grid
from gpucop._core.inputs import NanPolicy, read_tables
from gpucop._core.messages import listing
from gpucop._core.monte_carlo import upper_tail
from gpucop._core.parts import Origin
from gpucop._core.results import HypothesisTest
from gpucop._core.streams import Purpose, Stream
from gpucop._core.tasks import as_range
from gpucop._engines import Cost, Engine, costs
from gpucop._hypotheses import conditional_checks as checks
from gpucop._hypotheses.conditional_basis import N_FEATURES, N_TIE_BREAKS, Basis
from gpucop._hypotheses.monte_carlo import LARGEST_SUSPECT_PVALUE, Resampling, warn_of_undefined
from gpucop._measures.members import Members
from gpucop._measures.pseudo_observations import mid_ranks

_FEWEST_FREE_ROWS = 5
_N_PRODUCTS = N_FEATURES**2


def conditional_independence_test(
    x: Any,
    y: Any,
    given: Any,
    *,
    n_resamples: int = 999,
    rng: Any = None,
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
) -> HypothesisTest:
    """Test whether `x` and `y` are independent once `given` is known. Rows must be independent.

    A large basis in the ranks of `given` is removed from both variables. The statistic is the sum
    of squares of nine cross products of cosines of the residuals' ranks, and each replicate flips
    the rows' signs at random. Ties are broken at random, so the statistic then depends on `rng`.

    No such test holds for every distribution. This one rejects too often if `given` nearly
    determines both variables, and it warns of that. It also does so if both oscillate as `given`
    changes, which it notices only with enough rows. It is weak against a quadratic link.

    Parameters
    ----------
    x : array, list or frame, shape (n,) or (..., n, p)
        Several columns are tested one by one against `y`. They add a last axis to the batch, and
        `pvalue_across_batch()` adjusts for their number.
    y : array, list or frame, shape (n,) or (..., n, 1)
    given : array, list or frame, shape (n,) or (..., n, d)
        More than five columns draw a warning, since the level was not measured for them.
    n_resamples, rng, time_series, nan_policy
        As in `symmetry_test`. "omit" drops a row that is incomplete in any column.

    Returns
    -------
    HypothesisTest
        It is NaN, with a warning, where there are too few rows for the basis. A p-value of 0.1 or
        less comes with a warning if an effect of `given` may have caused it.

    Examples
    --------
    >>> import numpy as np
    >>> import gpucop
    >>> z, a, b = np.random.default_rng(0).normal(size=(3, 300))
    >>> x, y = z**2 + a, np.abs(z) + b
    >>> both = np.column_stack([x, x + b])
    >>> print(gpucop.conditional_independence_test(both, y, z, rng=0).pvalue < 0.01)
    [False  True]
    """
    result = _test_each_column(x, y, given, n_resamples, time_series, nan_policy, rng=rng)
    if not (labels := result._column_labels) or not (origin := result._origin):
        return result
    column: dict[Any, Coordinate] = {"column": Coordinate(("column",), np.array(labels), {})}
    grid = origin.grid and Grid(
        (*origin.grid.dims, "column"), {**origin.grid.coordinates, **column}
    )
    origin = Origin(np.broadcast_to(np.expand_dims(origin.n_rows, -1), result.batch_shape), grid)
    return replace(result, _origin=origin, _groups=(), _layout=None)


@takes_gaps
def _test_each_column(
    x: Any,
    y: Any,
    given: Any,
    n_resamples: int,
    time_series: bool | None,
    nan_policy: str,
    *,
    rng: Any,
) -> HypothesisTest:
    """Run the test. If x has several columns, they give the values a further last axis."""
    resampling = Resampling.checked(n_resamples, rng, time_series).of_independent_rows()
    data = {"x": x, "y": y, "given": given}
    tables = read_tables(data, nan_policy, min_rows=_FEWEST_FREE_ROWS, may_be_wide=True)
    first, second, conditions = tables
    if second.d > 1:
        raise ValueError(
            f"y must be one variable, and it has {second.d} columns. Several variables can go in x."
        )
    resampling.warn_if_serial(tables)
    members, n = Members(tables), first.n
    whole = _column_cost(n, resampling.count).repeated(first.d + 1)
    whole += costs.uniforms(n).repeated(resampling.count)

    def test_chunk(engine: Engine, chunk: slice, keys: list[Array]) -> tuple[HostArray, ...]:
        xs, ys, zs = (
            to_host(mid_ranks(ranks.below, ranks.sizes)) for ranks in map(engine.rank, keys)
        )
        parts = zip(as_range(chunk), xs, ys, (zs - 0.5) / n, strict=True)
        found = [_test_member(engine, resampling, *part) for part in parts]
        return tuple(map(np.array, zip(*found, strict=True)))

    statistic, pvalue, explained, z_score, size = members.walk(
        test_chunk, whole, members.engine(whole)
    )
    warn_of_undefined(
        pvalue[:, 0], "there are too few rows to allow for given. Use more rows, or fewer columns."
    )
    checks.warn_if_unmeasured(conditions.d, n, np.where(np.isnan(pvalue[:, 0]), 0, size))
    checks.warn_if_spurious(conditions.d, pvalue, explained, z_score)
    found = [values if first.d > 1 else values[:, 0] for values in (statistic, pvalue)]
    title = (
        f"Test of independence of [{listing(first.labels)}] and [{listing(second.labels)}], given "
        f"{conditions.description}"
    )
    result = resampling.result(first, found, "sign flips", title)
    return replace(result, _column_labels=tuple(first.labels)) if first.d > 1 else result


def _column_cost(n: int, count: int) -> Cost:
    on_host = costs.array_code(n, arrays=60, passes=300 + 20 * n**0.5).on_host()
    return on_host + costs.array_code(count, 2 * _N_PRODUCTS, passes=n * _N_PRODUCTS / 16)


def _test_member(
    engine: Engine,
    resampling: Resampling,
    member: int,
    xs: HostArray,
    y: HostArray,
    levels: HostArray,
) -> tuple[HostArray | int, ...]:
    """Test each line of mid-ranks in `xs`.

    The results are the statistics, the p-values, the two arrays that `warn_if_spurious` checks, and
    the size of the basis.
    """
    basis, xp, (d, n), count = Basis(levels), engine.xp, levels.shape, resampling.count
    if basis.size > n - _FEWEST_FREE_ROWS:
        return *np.full((4, len(xs)), np.nan), basis.size

    def draw(purpose: Purpose, columns: int, first_column: int = 0) -> HostArray:
        stream = Stream(resampling.key, purpose, 1, first_column)
        return to_host(engine.uniforms(stream, range(member, member + 1), columns, n)[0, ...])

    def features(ranks: HostArray, place: int) -> tuple[HostArray, HostArray]:
        uniforms = draw(Purpose.TIE_BREAK, len(ranks) * N_TIE_BREAKS, place * N_TIE_BREAKS)
        return basis.features(ranks, uniforms.reshape(len(ranks), -1, n))

    @functools.cache
    def neighbours() -> checks.Neighbours:
        return checks.Neighbours(levels, draw(Purpose.NEIGHBOURS, d), basis)

    of_y, explained_of_y = features(y, 0)

    def of_columns(columns: slice) -> tuple[HostArray, ...]:
        of_xs, explained = features(xs[columns], 1 + columns.start)
        products = of_xs[..., None] * of_y[:, :, None]
        statistic = (products.sum(axis=1) ** 2).sum(axis=(1, 2)) / n
        lines = products.swapaxes(0, 1).reshape(n, -1) / basis.shrinkage[:, None]
        on_engine = engine.asarray(lines[None])

        def replicate(chunk: slice) -> HostArray:
            draws = as_range(chunk, offset=member * count)
            uniforms = engine.uniforms(resampling.stream(Purpose.SIGN_FLIP), draws, 1, n)
            signs = xp.reshape(xp.sign(uniforms - 0.5), (1, len(draws), n))
            sums = xp.reshape(
                engine.matrix_product(signs, on_engine), (len(draws), -1, _N_PRODUCTS)
            )
            return to_host(xp.sum(sums * sums, axis=2) / n)

        cost = costs.uniforms(n) + costs.array_code(n + lines.shape[1], arrays=3, passes=3)
        replicates = engine.collect(replicate, count, cost).T
        pvalues, z_scores = (
            upper_tail(statistic, replicates, 1e-9 * statistic),
            np.zeros(len(of_xs)),
        )
        # More columns always draw a warning, and would make the search for neighbours slow.
        if d <= checks.MOST_MEASURED_COLUMNS:
            for column in np.flatnonzero(pvalues <= LARGEST_SUSPECT_PVALUE):
                z_scores[column] = neighbours().z_score(of_xs[column], of_y[0])
        return statistic, pvalues, np.minimum(explained, explained_of_y), z_scores

    return *engine.collect(of_columns, len(xs), _column_cost(n, count)), basis.size
