"""The test of conditional independence."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.gaps import takes_gaps
from gpucop._core.grids import Coordinate, Grid
from gpucop._core.inputs import NanPolicy, read_tables
from gpucop._core.messages import among, counted, listing, warn
from gpucop._core.monte_carlo import upper_tail
from gpucop._core.parts import Origin
from gpucop._core.results import HypothesisTest
from gpucop._core.streams import Purpose, Stream
from gpucop._core.tasks import as_range
from gpucop._engines import Cost, Engine, costs
from gpucop._hypotheses.conditional_basis import N_FEATURES, N_TIE_BREAKS, Basis
from gpucop._hypotheses.monte_carlo import Resampling, warn_of_undefined
from gpucop._measures.members import Members
from gpucop._measures.pseudo_observations import mid_ranks

_MOST_MEASURED_COLUMNS = 5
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

    No such test holds for every distribution. This one rejects too often if both variables
    oscillate along a mix of the conditioning columns, and it is weak against a quadratic link.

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
        It is NaN, with a warning, where there are too few rows for the basis.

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
        xs, ys, zs = (engine.rank(key) for key in keys)
        levels = (to_host(mid_ranks(zs.below, zs.sizes)) - 0.5) / n
        parts = zip(as_range(chunk), to_host(xs.below), to_host(ys.below), levels, strict=True)
        found = [_test_member(engine, resampling, *part) for part in parts]
        return tuple(map(np.array, zip(*found, strict=True)))

    statistic, pvalue, size = members.walk(test_chunk, whole, members.engine(whole))
    warn_of_undefined(
        pvalue[:, 0], "there are too few rows to allow for given. Use more rows, or fewer columns."
    )
    _warn_if_unmeasured(conditions.d, n, np.where(np.isnan(pvalue[:, 0]), 0, size))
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
) -> tuple[HostArray, HostArray, int]:
    """Return the statistic and the p-value of each line of ranks in `xs`, and the basis's size."""
    basis, xp, n, count = Basis(levels), engine.xp, xs.shape[1], resampling.count
    if basis.size > n - _FEWEST_FREE_ROWS:
        return np.full(len(xs), np.nan), np.full(len(xs), np.nan), basis.size

    def features(below: HostArray, place: int) -> HostArray:
        stream = Stream(resampling.key, Purpose.TIE_BREAK, 1, place * N_TIE_BREAKS)
        uniforms = engine.uniforms(stream, range(member, member + 1), len(below) * N_TIE_BREAKS, n)
        return basis.features(below, to_host(uniforms).reshape(len(below), -1, n))

    of_y = features(y, 0)

    def of_columns(columns: slice) -> tuple[HostArray, HostArray]:
        products = features(xs[columns], 1 + columns.start)[..., None] * of_y[:, :, None]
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
        return statistic, upper_tail(statistic, replicates, 1e-9 * statistic)

    return *engine.collect(of_columns, len(xs), _column_cost(n, count)), basis.size


def _warn_if_unmeasured(d: int, n: int, sizes: HostArray) -> None:
    if d > _MOST_MEASURED_COLUMNS:
        problem = f"given has {d} columns, and the test was measured on at most five"
    elif (is_crowded := 2 * sizes > n).any():
        problem = (
            f"Allowing for given uses up over half of the {counted(n, 'row')}{among(is_crowded)}"
        )
    else:
        return
    warn(
        f"{problem}. The p-value may then be too small. Use fewer columns in given, or more rows.",
        RuntimeWarning,
    )
