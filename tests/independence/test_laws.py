import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import gpucop
from gpucop import laws
from gpucop._laws import named
from gpucop._laws.chi_square_sums import ChiSquareSums
from gpucop.weights import Power
from tests.optional import optional
from tests.samples import sample

pd = optional("pandas")

TAILS = np.array([0.9, 0.5, 0.05, 1e-4, 1e-9, 1e-15])


def law_of(scales, degrees):
    return ChiSquareSums(np.array([scales], float), np.array([degrees], float), np.zeros(1))


@pytest.mark.parametrize("degrees", [1, 2, 7.5, 3000])
def test_one_term_is_a_chi_square(degrees):
    p = np.array([1 - 1e-6, *TAILS, 1e-290])
    law, x = law_of([0.3], [degrees]), stats.chi2(degrees, scale=0.3).isf(p)
    assert_allclose(np.exp(law.log_sf(x)), p, rtol=1e-6)
    assert_allclose(law.isf(p), x, rtol=1e-5)


def test_the_cramer_von_mises_law_far_out():
    # Smirnov's series for Σ χ²/(π j)²; this far out its first integral is all of it.
    x, j = np.array([1.0, 4.0, 7.0, 60.0]), np.arange(1, 33)
    law = ChiSquareSums.from_spectrum(
        (np.pi * j[None]) ** -2.0, np.array([1 / 6]), np.array([1 / 45])
    )

    def integrand(angle, x):
        t = np.pi * (1.5 - np.cos(angle) / 2)
        return np.sin(angle) * np.exp(-x * (t * t - np.pi**2) / 2) / np.sqrt(-t * np.sin(t))

    exact = [np.log(integrate.quad(integrand, 0, np.pi, (v,))[0]) - v * np.pi**2 / 2 for v in x]
    assert_allclose(law.log_sf(x), exact, rtol=0, atol=1e-6)


@pytest.mark.parametrize("k", [2, 3, 6])
def test_subset_laws_against_a_convolution(k):
    """The leading χ² is exact, and the rest is integrated against it by its Fourier series."""
    j = np.arange(1, 3001)
    ways = np.ones(3000)
    for _ in range(k - 1):
        ways = np.bincount(
            np.concatenate([j[i - 1 :: i] for i in j]),
            np.concatenate([ways[: 3000 // i] for i in j]),
        )[1:]
    scales, ways = 1.0 / j[1:] ** 2, ways[1:]
    left_out = special.zeta(2) ** k - 1 - scales @ ways
    # Tilting by e^(y/2), as the χ² tail does, keeps the density's far end accurate.
    step, size = 0.02, 2**14
    z = 1 + 4j * np.pi * np.fft.rfftfreq(size, step)[:1500]
    transform = np.exp(-np.log1p(-np.outer(z, scales)) @ ways / 2 + left_out * z / 2)
    y, tilted = step * np.arange(size), np.fft.irfft(transform.conj(), size)
    points = laws.subset(k).isf(TAILS[2:]) * np.pi ** (2 * k)
    found = [tilted @ np.exp(stats.chi2(1).logsf(x - y) - y / 2) for x in points]
    assert_allclose(found, TAILS[2:], rtol=2e-3)


def test_the_law_of_a_large_subset_keeps_its_digits():
    law = laws.subset(50)
    points = law.mean() + np.sqrt(law.var()) * np.linspace(-3, 3, 61)
    assert_allclose(law.sf(points), stats.norm.sf(np.linspace(-3, 3, 61)), atol=0.01)


def test_tails_stay_ordered_and_the_ends_are_right():
    law = laws.subset(2)
    logs = law.logsf(np.geomspace(0.006, 1e18, 2000))
    assert (np.diff(logs) < 0).all()
    assert (np.diff(law.sf(np.linspace(1, 14, 50))) < 0).all()
    assert_allclose(law.sf([-1, 0, 1e-9, np.inf, np.nan]), [1, 1, 1, 0, np.nan])
    assert law.isf([0, 1]).tolist() == [np.inf, 0]
    assert_allclose([law.mean(), law.var()], [1 / 36, 2 / 90**2])
    with pytest.raises(ValueError, match=r"within \[0, 1\]"):
        law.isf(5)


def test_the_corrected_table_of_genest_and_remillard(shared):
    table = pd.read_csv(shared / "papers/tables/genest_limit_corrected.csv")
    count = np.where(table.serial, 2 ** (table.p - 1) - 1, 2**table.p - table.p - 1)
    found = [laws.subset(k).isf(1 - 0.95 ** (1 / m)) for k, m in zip(table.k, count, strict=True)]
    assert_allclose(found, table.exact, rtol=1e-3)


@pytest.mark.slow
def test_the_corrected_table_of_medovikov(shared):
    table = pd.read_csv(shared / "papers/tables/medovikov_limit_corrected.csv")
    for weight, rows in table.groupby("weight"):
        assert_allclose(laws.weighted(weight, 2).isf(rows.alpha), rows.critical_value, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("weight", "point"), [("uniform", 5.8535e-2), ("tails", 1.1525e-5)])
def test_three_dimensions(weight, point):
    assert_allclose(laws.weighted(weight, 3).isf(0.05), point, rtol=1e-4)


def test_the_uniform_weight_on_a_pair_is_the_subset_law():
    assert_allclose(laws.weighted("uniform", 2).sf(laws.subset(2).isf(TAILS)), TAILS, rtol=1e-3)


@pytest.mark.parametrize("beta", [-0.9, -0.5, 2.0])
def test_power_laws_have_bessel_eigenvalues(beta):
    # Deheuvels: a bridge under u^(2β) has the eigenvalues (2ν / z_k)², z_k the zeros of J_ν.
    from scipy.optimize import brentq

    order = 1 / (2 * beta + 2)
    grid = np.arange(order + 0.5, 400)
    starts = grid[:-1][np.diff(np.sign(special.jv(order, grid))) != 0]
    zeros = np.array([brentq(lambda z: special.jv(order, z), a, a + 1) for a in starts])
    single = (2 * order / zeros) ** 2
    products = np.sort(np.outer(single, single).ravel())[::-1]
    mean = np.array([((2 * beta + 2) * (2 * beta + 3)) ** -2])
    exact = ChiSquareSums.from_spectrum(products[None, :200], mean, 2 * (products**2).sum()[None])
    assert_allclose(laws.weighted(Power(beta), 2).sf(exact.isf(TAILS)), TAILS, rtol=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weight", "dim"), [("tails", 3), ("lower", 4), ("uniform", 6), ("median", 12)]
)
def test_more_products_change_no_far_tail(monkeypatch, weight, dim):
    points = laws.weighted(weight, dim).isf(TAILS)
    monkeypatch.setattr(named, "_PRODUCTS_PER_COLUMN", 2 * named._PRODUCTS_PER_COLUMN)
    assert_allclose(laws.weighted(weight, dim).sf(points), TAILS, rtol=3e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Only about")
@pytest.mark.parametrize(
    ("test", "options", "widths"),
    [
        (gpucop.independence_test, {}, (1, 1, 1)),
        (gpucop.independence_test, {"groups": [[0, 1], [2]]}, (2, 1)),
        (gpucop.rank_score_test, {"scores": "van_der_waerden"}, (1, 1, 1)),
        (gpucop.weighted_independence_test, {"weight": ["tails", Power(-0.7), "upper"]}, (1, 1, 1)),
        (gpucop.weighted_independence_test, {"estimator": "empirical"}, (1, 1, 1)),
    ],
)
def test_limit_laws_take_the_exact_permutation_moments(rng, test, options, widths):
    n = 5
    x = sample(rng, (n, 3), ties="estimator" not in options)
    orders = [list(order) for order in itertools.permutations(range(n))]
    shuffles = itertools.product(orders, repeat=len(widths) - 1)
    every = np.array([np.repeat([range(n), *rest], widths, axis=0) for rest in shuffles])
    every = np.take_along_axis(x.T[None], every, axis=2).swapaxes(1, 2)
    # They all have the ties of x, and so can share its table.
    result = test(every, null=test(x, n_resamples=1, **options).null, **options)
    values = getattr(result, "subset_statistics", result.statistic[:, None])
    null = test(x, method="asymptotic", **options)._null
    law, scales = null.laws[null.law_of[0]], null.scales[0]
    if null.signed:
        assert_allclose(law.mean * scales**2, values.var(axis=0), rtol=1e-9)
    else:
        assert_allclose(law.mean * scales, values.mean(axis=0), rtol=1e-9)
        assert_allclose(law.variance * scales**2, values.var(axis=0), rtol=1e-7)


@pytest.mark.parametrize("test", [gpucop.independence_test, gpucop.weighted_independence_test])
def test_two_binary_columns_give_pearsons_chi_square(backend, rng, test):
    n = 1000
    x = rng.random((n, 2)) < [0.3, 0.6]
    x[:150, 1] = x[:150, 0]
    statistic = stats.chi2_contingency(stats.contingency.crosstab(*x.T).count, False).statistic
    # The permutation moments differ from the limit's by O(1/n), which the statistic multiplies.
    found = test(backend.array(x), method="asymptotic").pvalue
    assert_allclose(found, stats.chi2(1).sf(statistic), rtol=2 * statistic / n)


@pytest.mark.parametrize("test", [gpucop.independence_test, gpucop.weighted_independence_test])
def test_long_data_take_the_limit_law_far_out(rng, test):
    result = test(sample(rng, (100_000, 2), False, 0.028))
    statistic = getattr(result, "subset_statistics", result.statistic)
    assert result.pvalue < 1e-10
    assert_allclose(result.pvalue, laws.subset(2).sf(statistic), rtol=1e-2)


def test_asymptotic_results_agree_across_engines(backend, rng):
    x = sample(rng, (2, 90, 3), True, 0.2)
    run = lambda data: gpucop.independence_test(data, groups=[[0, 2], [1]], method="asymptotic")  # noqa: E731
    found = run(backend.array(x))
    with gpucop.config_context(backend="numpy", engine="portable"):
        assert_allclose(found.pvalue, [run(member).pvalue for member in x], rtol=1e-6)
