"""Double precision on a card whose float64 is slow."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from gpucop._engines.cuda import catalog
from tests.engines import test_pair_sums
from tests.samples import sample

pytestmark = pytest.mark.cuda


def test_each_kind_of_card_gets_its_own_arithmetic(emulated, cupy, rng):
    x = sample(rng, (100, 3), ties=False)
    for number in (0, 1):
        emulated.counts.clear()
        with cupy.cuda.Device(number):
            gpucop.phi_square(cupy.asarray(x))
            gpucop.independence_test(cupy.asarray(x), n_resamples=2)
        used = {name.partition("<")[0] for name in emulated.counts if catalog.TWO_FLOATS in name}
        assert used == ({"earlier_pair_sums", "fixed_subset_sums"} if number else set())


@pytest.mark.parametrize("levels", [None, 5, 2])
@pytest.mark.parametrize(("n", "d"), [(6, 2), (9, 3), (30, 5), (120, 3)])
def test_pvalues_equal_the_cpus(two_floats, rng, n, d, levels):
    """Short and tied data have many replicates that equal the observed value exactly."""
    x = np.floor(levels * rng.random((4, n, d))) if levels else rng.random((4, n, d))
    x[:, :2] = [[0], [levels - 1 if levels else 1]]
    options = {"n_resamples": 199, "rng": 0, "time_series": False}
    found = gpucop.independence_test(x, **options)
    with gpucop.config_context(backend="numpy"):
        expected = gpucop.independence_test(x, **options)
    for field in ("pvalue", "subset_pvalues", "adjusted_pvalues"):
        assert_array_equal(getattr(found, field), getattr(expected, field))


@pytest.mark.parametrize("ties", [False, True])
def test_a_series_and_its_lags(two_floats, rng, ties):
    x = sample(rng, (80, 1), ties)
    found = gpucop.serial_independence_test(x, 2, n_resamples=199, rng=0)
    with gpucop.config_context(backend="numpy"):
        expected = gpucop.serial_independence_test(x, 2, n_resamples=199, rng=0)
    assert_array_equal(found.subset_pvalues, expected.subset_pvalues)


@pytest.mark.parametrize(("zeros", "top"), [(0, 1), (0.5, 1), (0.95, 1), (0.5, 0.5001)])
def test_long_data_err_by_less_than_the_tolerance(two_floats, rng, zeros, top):
    x = rng.random((3000, 3)).clip(zeros, top)
    options = {"method": "permutation", "n_resamples": 2, "rng": 0}
    found = gpucop.independence_test(x, **options).null
    with gpucop.config_context(backend="numpy"):
        expected = gpucop.independence_test(x, **options).null
    assert 0 < np.abs(found._tables - expected._tables).max() < found._tolerances[0].absolute / 10


@pytest.mark.parametrize(("n", "d"), [(65, 2), (330, 3), (700, 5), (70, 32), (70, 33)])
@pytest.mark.parametrize("steps", [2**21 - 1, 2**24, 2**24 + 1])
def test_pair_sums_in_whole_steps(two_floats, rng, n, d, steps):
    terms = test_pair_sums.random_terms(rng, n, d)
    values = 1 - terms.ranks * (steps // n) / steps
    terms = terms._replace(values=values, corrections=values / 9 / n, step=1 / steps)
    test_pair_sums.check(two_floats, terms, 1e-12)


@pytest.mark.parametrize(("n", "d"), [(2000, 3), (500, 10), (200, 32)])
@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_phi_square_and_its_resamples(two_floats, rng, n, d, correlation):
    x = sample(rng, (n, d), False, correlation)
    found = gpucop.bootstrap(gpucop.phi_square, x, n_resamples=2, rng=0)
    with gpucop.config_context(backend="numpy"):
        expected = gpucop.bootstrap(gpucop.phi_square, x, n_resamples=2, rng=0)
    assert_allclose(found.estimate, expected.estimate, rtol=1e-10)
    assert_allclose(found.replicates, expected.replicates, rtol=1e-10)
