"""Samples given some variables, and Sobol' points. Each bound on a p-value is 1e-4."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from gpucop import copulas
from gpucop.copulas import DVine, Gaussian, StudentT

LOADINGS = np.array([[0.7, 0.3], [0.6, -0.5], [0.8, 0.1], [-0.4, 0.6]])
MATRIX = Gaussian.from_loadings(LOADINGS).correlation
TAWN = copulas.Tawn(0.4, 0.9, 3)


def assert_alike(found, expected):
    """Compare each column, and some random mixtures of them, which see the dependence."""
    d = found.shape[1]
    directions = np.hstack([np.eye(d), np.random.default_rng(0).normal(size=(d, 3))])
    assert stats.ks_2samp(found @ directions, expected @ directions).pvalue.min() > 1e-4


def by_rejection(model, given, n=400_000):
    """A fixed value becomes a window of 0.02."""
    u, is_kept = model.sample(n, rng=1), True
    for column, value in given.items():
        low, high = value if isinstance(value, tuple) else (value - 0.01, value + 0.01)
        is_kept &= (u[:, column] > (low or 0)) & (u[:, column] <= (high or 1))
    return u[is_kept]


@pytest.mark.parametrize("df", [np.inf, 3])
@pytest.mark.parametrize("has_factors", [False, True])
@pytest.mark.parametrize("ranges", [{}, {0: (0.1, 0.5)}, {0: (0.1, 0.5), 2: (None, 0.4)}], ids=len)
@pytest.mark.parametrize("fixed", [{3: 0.999, 1: 0.3}])
def test_elliptical_samples_follow_the_closed_form(df, has_factors, ranges, fixed):
    model = StudentT.from_loadings(LOADINGS, df) if has_factors else StudentT(MATRIX, df)
    found, known, rest = model.sample(20_000, rng=0, given=ranges | fixed), [*fixed], [0, 2]
    assert_array_equal(found[:, known], np.tile([*fixed.values()], (20_000, 1)))
    x, inverse = stats.t.ppf([*fixed.values()], df), np.linalg.inv(MATRIX[np.ix_(known, known)])
    slopes, scale = MATRIX[np.ix_(rest, known)] @ inverse, 1 + (x @ inverse @ x - 2) / (df + 2)
    spread = scale * (MATRIX[np.ix_(rest, rest)] - slopes @ MATRIX[np.ix_(known, rest)])
    expected = stats.t.cdf(
        stats.multivariate_t(slopes @ x, spread, df + 2, seed=0).rvs(200_000), df
    )
    for column, (low, high) in ranges.items():
        own = expected[:, rest.index(column)]
        expected = expected[(own > (low or 0)) & (own <= high)]
    assert_alike(found[:, rest], expected)


MODELS = [
    StudentT(MATRIX, 3),
    Gaussian.from_loadings(LOADINGS),
    copulas.Clayton(2, 4),
    copulas.Clayton(-0.3, 3),
    copulas.Survival(copulas.Gumbel(2, 3)),
    copulas.Frank(5, 3),
    copulas.FGM(1, 3),
    copulas.Mixture([Gaussian(-0.4, 3), copulas.Clayton(4, 3)], [0.4, 0.6]),
    DVine(copulas.Rotated(copulas.Clayton(1.5), 90), 4),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: repr(model)[:24])
@pytest.mark.parametrize(
    "given",
    [{0: 0.3}, {1: (0.8, None)}, {2: (None, 0.5), 0: (0.3, 0.6)}, {0: 0.7, 2: (0.3, 0.9)}],
    ids=["fixed", "range", "ranges", "both"],
)
def test_samples_agree_with_plain_rejection(model, given):
    found, expected = model.sample(3000, rng=0, given=given), by_rejection(model, given, 200_000)
    free = [column for column in range(model.dim) if not isinstance(given.get(column), float)]
    assert_alike(found[:, free], expected[:, free])


@pytest.mark.parametrize("model", [TAWN, copulas.Rotated(TAWN, 90), copulas.BB1(1, 2)], ids=repr)
def test_pairs_in_either_order(model):
    for fixed, free in ((0, 1), (1, 0)):
        u = model.sample(3000, rng=0, given={fixed: 0.8})
        assert stats.kstest(model.rosenblatt(u, [fixed, free])[:, free], "uniform").pvalue > 1e-4
    given = {0: (0.6, None), 1: (0.2, 0.7)}
    assert_alike(model.sample(3000, rng=0, given=given), by_rejection(model, given, 50_000))


def test_a_d_vine_fixes_neighbours_only():
    vine = DVine(copulas.Rotated(copulas.Clayton(1.5), 90), 4)
    u = vine.sample(3000, rng=0, given={3: 0.2, 2: 0.9})
    levels = vine.rosenblatt(u, order=[3, 2, 1, 0])[:, :2]
    assert_alike(levels, np.random.default_rng(0).random((20_000, 2)))
    with pytest.raises(ValueError, match=r"only fix variables that form a vine of their own"):
        vine.sample(10, given={1: 0.5, 3: 0.5})


def test_fixed_values_that_the_model_finds_absurd_still_give_the_right_centre():
    """The level of the second given the first is Φ(-58), which no float holds."""
    u = Gaussian(0.99, 3).sample(2000, rng=0, given={0: 1 - 1e-4, 1: 1e-6, 2: (None, 0.5)})
    centre = stats.norm.ppf([1 - 1e-4, 1e-6]).sum() * 0.99 / 1.99
    assert_allclose(stats.norm.ppf(u[:, 2]).mean(), centre, atol=0.012)


def stressed(n, size, method):
    model = StudentT(MATRIX, 4)._with_columns(tuple("abcd"))
    given = {"d": 0.4, "a": (None, 0.2), 1: (0.3, 0.6)}
    return model.sample(n, size, rng=0, given=given, method=method)


@pytest.mark.parametrize("method", ["random", "sobol"])
def test_a_row_depends_on_its_address_alone(method):
    expected = stressed(5000, 3, method)
    assert_array_equal(stressed(40, 2, method), expected[:2, :40])
    with gpucop.config_context(memory=2**20, threads=1):
        assert_array_equal(stressed(5000, 3, method), expected)


@pytest.mark.parametrize("method", ["random", "sobol"])
def test_every_engine_draws_the_same_rows(backend, method):
    with gpucop.config_context(backend="numpy", engine="tuned"):
        expected = stressed(40, 2, method)
    with gpucop.config_context(**backend.options):
        assert_allclose(stressed(40, 2, method), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ([0.5], TypeError, "given must be a dict"),
        ({"x": 0.5}, ValueError, "position from 0 to 2; got 'x'"),
        ({0: [0.1, 0.2]}, TypeError, r"given\[0\] must be a number, or a tuple"),
        ({0: np.nan}, ValueError, "finite number"),
        ({0: (0.5, 0.2)}, ValueError, "impossible, since low < X"),
        ({0: -0.05}, ValueError, "use gpucop.JointDistribution"),
        ({0: 1}, ValueError, "strictly inside"),
        ({0: (1, None)}, ValueError, "strictly inside"),
        ({0: (1 - 1e-15, None)}, ValueError, "too narrow or too far"),
        ({0: (None, 0.01), 1: (0.9, None)}, ValueError, r"too rare.* probability of about \d.*e-"),
    ],
)
def test_bad_conditions(given, error, message):
    with pytest.raises(error, match=message):
        Gaussian(0.8, 3).sample(10**6, given=given)


def test_conditions_outside_the_support_and_models_without_a_density():
    model = copulas.Clayton(-0.4, 3)
    with pytest.raises(ValueError, match="impossible together"):
        model.sample(10, given={0: 0.1, 1: 0.1})
    with pytest.raises(ValueError, match="range in given is impossible"):
        model.sample(10, given={0: 0.1, 1: (None, 0.1)})
    with pytest.raises(ValueError, match="has no density"):
        copulas.Comonotone(2).sample(10, given={0: 0.5})


def test_the_probability_of_a_refused_condition_is_stated():
    model = Gaussian(0.8)
    with pytest.raises(ValueError, match="too rare") as refusal:
        model.sample(10, given={0: (None, 0.01), 1: (0.9, None)})
    stated = float(str(refusal.value).split("about ")[1].split(",")[0])
    assert_allclose(stated, Gaussian(-0.8).cdf([0.01, 0.1]), rtol=0.1)


def test_sobol_points_are_a_scrambled_net_across_blocks():
    u = copulas.Independence(40).sample(2**13, 2, rng=0, method="sobol")
    assert_array_equal(np.sort(u * 2**13, axis=1).astype(int)[1, :, 39], np.arange(2**13))
    assert_array_equal(np.histogram2d(*u[0, :, :2].T, (64, 128), [(0, 1)] * 2)[0], 1)
    plain = stats.qmc.Sobol(40, scramble=False).random(2**13)
    for pair in ((5, 17), (30, 39)):
        counts = (
            np.histogram2d(*own[:, pair].T, (64, 64), [(0, 1)] * 2)[0] for own in (u[1], plain)
        )
        assert_array_equal(*(np.sort(own, axis=None) for own in counts))
    firsts = copulas.Independence(2).sample(3, 5000, rng=0, method="sobol").reshape(-1, 6)
    assert stats.kstest(firsts, "uniform").pvalue.min() > 1e-4


def test_sobol_points_cut_the_variance_of_a_mean():
    model = copulas.Gumbel(2, 3)
    means = [
        model.sample(1024, 60, rng=0, method=own).prod(axis=2).mean(axis=1)
        for own in ("random", "sobol")
    ]
    assert means[1].std() < means[0].std() / 3
    assert stats.ttest_ind(*means, equal_var=False).pvalue > 1e-4
