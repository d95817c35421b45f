"""The tests of radial symmetry and of exchangeability."""

from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice
from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.gaps import takes_gaps
from gpucop._core.inputs import NanPolicy, read_tables
from gpucop._core.one_table import takes_one_table
from gpucop._core.results import HypothesisTest
from gpucop._core.streams import Purpose
from gpucop._core.tasks import as_range
from gpucop._engines import Engine
from gpucop._hypotheses import copula_distance
from gpucop._hypotheses.monte_carlo import Resampling, warn_of_undefined
from gpucop._hypotheses.shared_cuts import Cuts, coarsen, count_coarse_columns, untied
from gpucop._measures.members import Members

# A table with two levels in each column is symmetric whatever its copula is.
_TOO_FEW_LEVELS = 2
# Ranking exchanged rows again brings the two ranks of a row ½ closer, on average. Under strong
# dependence that would make the replicates too small, so each rank first moves ¼ from the other.
_STRETCH = 0.25
_WHY_UNDEFINED = {
    "radial": (
        "a column's ties leave no two levels at which its lower and its upper end can be "
        "compared. That is so if it is constant, binary, mostly zeros, or on a coarse and skewed "
        "scale. Drop that column, or compare fitted families with gpucop.select_copula."
    ),
    "exchange": (
        "the ties of the two columns leave no two levels at which they can be compared. That is "
        "so if one is constant or binary, or if their coarse scales are very different. Compare "
        "fitted families with gpucop.select_copula instead."
    ),
}


@takes_gaps
@takes_one_table
def symmetry_test(
    x: Any,
    kind: Literal["radial", "exchange"] = "radial",
    *,
    n_resamples: int = 999,
    rng: Any = None,
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
) -> HypothesisTest:
    """Test whether the copula of `x` is symmetric. The rows must be independent.

    The statistic is the Cramér–von Mises distance between the empirical copula and its mirror
    image. Each replicate mirrors a random half of the rows, and ranks them again. Tied columns are
    compared only at the levels that both images share. Ties are broken at random, so the statistic
    then depends on `rng`.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
        More than ten columns draw a warning, and so do more than four that have three levels or
        fewer, since the test then rejects too often.
    kind : {"radial", "exchange"}
        "radial" asks whether `x` and `-x` have the same copula, so that the lower tail is like the
        upper. "exchange" asks whether two columns have the same copula in either order.
    n_resamples : int
    rng : None, int or numpy.random.Generator
    time_series : None or bool
        None warns if the rows look like a series, and False does not look. True is refused.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    HypothesisTest
        It is NaN, with a warning, where the ties leave nothing to compare.

    Examples
    --------
    >>> import gpucop
    >>> x = gpucop.copulas.Clayton(2).sample(500, rng=0)
    >>> print(gpucop.symmetry_test(x, rng=0).pvalue)
    0.001
    """
    is_radial = check_choice("kind", kind, _WHY_UNDEFINED) == "radial"
    resampling = Resampling.checked(n_resamples, rng, time_series).of_independent_rows()
    (table,) = read_tables({"x": x}, nan_policy, min_rows=3, min_columns=2)
    if not is_radial and table.d > 2:
        raise ValueError(f"kind='exchange' is for two columns, and x has {table.d}. Pass a pair.")
    resampling.warn_if_serial([table])
    members, cost = Members([table]), copula_distance.cost(2 * table.n, table.d)
    whole = cost.repeated(1 + resampling.count)

    def test_chunk(engine: Engine, chunk: slice, keys: list[Array]) -> tuple[HostArray, ...]:
        """Return the statistics, the p-values, and the numbers of columns with few levels."""
        xp, n, d = engine.xp, table.n, table.d
        levels, cuts = _shared_levels(engine, keys[0], is_radial)
        ranks = untied(engine, engine.asarray(levels), resampling.key, as_range(chunk))
        distance = copula_distance.CopulaDistance(engine, levels.shape, n, cuts)

        def mirrored(sample: Array) -> Array:
            return n - 1 - sample if is_radial else xp.flip(sample, axis=1)

        positions = xp.astype(ranks, xp.float64)
        if not is_radial:
            positions += _STRETCH * xp.sign(positions - mirrored(positions))

        def replicate(owners: Array, draws: range) -> Array:
            uniforms = engine.uniforms(resampling.stream(Purpose.MIRRORING), draws, 1 + d, n)
            resampled = xp.take(positions, owners, axis=0)
            resampled = xp.where(uniforms[:, :1, :] < 0.5, mirrored(resampled), resampled)
            # The uniforms spread each rank over its cell, since two rows can now have one rank.
            resampled = engine.rank((resampled + uniforms[:, 1:, :]).mT).below
            return distance(owners, resampled, mirrored(resampled))

        statistic = to_host(distance(engine.arange(range(len(levels))), ranks, mirrored(ranks)))
        statistic = np.where(
            count_coarse_columns(cuts, len(levels), _TOO_FEW_LEVELS), np.nan, statistic
        )
        replicates = resampling.replicates(engine, chunk, replicate, cost)
        n_coarse = count_coarse_columns(cuts, len(levels), copula_distance.FEW_LEVELS)
        return statistic, distance.pvalues(statistic, replicates), n_coarse

    statistic, pvalue, n_coarse = members.walk(test_chunk, whole, members.engine(whole))
    warn_of_undefined(pvalue, _WHY_UNDEFINED[kind])
    copula_distance.warn_if_wide(table.d, n_coarse, pvalue)
    subject = "radial symmetry" if is_radial else "exchangeability"
    return resampling.result(
        table, (statistic, pvalue), "randomisation", f"Test of {subject} of {table.description}"
    )


def _shared_levels(engine: Engine, keys: Array, is_radial: bool) -> tuple[HostArray, Cuts]:
    """Coarsen the ``(members, d, n)`` ranks to the cuts that they share with their mirror image."""
    ranks = engine.rank(keys)
    levels = to_host(ranks.below).copy()
    image = levels.shape[2] - levels - to_host(ranks.sizes) if is_radial else levels[:, ::-1].copy()
    return levels, coarsen(levels, image, np.flatnonzero(to_host(ranks.tied)))
