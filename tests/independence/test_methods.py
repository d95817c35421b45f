"""Choosing the method, reusing a null table, and bad input."""

import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from gpucop import independence_test, rank_score_test, serial_independence_test
from gpucop import weighted_independence_test as weighted_test
from gpucop.weights import Joint, Power
from tests.optional import optional
from tests.samples import sample

pd = optional("pandas")

TESTS = [independence_test, rank_score_test, weighted_test]


def rare_indicators(n=100_000, ones=100):
    x = np.zeros((n, 2), np.int8)
    x[:ones, 0] = x[-ones:, 1] = 1
    return x


@pytest.mark.parametrize(
    ("test", "n", "d", "options", "method"),
    [
        (independence_test, 999, 2, {}, "permutation"),
        (independence_test, 1000, 4, {}, "asymptotic"),
        (independence_test, 1000, 6, {}, "permutation"),
        (independence_test, 1000, 20, {"max_size": 2}, "asymptotic"),
        (independence_test, 1000, 6, {"groups": [range(3), range(3, 6)]}, "asymptotic"),
        (independence_test, 1000, 20, {"groups": [range(10), range(10, 20)]}, "permutation"),
        (independence_test, 1000, 2, {"statistic": "ks"}, "permutation"),
        (serial_independence_test, 1000, 1, {"max_lag": 2}, "asymptotic"),
        (serial_independence_test, 1000, 1, {"max_lag": 5}, "permutation"),
        (rank_score_test, 1000, 3, {"scores": "van_der_waerden"}, "asymptotic"),
        (rank_score_test, 5000, 2, {"scores": lambda u: np.tan(np.pi * (u - 0.5))}, "permutation"),
        (weighted_test, 1000, 3, {}, "asymptotic"),
        (weighted_test, 1000, 8, {}, "permutation"),
        (weighted_test, 1000, 2, {"weight": "adaptive"}, "permutation"),
        (weighted_test, 1000, 2, {"weight": lambda u: u > 0.98}, "permutation"),
        (weighted_test, 1000, 3, {"weight": Power(-0.8)}, "permutation"),
    ],
)
def test_auto_goes_by_the_shape(rng, test, n, d, options, method):
    result = test(rng.random((n, d)), n_resamples=1, **options)
    assert result.method == method
    assert (result.null is None) == (method == "asymptotic")


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.slow
def test_rare_events_get_permutations_or_a_warning(test):
    # No row has both events, as in nine of ten permutations, so nothing is less extreme.
    result = test(rare_indicators(), n_resamples=19, rng=0)
    assert (result.pvalue, result.method) == (1, "permutation")
    with pytest.warns(RuntimeWarning, match=r"Only about 0\.\d+ rows"):
        test(rare_indicators(), method="asymptotic")


@pytest.mark.parametrize(
    ("test", "options"),
    [
        (independence_test, {"statistic": "ks"}),
        (weighted_test, {"weight": "adaptive"}),
        (weighted_test, {"weight": Joint(lambda u: 1, 16)}),
        (weighted_test, {"estimator": "empirical"}),
    ],
)
def test_an_option_with_no_limit_law_permutes(rng, test, options):
    with pytest.warns(UserWarning, match="no limiting distribution"):
        result = test(sample(rng, (20, 2), True), method="asymptotic", n_resamples=9, **options)
    assert result.method == "permutation"


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("method", ["permutation", "asymptotic"])
def test_a_constant_column_never_rejects_and_hides_nothing(rng, test, method):
    x = np.column_stack([np.full(60, 0.1), sample(rng, (60, 2), False, 0.9)])
    with pytest.warns(UserWarning, match="constant column 0"):
        alone, beside = (test(part, method=method, n_resamples=99) for part in (x[:, :2], x))
    assert alone.pvalue == 1
    assert beside.pvalue <= 0.01
    if test is not weighted_test:
        assert beside.subset_statistics.nonzero()[0].tolist() == [2]
        assert beside.adjusted_pvalues[[0, 1, 3]].tolist() == [1, 1, 1]
        assert (beside.subset_statistics > beside.critical_values()).tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize("test", TESTS)
def test_replicates_that_tie_up_to_rounding_count(rng, test):
    # Of 120 orders of five rows, only y = x and y = -x are this extreme.
    x = rng.random(5)
    pvalue = test(np.c_[x, x], rng=rng).pvalue
    assert abs(pvalue - 2 / 120) < 4 * np.sqrt(2 / 120 / 9999)
    assert test([[1, 2], [2, 1]], n_resamples=9).pvalue == 1


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("levels", [7, 10**9])
def test_long_independent_columns_are_not_rejected(rng, test, levels):
    result = test(rng.integers(levels, size=(200_000, 2)))
    assert result.method == "asymptotic"
    assert 0.001 < result.pvalue < 0.999


@pytest.mark.parametrize("test", TESTS)
def test_a_batch_without_ties_shares_one_table_and_equals_a_loop(rng, test):
    x = sample(rng, (2, 3, 30, 3), False, 0.2)
    batch = test(x, n_resamples=99, rng=0)
    assert len(batch.null.replicates) == 99
    for index in np.ndindex(2, 3):
        alone = test(x[index], n_resamples=99, rng=0)
        assert tuple(batch.member(index)) == tuple(alone)
        assert_array_equal(batch.member(index).null.replicates, alone.null.replicates)


@pytest.mark.parametrize("test", TESTS)
def test_the_cpu_repeats_bit_for_bit(rng, test):
    x = np.stack([sample(rng, (120, 4), ties) for ties in (True, False, True, False)])
    runs = []
    for threads, memory in ((1, 2**29), (3, 10**6), (2, 1)):
        with gpucop.config_context(threads=threads, memory=memory):
            result = test(x, n_resamples=60, rng=0)
        runs.append(np.concatenate([result.pvalue, result.null.replicates.ravel()]))
    assert_array_equal(runs[1:], [runs[0]] * 2)


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("ties", [False, True])
def test_a_null_table_is_reused(rng, test, ties):
    x = sample(rng, (30, 3), ties)
    null = pickle.loads(pickle.dumps(test(x, n_resamples=99, rng=0))).null
    others = np.exp(rng.permuted(np.stack([x] * 3), axis=1) / 100)
    reused = test(others, null=null)
    assert_array_equal(reused.pvalue, [test(y, n_resamples=99, rng=0).pvalue for y in others])
    assert_array_equal(reused.member(2).null.replicates, null.replicates)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (
            independence_test,
            lambda x, **k: independence_test(x[1:], **k),
            "for 30 rows, and x has 29",
        ),
        (independence_test, lambda x, **k: independence_test(x[:, 1:], **k), "options"),
        (independence_test, lambda x, **k: independence_test(x.round(1), **k), "other ties"),
        (independence_test, functools.partial(independence_test, max_size=2), "options"),
        (independence_test, functools.partial(independence_test, statistic="ks"), "options"),
        (independence_test, rank_score_test, "options"),
        (rank_score_test, functools.partial(rank_score_test, scores=np.exp), "options"),
        (weighted_test, functools.partial(weighted_test, weight="upper"), "options"),
        (weighted_test, functools.partial(weighted_test, estimator="empirical"), "options"),
        (
            functools.partial(independence_test, groups=[[0, 1], [2]]),
            functools.partial(independence_test, groups=[[0, 2], [1]]),
            "other ranks within a group",
        ),
    ],
)
def test_a_null_table_that_does_not_fit_is_refused(rng, first, second, message):
    x = rng.random((30, 3))
    with pytest.raises(ValueError, match=f"null does not fit.*{message}"):
        second(x, null=first(x, n_resamples=9).null)


def test_groups_by_name(rng):
    frame = pd.DataFrame(rng.random((30, 4)), columns=["a", "b", "c", "d"])
    run = functools.partial(independence_test, n_resamples=9, rng=0)
    named = run(frame, groups=[["c", "a"], "d"])
    assert named.labels == ("{(c, a), d}",)
    expected = run(frame.to_numpy(), groups=[[2, 0], [-1]]).subset_statistics
    assert_allclose(named.subset_statistics, expected)
    numbered = run(frame.set_axis([1, 2, 3, 4], axis=1), groups=[[3, 1], [4]])
    assert_allclose(numbered.subset_statistics, expected)


@pytest.mark.parametrize(
    ("test", "shape", "options", "error", "message"),
    [
        (independence_test, (50, 34), {}, ValueError, "over 1,048,576 subsets.*Lower max_size"),
        (independence_test, (50, 18), {}, ValueError, "GiB.*Lower max_size.*n_resamples"),
        (independence_test, (50, 5), {"statistic": "ks"}, ValueError, "grid of about 10\\^8.5"),
        (independence_test, (50, 3), {"statistic": "ad"}, ValueError, "statistic must be one of"),
        (independence_test, (50, 3), {"max_size": 1}, ValueError, "max_size must be"),
        (independence_test, (50, 3), {"method": "exact"}, ValueError, "method must be one of"),
        (independence_test, (50, 3), {"n_resamples": 0}, ValueError, "n_resamples must be"),
        (independence_test, (50, 3), {"null": np.ones(9)}, TypeError, "null must be the .null"),
        (independence_test, (50, 4), {"groups": [2, 2]}, ValueError, "overlap.*not its size"),
        (independence_test, (50, 4), {"groups": [[0], [4]]}, ValueError, "holds 4, which is not"),
        (independence_test, (50, 4), {"groups": [[0, 1]]}, ValueError, "at least two groups"),
        (independence_test, (50, 4), {"groups": "ab"}, TypeError, "list of lists"),
        (serial_independence_test, (5, 50), {"max_lag": 1}, ValueError, r"None\].*joint=True"),
        (serial_independence_test, (9,), {"max_lag": 8}, ValueError, "max_lag must be at most 7"),
        (serial_independence_test, (99,), {"max_lag": 0}, ValueError, "max_lag must be"),
        (serial_independence_test, (99,), {"max_lag": 30}, ValueError, "30 lags.*max_lag"),
        (rank_score_test, (50, 2), {"max_lag": 1}, ValueError, r"one series.*x\[\.\.\., None\]"),
        (rank_score_test, (50, 3), {"scores": "laplace", "max_size": 3}, ValueError, "pairs only"),
        (rank_score_test, (50, 3), {"scores": "savage"}, ValueError, "scores must be one of"),
        (rank_score_test, (50, 3), {"scores": [np.log]}, ValueError, "each of the 3 columns"),
        (rank_score_test, (50, 3), {"scores": lambda u: np.log(u - 0.5)}, ValueError, "finite"),
    ],
)
def test_bad_arguments(rng, test, shape, options, error, message):
    with pytest.raises(error, match=message):
        test(rng.random(shape), **options)


def test_a_series_is_trimmed_but_may_have_no_gap(rng):
    x = pd.Series(rng.random(40)).diff()
    run = functools.partial(serial_independence_test, max_lag=2, n_resamples=9, rng=0)
    assert tuple(run(x, nan_policy="omit")) == tuple(run(x[1:]))
    x[20] = np.nan
    with pytest.raises(ValueError, match="gap inside the series"):
        run(x, nan_policy="omit")
