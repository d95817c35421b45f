import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc

import gpucop
from gpucop import weighted_independence_test as weighted_test
from gpucop.weights import Joint, Power
from tests.naive import independence as naive
from tests.naive.pooling import pooled_pvalues
from tests.samples import gaussian, sample

FORMULAS = {
    "uniform": lambda u: u**0,
    "median": lambda u: u * (1 - u),
    "tails": lambda u: (u - 0.5) ** 2,
    "upper": lambda u: u**2,
    "lower": lambda u: (1 - u) ** 2,
}
WEIGHTS = {name: (name, [formula] * 3) for name, formula in FORMULAS.items()} | {
    "powers": (Power([0.5, 0, 1.5]), [lambda u: u, lambda u: u**0, lambda u: u**3]),
    "a function": (lambda u: 1 + u, [lambda u: 1 + u] * 3),
    "one each": (["upper", Power(0.5), lambda u: 2], [np.square, lambda u: u, lambda u: 2 + 0 * u]),
}


def product_of(functions):
    return lambda *axes: math.prod(w(u) for w, u in zip(functions, axes, strict=False))


@pytest.mark.parametrize("estimator", ["checkerboard", "empirical"])
@pytest.mark.parametrize("kind", WEIGHTS)
def test_equals_the_integral(backend, rng, kind, estimator):
    weight, functions = WEIGHTS[kind]
    x = np.stack([sample(rng, (8, 3), ties) for ties in (False, True)])
    result = weighted_test(
        backend.array(x), weight=weight, estimator=estimator, n_resamples=9, rng=1
    )
    for number, data in enumerate(x):
        rows = (data, *(naive.permuted(data, 1, r, member=number) for r in range(9)))
        observed, *table = (
            naive.weighted(item, product_of(functions), estimator == "checkerboard")
            for item in rows
        )
        assert_allclose(result.statistic[number], observed, rtol=1e-10)
        assert_allclose(result.null.replicates[number], table, rtol=1e-10)
        assert result.pvalue[number] == pooled_pvalues(np.c_[table], [observed])[0]


@pytest.mark.parametrize("estimator", ["checkerboard", "empirical"])
@pytest.mark.parametrize("ties", [False, True])
def test_two_columns_and_a_weight_that_vanishes(backend, rng, ties, estimator):
    x = sample(rng, (90, 2), ties)

    def ends(u):
        return 1.0 * (np.abs(u - 0.5) > 0.3)

    found = weighted_test(backend.array(x), weight=ends, estimator=estimator, n_resamples=1)
    expected = naive.weighted(x, product_of([ends] * 2), estimator == "checkerboard")
    assert_allclose(found.statistic, expected, rtol=1e-10)


@pytest.mark.parametrize("beta", [-0.9, -0.5, -0.2, 0.7, 12.0])
def test_powers_match_their_closed_form(rng, beta):
    n = 40
    x = gaussian(rng, (n, 2))
    u = (x.argsort(axis=0).argsort(axis=0) + 1) / n
    top = np.maximum(u[:, None], u[None])
    mu1 = -np.log(top) if beta == -0.5 else (1 - top ** (2 * beta + 1)) / (2 * beta + 1)
    mu2 = (1 - u ** (2 * beta + 2)) / (2 * beta + 2)
    expected = mu1.prod(2).sum() / n - 2 * mu2.prod(1).sum() + n / (2 * beta + 3) ** 2
    found = weighted_test(x, weight=Power(beta), estimator="empirical", n_resamples=1)
    assert_allclose(found.statistic, expected, rtol=1e-10)


@pytest.mark.parametrize("beta", [-0.45, -0.25])
def test_a_singular_function_integrates_as_the_power_does(rng, beta):
    x = sample(rng, (30, 2), ties=True)
    found, expected = (
        weighted_test(x, weight=weight, n_resamples=1).statistic
        for weight in (lambda u: math.pow(u, 2 * beta), Power(beta))
    )
    assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("cut", [0.3001, 0.32, 0.39999])
def test_a_jump_inside_a_cell(rng, cut):
    x = gaussian(rng, (10, 2))
    found = weighted_test(x, weight=lambda u: u < cut, n_resamples=1).statistic
    edges = np.array([0, 0.1, 0.2, 0.3, cut])
    points, masses = np.polynomial.legendre.leggauss(3)
    u = (edges[:-1, None] + np.diff(edges)[:, None] * (points + 1) / 2).ravel()
    volume = np.outer(np.diff(edges), masses / 2).ravel()
    assert_allclose(
        found, 10 * volume @ naive.copula_deviations(x, [u, u], True) ** 2 @ volume, rtol=1e-9
    )


@pytest.mark.parametrize("estimator", ["checkerboard", "empirical"])
def test_a_joint_weight_is_its_fixed_rule(backend, rng, estimator):
    x = np.stack([sample(rng, (12, 2), ties) for ties in (False, True, True)])
    weight = Joint(lambda u: np.maximum(u[:, 0] - u[:, 1], 0), n_points=256)
    options = {"weight": weight, "estimator": estimator, "n_resamples": 2, "rng": 0}
    result = weighted_test(backend.array(x), **options)
    points = qmc.Sobol(2, scramble=False).random(256) + 1 / 512

    def reference(data):
        deviations = np.diag(naive.copula_deviations(data, points.T, estimator == "checkerboard"))
        return 12 * np.mean(deviations**2 * weight.w(points))

    assert_allclose(result.statistic, [reference(data) for data in x], rtol=1e-10)
    expected = [reference(naive.permuted(x[2], 0, r, member=2)) for r in range(2)]
    assert_allclose(result.null.replicates[2], expected, rtol=1e-10)


def test_the_default_rule_is_close_to_the_integral(rng):
    x = gaussian(rng, (30, 2))
    found = weighted_test(x, weight=Joint(lambda u: (u[:, 0] - u[:, 1]) ** 2), n_resamples=1)
    assert_allclose(found.statistic, naive.weighted(x, lambda u, v: (u - v) ** 2), rtol=0.01)


def test_adaptive_combines_the_named_weights_on_the_same_permutations(backend, rng):
    x = backend.array(sample(rng, (25, 2), ties=True))
    result = weighted_test(x, weight="adaptive", n_resamples=49, rng=0)
    parts = [weighted_test(x, weight=name, n_resamples=49, rng=0) for name in FORMULAS]
    table = np.column_stack([part.null.replicates for part in parts])
    assert result.weights == tuple(FORMULAS)
    assert_allclose(result.null.replicates, table, rtol=1e-12)
    assert_array_equal(result.weight_pvalues, [part.pvalue for part in parts])
    each, _, adjusted = pooled_pvalues(table, [part.statistic for part in parts])
    assert_allclose(tuple(result), [each.min(), adjusted.min()])


@pytest.mark.slow
def test_the_checkerboard_has_the_power_that_the_empirical_copula_loses(rng):
    x = gaussian(rng, (2000, 50, 2), 0.4)
    for estimator, power in (("checkerboard", 0.81), ("empirical", 0.11)):
        found = (weighted_test(x, weight="tails", estimator=estimator, rng=0).pvalue <= 0.1).mean()
        # These figures, at the paper's level of 10%, are simulations as well.
        assert abs(found - power) < 3.5 * np.sqrt(2 * power * (1 - power) / 2000)


def test_many_columns(rng):
    x = gaussian(rng, (200, 150), 0.3)
    assert weighted_test(x, weight="tails", n_resamples=19, rng=0).pvalue == 0.05


@pytest.mark.parametrize(
    ("weight", "error", "message"),
    [
        (lambda u: 1 / (u * (1 - u)), ValueError, "not integrable.*Anderson–Darling"),
        (lambda u: 1 / (1 - u), ValueError, "not integrable"),
        (lambda u: u**-2.0, ValueError, "not integrable"),
        (lambda u: 1 / abs(u - 0.3), ValueError, "not integrable"),
        (lambda u: u - 0.001, ValueError, "must not be negative"),
        (lambda u: np.sqrt(u - 0.5), ValueError, "is NaN"),
        (lambda u: 0, ValueError, "0 almost everywhere"),
        (lambda u: u[:3], ValueError, "one real number for each point"),
        (["upper", np.log], ValueError, "column 1 must not be negative"),
        (["upper"], ValueError, "each of 2 columns; got 1"),
        (Power([1, 1, 1]), ValueError, "each of 2 columns; got 3"),
        ("anderson_darling", ValueError, "weight must be one of 'uniform'"),
        (2.0, TypeError, "weight must be one of"),
        (Joint(lambda u: 1 / (u * (1 - u)).prod(axis=1)), ValueError, "not integrable"),
        (Joint(lambda u: u.sum(axis=1) ** -2), ValueError, "not integrable"),
        (Joint(lambda u: u[:, 0] - u[:, 1]), ValueError, "must not be negative"),
        (Joint(lambda u: u), ValueError, r"returns m real numbers"),
        (Joint(lambda u: 0), ValueError, "0 at all"),
    ],
)
def test_weights_that_are_refused(rng, weight, error, message):
    with pytest.raises(error, match=message):
        weighted_test(rng.random((20, 2)), weight=weight)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Power(-1), "above -1"),
        (lambda: Power([0, np.inf]), "finite"),
        (lambda: Joint(np.sum, n_points=1000), "power of two"),
        (lambda: gpucop.laws.weighted("adaptive", 2), "permutations"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_hundreds_of_columns_work_until_the_products_underflow(rng):
    x = rng.normal(size=(1, 30, 1200)) + rng.normal(size=(30, 1))
    assert gpucop.weighted_independence_test(x[..., :450], n_resamples=19, rng=0).pvalue == 0.05
    with pytest.raises(ValueError, match=r"1200 columns.*range of float64"):
        gpucop.weighted_independence_test(x)
