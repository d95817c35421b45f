"""Inputs that have broken other libraries, each with its right answer."""

import itertools
import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from harness.catalog import FUNCTIONS
from tests.naive.hoeffding import hmisc
from tests.naive.pairwise import sparse_pvalue
from tests.naive.phi_square import phi_square as naive_phi_square
from tests.samples import allow_tied_vectors, sample

MEASURES = ("phi_square", "kendall", "spearman", "hoeffding")
TESTS = (gpucop.independence_test, gpucop.weighted_independence_test, gpucop.rank_score_test)


def pair_pvalues(x, **options):
    return {
        **{test.__name__: test(x, rng=0, **options).pvalue for test in TESTS},
        **{measure: gpucop.pairwise(x, measure).pvalue[0, 1] for measure in MEASURES},
    }


def from_counts(x):
    """Φ², T_A and τ of two columns of levels 0, 1, ..., from their table of counts."""
    n, counts = len(x), stats.contingency.crosstab(*x.T).count.astype(float)
    sizes = [counts.sum(axis=1), counts.sum(axis=0)]
    gaps = counts - np.outer(*sizes) / n

    def form(tie_correction):
        f = [1 - (t.cumsum() - (t - 1) / 2) / n for t in sizes]
        a, b = (
            np.minimum.outer(v, v) - np.diag(tie_correction(t))
            for v, t in zip(f, sizes, strict=True)
        )
        return (gaps * (a @ gaps @ b)).sum() / n**2

    distance = form(lambda t: (t * t - 1) / (6 * t * n))
    at_most = counts.cumsum(axis=0).cumsum(axis=1)
    pxy, px, py = (
        ((weights * cumulated).sum() - n) / (n * (n - 1))
        for weights, cumulated in ((counts, at_most), *((t, t.cumsum()) for t in sizes))
    )
    return {
        "phi_square": distance * 180 * n**4 / ((n * n - 1) * (2 * n * n + 7)),
        "subset": n * form(np.zeros_like) * (n / (n + 1)) ** 2,
        "tau": (pxy - px * py) / math.sqrt(px * (1 - px) * py * (1 - py)),
    }


def assert_matches_counts(x, levels):
    expected = from_counts(levels)
    found = {
        "phi_square": gpucop.phi_square(x),
        "subset": gpucop.independence_test(x, n_resamples=1).subset_statistics[0],
        "tau": gpucop.vector_tau(x[:, 0], x[:, 1]),
    }
    # Φ² is 90 times a difference of sums near 1/9, each good to a few units in the last place.
    close = {"rtol": 1e-6, "atol": 90 * 8 * np.spacing(1 / 9)}
    assert_allclose([*found.values()], [*expected.values()], **close)
    assert_allclose(gpucop.pairwise(x).statistic[0, 1], expected["phi_square"], **close)
    for measure, peer in (("kendall", stats.kendalltau), ("spearman", stats.spearmanr)):
        result = gpucop.pairwise(x, measure, time_series=False)
        statistic, pvalue = peer(*levels.T)
        pvalue = sparse_pvalue(*levels.T, pvalue, is_spearman=measure == "spearman")
        assert_allclose(
            [result.statistic[0, 1], result.pvalue[0, 1]], [statistic, pvalue], rtol=1e-7
        )


@pytest.mark.parametrize("dtype", [np.int32, np.int64, np.float32, np.float64])
@allow_tied_vectors
def test_three_levels_in_30_000_rows(rng, dtype):
    levels = np.digitize(sample(rng, (30_000, 2), False, correlation=0.03), [-0.5, 0.7])
    assert_matches_counts(levels.astype(dtype), levels)


@pytest.mark.slow
@pytest.mark.parametrize("n_levels", [7, None])
@allow_tied_vectors
def test_200_000_independent_rows_neither_overflow_nor_reject(rng, n_levels):
    x = rng.random((200_000, 2)) if n_levels is None else rng.integers(n_levels, size=(200_000, 2))
    pvalues = pair_pvalues(x)
    pvalues["serial"] = gpucop.serial_independence_test(x[:, 0], 1).pvalue
    for measure in (gpucop.vector_tau, gpucop.vector_rho):
        pvalues[measure.__name__] = gpucop.asymptotic(measure, x[:, 0], x[:, 1]).test().pvalue
    assert all(1e-4 < p < 1 for p in pvalues.values()), pvalues
    # n Φ² has a mean of at most 2.5, and exceeds 30 once in a million samples.
    assert 0 < gpucop.phi_square(x) < 30 / len(x)
    assert abs(gpucop.pairwise(x, "hoeffding").statistic[0, 1]) < 10 / len(x)
    if n_levels:
        assert_matches_counts(x, x)
    else:
        assert_allclose(gpucop.vector_tau(*x.T), stats.kendalltau(*x.T).statistic, rtol=1e-7)
        assert gpucop.fit_t_copula(x).df > 50


def test_a_column_against_itself(backend, rng):
    x = np.repeat(rng.normal(size=(40, 1)), 2, axis=1)
    assert_allclose([backend.call(measure, x) for measure in (gpucop.phi_square, gpucop.phi)], 1)
    for name in FUNCTIONS:
        if name.startswith(("vector_", "distance_", "rv_", "canonical_")):
            assert_allclose(backend.call(getattr(gpucop, name), x[:, 0], x[:, 1]), 1)
    for measure in MEASURES:
        result = gpucop.pairwise(backend.array(x), measure)
        assert_allclose(result.statistic, 1)
        assert result.pvalue[0, 1] < 1e-9
    assert [test(backend.array(x), n_resamples=19, rng=0).pvalue for test in TESTS] == [0.05] * 3
    with pytest.raises(ValueError, match="identical or mirrored"):
        gpucop.fit_t_copula(backend.array(x))


@pytest.mark.parametrize("test", TESTS, ids=lambda test: test.__name__)
@pytest.mark.parametrize("first", [[0, 1, 2, 3, 4], [0, 0, 1, 2, 2]])
def test_five_rows_count_replicates_that_tie_up_to_rounding(test, first):
    def magnitudes(result):
        return np.abs(getattr(result, "subset_statistics", result.statistic)).ravel()

    batch = np.array([np.column_stack([first, y]) for y in itertools.permutations(range(5))])
    exact = magnitudes(test(batch, n_resamples=1)).round(10)
    assert len(np.unique(exact)) < 60
    for member in (0, 1, 37, 64):
        result = test(batch[member], n_resamples=5999, rng=0)
        replicates = np.abs(result.null.replicates).ravel().round(10)
        assert result.pvalue == (1 + (replicates >= exact[member]).sum()) / 6000
        share = (exact >= exact[member]).mean()
        assert abs(result.pvalue - share) <= 4 * np.sqrt(share * (1 - share) / 6000) + 1 / 6000


def test_points_on_a_circle_are_dependent_and_uncorrelated(rng):
    angle = rng.uniform(0, 2 * np.pi, 1000)
    x = np.column_stack([np.cos(angle), np.sin(angle)])
    pvalues = pair_pvalues(x)
    monotone = [pvalues.pop(name) for name in ("rank_score_test", "kendall", "spearman")]
    assert max(pvalues.values()) < 1e-6
    assert min(monotone) > 1e-3
    assert_allclose(gpucop.pairwise(x, "hoeffding").statistic[0, 1], hmisc(*x.T), rtol=1e-9)
    assert_allclose(gpucop.phi_square(x[:200]), naive_phi_square(x[:200]), rtol=1e-9)


def rare_indicators(overlap, n=100_000, ones=100):
    x = np.zeros((n, 2), bool)
    x[:ones, 0] = x[ones - overlap : 2 * ones - overlap, 1] = True
    return x, stats.hypergeom(n, ones, ones).sf(overlap - 1)


@pytest.mark.slow
@pytest.mark.parametrize("test", TESTS, ids=lambda test: test.__name__)
def test_two_rare_indicators_get_the_pvalue_of_fishers_exact_test(test):
    x, exact = rare_indicators(overlap=1)
    result = test(x, n_resamples=499, rng=0)
    assert result.method == "permutation"
    assert abs(result.pvalue - exact) < 4 * np.sqrt(exact * (1 - exact) / 500)
    with pytest.warns(RuntimeWarning, match="accurate for events this rare"):
        test(x, method="asymptotic")


def test_two_rare_indicators_warn_in_pairwise():
    x, _ = rare_indicators(overlap=1)
    for measure in MEASURES:
        with pytest.warns(RuntimeWarning, match="ties are so heavy that fewer than 10 rows"):
            gpucop.pairwise(x, measure)
    with warnings.catch_warnings(action="ignore"):
        assert_matches_counts(x, x.astype(int))


@pytest.mark.slow
def test_rare_indicators_in_millions_of_rows_keep_their_digits():
    x, _ = rare_indicators(overlap=26, n=2_000_000, ones=6000)
    found = {measure: gpucop.pairwise(x, measure).pvalue[0, 1] for measure in MEASURES}
    found |= {test.__name__: test(x, method="asymptotic").pvalue for test in TESTS}
    # Where 18 joint events are expected, the permutation variance is within 3% of the limit's.
    # Hoeffding's U-statistic takes the observed count off the square, not the expected one.
    assert_allclose(found.pop("hoeffding"), stats.chi2(1).sf(1 + (8**2 - 26) / 18), rtol=0.05)
    assert_allclose([*found.values()], stats.chi2(1).sf(8**2 / 18), rtol=0.05)


def test_zeros_of_either_sign_tie_and_infinities_rank_at_the_ends(backend):
    x = np.array([0.0, np.inf, -0.0, -np.inf, -1e308, np.inf])
    assert_array_equal(
        backend.call(gpucop.pseudo_observations, x), np.array([3.5, 5.5, 3.5, 1, 2, 5.5]) / 7
    )
