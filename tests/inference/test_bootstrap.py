import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from tests.naive import phi_square as naive
from tests.naive.random import bootstrap_rows
from tests.samples import sample


def spread(x, power=1):
    """A measure for any array library."""
    return (x[..., 0, 0] - x[..., -1, -1]) ** power


def mean(x):
    return x.mean(axis=(-2, -1))


@pytest.mark.parametrize("estimator", ["small_sample", "plugin", "known_margins"])
@pytest.mark.parametrize(
    ("n", "d", "block_length"), [(7, 2, 1), (110, 2, 4), (110, 4, 1), (30, 3, 7)]
)
def test_replicates_equal_the_measure_of_each_resample(backend, rng, n, d, block_length, estimator):
    x = stats.norm.cdf(np.stack([sample(rng, (n, d), False), sample(rng, (n, d), True) / 40]))
    result = gpucop.bootstrap(
        gpucop.phi_square,
        backend.array(x),
        n_resamples=4,
        block_length=block_length,
        rng=5,
        estimator=estimator,
    )

    def reference(member, replicate):
        rows = bootstrap_rows(5, n, block_length, replicate, member)
        if estimator == "known_margins":
            return naive.u_statistic(x[member], rows)
        return naive.phi_square(x[member, rows], estimator)

    expected = np.array([[reference(member, r) for r in range(4)] for member in range(2)])
    assert_allclose(result.replicates, expected, rtol=1e-10)
    assert_allclose(result.standard_error, expected.std(axis=1, ddof=1), rtol=1e-9)
    assert_allclose(result.estimate, [naive.phi_square(m, estimator) for m in x], rtol=1e-10)


def test_a_users_function_gets_the_same_resamples_and_its_options(backend, rng):
    x = rng.random((2, 25, 3))
    with gpucop.config_context(memory=12_000):
        found = gpucop.bootstrap(
            spread, backend.array(x), n_resamples=5, block_length=3, rng=1, power=2
        )
    expected = [[spread(x[m, bootstrap_rows(1, 25, 3, r, m)], 2) for r in range(5)] for m in (0, 1)]
    assert_allclose(found.replicates, expected)


def test_chunks_do_not_change_the_replicates(backend, rng):
    x = backend.array(sample(rng, (3, 20, 3), ties=True))
    whole = gpucop.bootstrap(gpucop.phi, x, n_resamples=9, rng=3).replicates
    with gpucop.config_context(memory=17_000):
        fewer = gpucop.bootstrap(gpucop.phi, x, n_resamples=7, rng=3).replicates
    assert_allclose(fewer, whole[:, :7], rtol=1e-12)


@pytest.mark.parametrize("shape", [(3, 200, 2), (3, 200, 5), (2500, 3)])
def test_the_cpu_repeats_bit_for_bit(rng, shape):
    x = sample(rng, shape, ties=False)
    x[..., 0, 0] = x[..., 1, 0] if x.ndim == 2 else [x[0, 1, 0], 9, 9]
    runs = []
    for threads, memory in ((1, 2**29), (2, 2**29), (5, 10**6), (3, 1)):
        with gpucop.config_context(threads=threads, memory=memory):
            runs.append(gpucop.bootstrap(gpucop.phi_square, x, n_resamples=60, rng=0).replicates)
    assert_array_equal(runs[1:], [runs[0]] * 3)


def test_seeds(rng):
    x = rng.random((30, 2))
    run = functools.partial(gpucop.bootstrap, gpucop.phi_square, x, n_resamples=3)
    generator = np.random.default_rng(4)
    first = run(rng=generator).replicates
    assert_array_equal(first, run(rng=4).replicates)
    assert (first != run(rng=generator).replicates).all()
    assert (run().replicates != run().replicates).all()


def test_equal_members_get_different_resamples(rng):
    result = gpucop.bootstrap(gpucop.phi_square, [rng.random((30, 2))] * 2, n_resamples=5, rng=0)
    assert (result.replicates[0] != result.replicates[1]).all()


def test_a_partial_of_a_built_in_measure_is_still_built_in(rng):
    x = rng.random((30, 2))
    result = gpucop.bootstrap(functools.partial(gpucop.phi_square, estimator="plugin"), x)
    assert result.estimate == gpucop.phi_square(x, estimator="plugin")
    with pytest.raises(ValueError, match="biased"):
        result.confidence_interval(method="percentile")


def test_several_arguments_are_resampled_together(rng):
    x = rng.random(30)
    result = gpucop.bootstrap(lambda a, b: mean(b - a), x, x + 1, n_resamples=5)
    assert_allclose(result.replicates, 1)
    with pytest.raises(ValueError, match=r"data\[0\] and data\[1\] .* 30 and 29"):
        gpucop.bootstrap(lambda a, b: mean(b - a), x, x[1:])


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (np.mean, ValueError, r"returned shape \(\) for a batch of shape \(1, 30, 2\)"),
        (lambda x: x.mean(axis=-2), ValueError, r"returned shape \(1, 2\)"),
        (lambda x: mean(x)[:1], ValueError, r"returned shape \(1,\) .* \(999,\) is needed"),
        (lambda x: np.corrcoef(x.T)[0, 1], ValueError, "numpy.vectorize"),
        (lambda x: mean(x) * 1j, TypeError, "must return real numbers"),
        ("phi_square", TypeError, "measure must be a function"),
    ],
)
def test_a_function_that_breaks_the_contract(rng, function, error, message):
    with pytest.raises(error, match=message):
        gpucop.bootstrap(function, rng.random((30, 2)))


def test_the_suggested_wrapper_works(rng):
    x = rng.random((30, 2))
    pearson = np.vectorize(lambda data: np.corrcoef(data.T)[0, 1], signature="(n,d)->()")
    assert gpucop.bootstrap(pearson, x, n_resamples=5).estimate == np.corrcoef(x.T)[0, 1]


def test_undefined_replicates_are_left_out_with_a_warning():
    u = np.array([[0.1, 0.2], [0.5, 0.9], [0.7, 0.4]])
    with pytest.warns(RuntimeWarning, match=r"not finite on \d+ of 999 bootstrap replicates"):
        result = gpucop.bootstrap(gpucop.phi_square, u, estimator="known_margins", rng=0)
    assert_allclose(result.standard_error, np.nanstd(result.replicates, ddof=1))


def test_blocks_trim_missing_ends_but_refuse_a_gap(rng):
    x = rng.random((40, 2))
    x[0, 0] = x[-1, 1] = np.nan
    run = functools.partial(gpucop.bootstrap, gpucop.phi_square, n_resamples=5, rng=0)
    trimmed = run(x, block_length=3, nan_policy="omit")
    assert_array_equal(trimmed.replicates, run(x[1:-1], block_length=3).replicates)
    x[9, 1] = np.nan
    for block_length in (3, "auto"):
        with pytest.raises(ValueError, match=r"gap .* row 9 in column 1 of x"):
            run(x, block_length=block_length, nan_policy="omit")
    assert run(x, nan_policy="omit").estimate == gpucop.phi_square(x, nan_policy="omit")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_resamples": 1}, ValueError, "n_resamples must be an integer from 2"),
        ({"n_resamples": 1e3}, TypeError, "n_resamples must be an integer"),
        ({"n_resamples": 10**9}, ValueError, "7.5 GiB.*Lower n_resamples"),
        ({"block_length": 0}, ValueError, "block_length must be an integer of at least 1"),
        ({"block_length": 30}, ValueError, "less than the 30 rows"),
        ({"block_length": "best"}, ValueError, "or 'auto'"),
        ({"rng": "seed"}, TypeError, "rng must be None"),
        ({"rng": -1}, ValueError, "rng must be None"),
        ({"seed": 1}, TypeError, "no option 'seed' here. Its options are: estimator"),
    ],
)
def test_bad_arguments(rng, options, error, message):
    with pytest.raises(error, match=message):
        gpucop.bootstrap(gpucop.phi_square, rng.random((30, 2)), **options)


def test_the_wrong_number_of_data_arguments(rng):
    with pytest.raises(TypeError, match="phi_square takes 1 data argument; got 2"):
        gpucop.bootstrap(gpucop.phi_square, rng.random((30, 2)), 999)
