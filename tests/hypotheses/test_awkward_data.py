"""What these tests do with data that cannot answer their question, and with bad arguments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from gpucop import copulas
from tests.optional import optional
from tests.samples import said

pd, xr = optional("pandas"), optional("xarray")
SEEDED = {"n_resamples": 99, "rng": 0}


@pytest.fixture
def u():
    return copulas.Gaussian(0.6).sample(200, rng=0)


@pytest.mark.parametrize("coarse", [lambda u: np.maximum(u, 0.8), lambda u: u > 0.5])
def test_radial_symmetry_of_zeros_or_binary_data_is_nan_for_that_member(u, coarse):
    with pytest.warns(RuntimeWarning, match="undefined in 1 of 2 data sets.*mostly zeros"):
        found = gpucop.symmetry_test(np.stack([u, coarse(u)]), **SEEDED)
    assert_array_equal(np.isnan(found.pvalue), [False, True])


def test_equality_matches_columns_by_their_labels():
    model = copulas.Tawn(0.4, 0.95, 10)
    x, y = (pd.DataFrame(model.sample(300, rng=seed), columns=["a", "b"]) for seed in (0, 1))
    expected = gpucop.equality_test(x, y, **SEEDED)
    assert tuple(gpucop.equality_test(x, y[["b", "a"]], **SEEDED)) == tuple(expected)
    assert gpucop.equality_test(x, y.to_numpy()[:, ::-1], **SEEDED).pvalue == 0.01
    with pytest.raises(ValueError, match="stands in different places"):
        gpucop.equality_test(x, y.set_axis(["b", "c"], axis=1))


def test_the_samples_of_equality_have_gaps_of_their_own(rng):
    x, y = rng.random((3, 40, 2)), rng.random((3, 50, 2))
    x[0, :5] = y[1, :20] = y[2] = np.nan
    found, text = said(gpucop.equality_test, x, y, nan_policy="omit", **SEEDED)
    assert_array_equal(found.n_rows, [35, 30, 0])
    assert_allclose(found.statistic[1], gpucop.equality_test(x[1], y[1, 20:], **SEEDED).statistic)
    assert "NaN for 1 of 3" in text


@pytest.mark.parametrize(
    "coarsen", [np.asarray, lambda u: np.floor(5 * u), lambda u: np.maximum(u, [0.6, 0.7])]
)
def test_the_extreme_value_test_warns_when_scipy_finds_tau_negative(coarsen):
    samples = coarsen(copulas.Gaussian(-0.25).sample(150, 20, rng=0))
    pvalues = [stats.kendalltau(*x.T, alternative="less").pvalue for x in samples]
    texts = [said(gpucop.extreme_value_test, x, n_resamples=9, rng=0)[1] for x in samples]
    warned = ["clearly negative" in text for text in texts]
    assert_array_equal(warned, np.less(pvalues, stats.norm.cdf(-2.33)))
    assert 0 < sum(warned) < len(samples)


def test_two_binary_columns_cannot_be_tested_for_extreme_values(u):
    with pytest.warns(RuntimeWarning, match="undefined in 1 of 2 data sets.*both are binary"):
        found = gpucop.extreme_value_test(np.stack([u, u > 0.5]), **SEEDED)
    assert_array_equal(np.isnan(found.pvalue), [False, True])
    assert_allclose(found.pvalue[0], gpucop.extreme_value_test(u, **SEEDED).pvalue)


def test_many_ties_warn_beside_a_small_extreme_value_pvalue():
    x = np.floor(5 * copulas.Clayton(3).sample(300, rng=0))
    with pytest.warns(RuntimeWarning, match="calibrated for the Gumbel copula alone"):
        assert gpucop.extreme_value_test(x, **SEEDED).pvalue < 0.01


@pytest.mark.parametrize("coarsen", [np.asarray, lambda u: np.floor(5 * u)])
def test_identical_columns_are_no_evidence_against_any_hypothesis(u, coarsen):
    x = coarsen(u[:, [0, 0]])
    assert gpucop.symmetry_test(x, "exchange", **SEEDED).pvalue > 0.05
    assert gpucop.symmetry_test(x, "radial", **SEEDED).pvalue > 0.05
    assert gpucop.equality_test(x[:90], x[90:], **SEEDED).pvalue > 0.05
    assert not said(gpucop.extreme_value_test, x, **SEEDED)[0].pvalue <= 0.05


@pytest.mark.parametrize(
    ("d", "n_levels", "message"),
    [(10, 5, ""), (4, 3, ""), (11, 10**6, "There are 11 columns"), (5, 3, "only 3 levels")],
)
def test_symmetry_and_equality_warn_of_too_many_columns(rng, d, n_levels, message):
    x, y = rng.permuted(np.tile(np.arange(60)[:, None] * n_levels // 60, (2, 1, d)), axis=1)
    options = SEEDED | {"time_series": False}
    for _, text in (
        said(gpucop.symmetry_test, x, **options),
        said(gpucop.equality_test, x, y, **options),
    ):
        assert message in text
        assert bool(text) == bool(message)


@pytest.mark.parametrize(
    ("effect", "noise", "message"),
    [(np.asarray, 0.05, "explains over 80%"), (lambda t: np.sin(3 * t), 0.3, "close in given")],
)
def test_an_effect_of_given_that_remains_warns_and_the_remedy_works(rng, effect, noise, message):
    given, (a, b) = rng.normal(size=(600, 3)), noise * rng.normal(size=(2, 600))
    shared = effect(given.sum(axis=1) / 3**0.5)
    data = np.column_stack([shared + a, rng.normal(size=600)]), shared + b
    found, text = said(gpucop.conditional_independence_test, *data, given, **SEEDED)
    assert found.pvalue[0] == 0.01
    assert message in text
    assert "in 1 of 2 data sets" in text
    x, y = (v - np.polyval(np.polyfit(shared, v, 1), shared) for v in (shared + a, shared + b))
    assert gpucop.conditional_independence_test(x, y, given, **SEEDED).pvalue > 0.01


def test_a_copy_of_the_given_column_is_no_evidence(u):
    assert (
        gpucop.conditional_independence_test(u[:, 0], u[:, 0] ** 2, u[:, 0], **SEEDED).pvalue == 1
    )


def test_the_conditional_test_says_when_it_has_too_few_rows_or_too_many_columns(rng):
    for n, d, message, is_nan in (
        (20, 5, "too few rows to allow for given", True),
        (50, 5, "over half of the 50 rows", False),
        (300, 6, "measured on at most five", False),
    ):
        data = *rng.random((2, n)), rng.random((n, d))
        with pytest.warns(RuntimeWarning, match=message):
            found = gpucop.conditional_independence_test(*data, time_series=False, **SEEDED)
        assert np.isnan(found.pvalue) == is_nan


def test_several_columns_of_x_are_a_last_axis_of_the_batch(rng):
    values = rng.random((4, 3, 60))
    values[:, 0, :4] = values[:, 2] = np.nan
    data = xr.Dataset(
        {name: (("site", "time"), own) for name, own in zip("abyz", values, strict=True)}
    )
    arguments = data[["a", "b"]], data[["y"]], data[["z"]]
    found = said(gpucop.conditional_independence_test, *arguments, nan_policy="omit", **SEEDED)[0]
    alone = gpucop.conditional_independence_test(*values[1:, 0, 4:], **SEEDED)
    assert_allclose(found.to_xarray()["statistic"].sel(column="b")[0], alone.statistic)
    assert_array_equal(found.n_rows, [[56, 56], [60, 60], [0, 0]])
    assert found.member((0, 1)).statistic == found.statistic[0, 1]


def test_bad_arguments_are_refused(rng, u):
    wide = rng.random((50, 3))
    for call, message in (
        (lambda: gpucop.symmetry_test(wide, "exchange"), "for two columns"),
        (lambda: gpucop.symmetry_test(u, "mirror"), "kind must be one of"),
        (lambda: gpucop.symmetry_test(u, time_series=True), "no form for a time series"),
        (lambda: gpucop.extreme_value_test(wide), "for two columns"),
        (lambda: gpucop.equality_test(u, wide), "2 and 3 columns"),
        (lambda: gpucop.conditional_independence_test(u, u, u), "y must be one variable"),
        (lambda: gpucop.permutation_test(np.mean, u[:, 0]), "nothing to permute"),
        (lambda: gpucop.change_point_test(u, lasting=True, block_length=3), "at their defaults"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_a_series_warns_and_names_the_remedy(rng):
    walk = rng.normal(size=(200, 2)).cumsum(axis=0)
    for test in (gpucop.symmetry_test, gpucop.extreme_value_test):
        assert "filter each column first" in said(test, walk, **SEEDED)[1]
    assert "time_series=True" in said(gpucop.permutation_test, gpucop.phi, walk, **SEEDED)[1]


def test_a_series_in_x_and_y_warns_though_given_is_not_one(rng):
    x, y = copulas.ar1(copulas.Independence(2), 0.8, 300, rng=0).T
    _, warning = said(gpucop.conditional_independence_test, x, y, rng.normal(size=300), **SEEDED)
    assert "filter each column first" in warning


def test_the_frame_of_a_conditional_screen_names_its_columns(rng):
    genes = pd.DataFrame(rng.normal(size=(80, 3)), columns=["TP53", "MYC", "EGFR"])
    found = gpucop.conditional_independence_test(genes, *rng.normal(size=(2, 80)), **SEEDED)
    assert found.to_frame()["pvalue"].to_dict() == dict(zip(genes, found.pvalue, strict=True))
    assert found.member(1).to_frame()["pvalue"].tolist() == [found.pvalue[1]]
