import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gpucop
from gpucop._measures.phi_square import comonotone_distance
from tests.naive import phi_square as naive
from tests.samples import gaussian, sample

ESTIMATORS = ("small_sample", "plugin", "known_margins")
SHAPES = [(n, d) for n in (2, 3, 4, 15, 16, 17, 63, 64, 65, 129, 260) for d in (2, 3)]
SHAPES += [(70, 5), (70, 16), (70, 17), (40, 33), (2, 200), (66, 200)]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(("n", "d"), SHAPES)
def test_matches_the_definition(backend, rng, n, d, estimator):
    x = stats.norm.cdf(np.stack([sample(rng, (n, d), False), sample(rng, (n, d), True) / 40]))
    expected = [naive.phi_square(member, estimator) for member in x]
    assert_allclose(backend.call(gpucop.phi_square, x, estimator=estimator), expected, rtol=1e-10)


def test_ties_are_averaged_over_every_way_to_break_them(backend):
    x = np.array([[0, 1, 5], [0, 2, 5], [0, 2, 3], [1, 3, 9], [2, 3, 7]])
    for columns in (x, x[:, :2]):
        assert_allclose(
            backend.call(gpucop.phi_square, columns), naive.by_enumeration(columns), rtol=1e-10
        )


@pytest.mark.parametrize(("n", "d"), [(2, 2), (300, 2), (300, 6), (210, 200)])
def test_matches_scipys_discrepancy(backend, rng, n, d):
    x = gaussian(rng, (n, d))
    discrepancy = stats.qmc.discrepancy(stats.rankdata(x, axis=0) / n, method="L2-star")
    assert_allclose(
        backend.call(gpucop.phi_square, x, estimator="plugin"),
        discrepancy**2 / naive.inverse_h(d),
        rtol=1e-10,
    )


def test_matches_r(backend, r_reference):
    x, values = r_reference("eustock_300")
    found = backend.call(gpucop.phi_square, x[:, :2], estimator="plugin")
    assert_allclose(found, values["copBasic_hoefCOP_squared_col01"], rtol=1e-10)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.slow
def test_the_sweep_and_the_tiles_agree_with_the_definition_at_length(rng, ties):
    for d in (2, 4):
        x = sample(rng, (5100, d), ties)
        with gpucop.config_context(engine="portable"):
            expected = gpucop.phi_square(x)
        assert_allclose(gpucop.phi_square(x), expected, rtol=1e-10)


def test_a_million_rows():
    x = np.arange(10**6)
    assert_allclose(gpucop.phi_square(np.c_[x, -x] / 3), 1, rtol=1e-11)
    # Two equal fair coins: C - Π is a pyramid of height 1/4, whose square integrates to 1/144.
    assert_allclose(gpucop.phi_square(np.c_[x % 2, x % 2]), 90 / 144, rtol=1e-10)


def test_normalisation():
    found = [comonotone_distance(d) for d in (2, 3, 4, 171, 1000)]
    expected = [1 / 90, 43 / 1890, 16 / 567, naive.inverse_h(171), naive.inverse_h(1000)]
    assert_allclose(found, expected, rtol=1e-14)


@pytest.mark.parametrize(("n", "d"), [(2, 2), (50, 2), (50, 7), (3, 2000)])
def test_comonotone_columns_give_one(backend, n, d):
    value = backend.call(gpucop.phi_square, np.tile(np.arange(n), (1, d, 1)).swapaxes(1, 2))
    assert 1 - 1e-10 < value[0] <= 1


def test_exactly_independent_discrete_columns_give_zero(backend):
    grid = np.indices((2, 3, 5)).reshape(3, -1).T
    assert backend.call(gpucop.phi_square, grid) == 0
    assert backend.call(gpucop.phi, grid[:, :2]) == 0


def test_phi_is_the_root_and_zero_for_a_negative_estimate(backend):
    u = np.array([[0.1, 0.9], [0.9, 0.1], [0.3, 0.3], [0.7, 0.7]])
    assert naive.phi_square(u, "known_margins") < 0
    assert backend.call(gpucop.phi, u, estimator="known_margins") == 0
    assert_allclose(backend.call(gpucop.phi, u), naive.phi_square(u) ** 0.5)


def test_known_margins_is_unbiased(rng):
    values = gpucop.phi_square(
        stats.norm.cdf(gaussian(rng, (20_000, 20, 2), 0.5)), estimator="known_margins"
    )
    assert abs(values.mean() - 0.1991) < 4 * stats.sem(values)


def test_a_batch_equals_a_loop_at_any_memory_budget(backend, rng):
    x = sample(rng, (2, 3, 20, 3), ties=True)
    with gpucop.config_context(memory=9000):
        found = backend.call(gpucop.phi_square, x)
    assert_allclose(found, [[naive.phi_square(member) for member in row] for row in x], rtol=1e-10)


def test_invariance(rng):
    x = sample(rng, (150, 4), ties=True)
    shuffled = np.exp(x[rng.permutation(150)][:, [2, 0, 3, 1]] / 50)
    assert_allclose(gpucop.phi_square(shuffled), gpucop.phi_square(x), rtol=1e-12)


def test_bad_options_and_margins(backend):
    with pytest.raises(ValueError, match=r"estimator must be one of 'small_sample', .* got 'ml'"):
        gpucop.phi_square(backend.array(np.eye(3)), estimator="ml")
    with pytest.raises(ValueError, match=r"within \[0, 1\].*column 1 of x"):
        gpucop.phi(backend.array([[0.1, 0.5], [0.2, 1.5]]), estimator="known_margins")
