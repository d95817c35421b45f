"""The statistics of the subset tests, their permutations and their p-values, on every engine."""

import functools
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gpucop
from tests.naive import independence as naive
from tests.naive.pooling import pooled_pvalues
from tests.samples import ask_dcor, sample

REPLICATES = 19
GROUPS = [[3, 0], [1], [2]]
LAPLACE = (lambda u: (1 + np.sign(u - 0.5)) / 2, stats.laplace.ppf)
OWN = [np.sqrt, stats.norm.ppf, stats.expon.ppf]


def check(backend, test, x, reference, groups=None, serial=False):
    """Member 0 has no ties and member 1 has, so they use the random numbers of their positions."""
    result = test(backend.array(x), n_resamples=REPLICATES, rng=3)
    for number, data in enumerate(x):
        member = result.member(number)
        shuffled = (naive.permuted(data, 3, r, groups, serial, number) for r in range(REPLICATES))
        observed, *table = (reference(rows, member.subsets) for rows in (data, *shuffled))
        assert_allclose(member.subset_statistics, observed, rtol=1e-10, atol=1e-15)
        assert_allclose(member.null.replicates, table, rtol=1e-10, atol=1e-15)
        each, combined, adjusted = pooled_pvalues(np.abs(table), np.abs(observed))
        assert_allclose(member.subset_pvalues, each)
        assert_allclose(tuple(member), [-2 * np.log(each).sum(), combined])
        assert_allclose(member.adjusted_pvalues, adjusted)
    return result


def two_samples(rng, n, d):
    return np.stack([sample(rng, (n, d), ties, 0.2) for ties in (False, True)])


# The grids of "ks" are small, because the emulator is slow on them.
@pytest.mark.parametrize(
    ("statistic", "n", "d", "groups"),
    [
        ("cvm", 5, 2, None),
        ("cvm", 19, 4, None),
        ("cvm", 9, 5, GROUPS),
        ("ks", 17, 2, None),
        ("ks", 7, 3, None),
        ("ks", 4, 5, GROUPS),
    ],
)
def test_independence_test(backend, rng, n, d, groups, statistic):
    test = functools.partial(gpucop.independence_test, groups=groups, statistic=statistic)
    reference = functools.partial(getattr(naive, statistic), groups=groups)
    result = check(backend, test, two_samples(rng, n, d), reference, groups)
    assert result.subsets == naive.all_subsets(len(groups) if groups else d)


@pytest.mark.parametrize("statistic", ["cvm", "ks"])
@pytest.mark.parametrize(("d", "max_lag", "max_size"), [(1, 1, None), (1, 3, 3), (2, 2, 2)])
def test_serial_independence_test(backend, rng, d, max_lag, max_size, statistic):
    options = {"max_lag": max_lag, "joint": d > 1, "max_size": max_size, "statistic": statistic}
    test = functools.partial(gpucop.serial_independence_test, **options)
    reference = functools.partial(getattr(naive, statistic), max_lag=max_lag)
    result = check(
        backend,
        test,
        two_samples(rng, 19 if statistic == "cvm" else 7 - d, d),
        reference,
        serial=True,
    )
    assert result.subsets == naive.all_subsets(max_lag + 1, True, max_size)


@pytest.mark.parametrize("max_lag", [None, 2])
@pytest.mark.parametrize(
    ("scores", "quantile_of", "largest"),
    [
        ("spearman", lambda *_: lambda u: u, 3),
        ("van_der_waerden", lambda *_: stats.norm.ppf, 3),
        ("wilcoxon", lambda place, _: (lambda u: u, stats.logistic.ppf)[place], 2),
        ("laplace", lambda place, _: LAPLACE[place], 2),
        (stats.expon.ppf, lambda *_: stats.expon.ppf, 3),
        (OWN, lambda _, factor: OWN[factor], 3),
    ],
    ids=["spearman", "van der Waerden", "wilcoxon", "laplace", "one", "one each"],
)
def test_rank_score_test(backend, rng, scores, quantile_of, largest, max_lag):
    test = functools.partial(gpucop.rank_score_test, scores=scores, max_lag=max_lag)
    reference = functools.partial(naive.scores, quantile_of=quantile_of, max_lag=max_lag)
    x = two_samples(rng, 21, 1 if max_lag else 3)
    result = check(backend, test, x, reference, serial=bool(max_lag))
    assert result.subsets == naive.all_subsets(3, bool(max_lag), largest)


@pytest.mark.parametrize("name", ["eustock_300", "uranium_ties"])
@pytest.mark.parametrize(
    ("key", "groups"),
    [
        ("indepTest", None),
        ("multIndepTest", [[0, 1], [2, 3]]),
        ("multIndepTest_3blocks", [[0], [1], [2, 3]]),
    ],
)
def test_matches_r(backend, r_reference, name, key, groups):
    x, values = r_reference(name)
    # Neighbouring uranium samples resemble each other, which is of no concern to the statistics.
    options = {"groups": groups, "n_resamples": 1, "time_series": False}
    result = gpucop.independence_test(backend.array(x), **options)
    names = ["{" + ",".join(str(j + 1) for j in subset) + "}" for subset in result.subsets]
    assert names == values[key]["subsets"]
    scale = (1 + 1 / len(x)) ** np.array([len(subset) for subset in result.subsets])
    assert_allclose(result.subset_statistics * scale, values[key]["statistics"], rtol=1e-10)


def test_equation_7_and_its_mean(rng):
    n = 5
    x = rng.random((n, 3))
    kernels = [naive.equation_7_kernel(column) for column in x.T]
    found = gpucop.independence_test(x, n_resamples=1).subset_statistics[-1]
    assert_allclose(found, np.prod(kernels, axis=0).sum() / n, rtol=1e-12)
    orders = list(itertools.permutations(range(n)))
    every = np.array([[range(n), a, b] for a in orders for b in orders]).swapaxes(1, 2)
    means = gpucop.independence_test(every, n_resamples=1).subset_statistics.mean(axis=0)
    k = np.array([2, 2, 2, 3])
    assert_allclose(means, ((n - 1) ** k + (-1) ** k * (n - 1)) / (6 * n) ** k, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("ties", [False, True])
def test_a_long_pair_is_a_distance_covariance(rng, ties):
    n = 2000
    x = sample(rng, (n, 2), ties, 0.0)
    # Centred first: the raw sums of dcor.distance_covariance_sqr lose digits on tied data.
    call = "dcor.mean_product(*(dcor.double_centered(abs(c[:, None] - c)) for c in (x, y)))"
    expected = n / 4 * ask_dcor(call, *stats.rankdata(x, axis=0).T / (n + 1))
    assert_allclose(gpucop.independence_test(x).subset_statistics, expected, rtol=1e-10)


@pytest.mark.parametrize("max_lag", [None, 3])
def test_long_pairs_take_the_sweep_and_agree(rng, max_lag):
    x = sample(rng, (700, 1 if max_lag else 3), True, 0.0)
    options = {"max_size": 2, "n_resamples": 1}
    result = (
        gpucop.serial_independence_test(x, max_lag, **options)
        if max_lag
        else gpucop.independence_test(x, **options)
    )
    expected = naive.cvm(x, result.subsets, max_lag=max_lag)
    assert_allclose(result.subset_statistics, expected, rtol=1e-10)


def test_a_long_tied_pair_loses_no_digits(rng):
    n, x = 200_000, rng.integers([3, 7], size=(200_000, 2))
    # On a table of counts the statistic is a short sum: that of its squared cumulative deviations.
    counts = stats.contingency.crosstab(*x.T).count
    rows, columns = counts.sum(axis=1), counts.sum(axis=0)
    deviations = (n * counts - np.outer(rows, columns)).cumsum(0).cumsum(1)[:-1, :-1] / n
    gaps = [(margin[1:] + margin[:-1]) / (2 * n + 2) for margin in (rows, columns)]
    expected = gaps[0] @ deviations**2 @ gaps[1] / n
    assert_allclose(gpucop.independence_test(x).subset_statistics, expected, rtol=1e-8)


def test_a_hundred_columns(rng):
    x = rng.normal(size=(110, 100))
    x[:, 71] += x[:, 17]
    result = gpucop.independence_test(x, max_size=2, n_resamples=199, rng=0)
    assert_allclose(result.subset_statistics[::50], naive.cvm(x, result.subsets[::50]), rtol=1e-10)
    assert [result.subsets[i] for i in np.flatnonzero(result.adjusted_pvalues <= 0.01)] == [
        (17, 71)
    ]


def test_spearman_scores_give_spearmans_rho(rng):
    x = sample(rng, (2000, 2), True, 0.03)
    assert_allclose(gpucop.rank_score_test(x).pvalue, stats.spearmanr(x).pvalue, rtol=5e-3)


@pytest.mark.cuda
@pytest.mark.parametrize("test", [gpucop.independence_test, gpucop.weighted_independence_test])
def test_mixed_precision_keeps_ties_and_takes_a_table_in_double(cupy, rng, test):
    x = rng.integers(2, size=(30, 3))
    exact = test(x, n_resamples=99, rng=0)
    with gpucop.config_context(precision="mixed"):
        mixed = test(cupy.asarray(x), n_resamples=99, rng=0)
        reused = test(cupy.asarray(x), null=exact.null)
    assert 0 < np.abs(mixed.null.replicates - exact.null.replicates).max() < 1e-6
    assert mixed.pvalue == reused.pvalue == exact.pvalue


@pytest.mark.cuda
def test_copies_and_launches_do_not_grow_with_the_permutations(emulated, cupy, rng):
    x, counts = cupy.asarray(rng.random((12, 3))), []
    for n_resamples in (40, 40, 200):
        emulated.counts.clear()
        gpucop.independence_test(x, n_resamples=n_resamples)
        counts.append(
            [emulated.counts[k] for k in ("to host", "to device", "arranged_lines<double>")]
        )
    assert counts[1] == counts[2]
    assert counts[2][2] == 2
