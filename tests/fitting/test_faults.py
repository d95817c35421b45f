"""Data on which a fit is doubtful, and the labels that a fitted model keeps."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from gpucop.copulas import Gaussian, Mixture, StudentT, Survival
from tests.fitting.registry import FOR_MANY_COLUMNS
from tests.optional import optional
from tests.samples import said

pd = optional("pandas")

MATRIX = [[1, 0.8, 0], [0.8, 1, -0.3], [0, -0.3, 1]]
FITS = {name: functools.partial(gpucop.fit_copula, family=name) for name in FOR_MANY_COLUMNS}
FITS |= {"fit_t_copula": gpucop.fit_t_copula, "select_copula": gpucop.select_copula}


def sparse_losses():
    x = np.zeros((500, 2))
    x[[3, 90, 170, 333, 410], 0], x[[40, 120, 260, 300, 480], 1] = [5, 2, 9, 4, 7], [3, 8, 1, 6, 2]
    return x


@pytest.mark.parametrize("name", FITS)
def test_every_fit_to_rare_events_warns(name):
    assert "Events this rare" in said(FITS[name], sparse_losses())[1]


@pytest.mark.parametrize("family", FOR_MANY_COLUMNS)
def test_a_likelihood_that_is_flat_up_to_a_limit_gives_no_error(rng, family):
    u = rng.random(500)
    for x in (sparse_losses(), np.c_[u > 0.5, u > 0.7]):
        fit, text = said(gpucop.fit_copula, x, family)
        assert "ends at a limit" in text
        assert np.isnan(said(lambda fit=fit: fit.standard_error)[0][0])


@pytest.mark.parametrize("name", ["gaussian", "t", "fit_t_copula"])
def test_a_matrix_from_too_few_rows_warns(name):
    x = StudentT(0.3, 6, dim=12).sample(60, rng=0)
    assert "fewer than 5 rows for each column" in said(FITS[name], x[:59])[1]
    assert "for each column" not in said(FITS[name], x)[1]


def test_noisy_ranks_warn_as_the_choice_is_made():
    x = Gaussian.from_tau(0.97).sample(100, rng=0)
    assert "the t family can win" in said(gpucop.select_copula, x)[1]


def test_a_selection_says_when_independence_beats_every_family(rng):
    selection, _ = said(gpucop.select_copula, rng.random((20, 300, 2)))
    is_beaten = selection.aic.min(axis=1) > 0
    assert 0 < is_beaten.sum() < 20
    assert ["independence" in repr(selection.member(i)) for i in range(20)] == is_beaten.tolist()


@pytest.mark.parametrize("name", ["gaussian", "t", "fit_t_copula"])
def test_a_fitted_model_aligns_labelled_points(name):
    x = pd.DataFrame(StudentT(MATRIX, 4).sample(500, rng=0), columns=[*"abc"])
    model, u = FITS[name](x, time_series=False).copula, x.head(3)
    assert model.columns == Survival(model).columns == Mixture([model], [1]).columns == (*"abc",)
    for method in (model.logpdf, model.rosenblatt, model.cdf, model.sf):
        assert_allclose(method(u[[*"cab"]]), method(u.to_numpy()))
    assert_allclose(model.logpdf(u.set_axis([*"xyz"], axis=1)), model.logpdf(u))
    with pytest.warns(UserWarning, match="matched by position"):
        assert_allclose(model.logpdf(u.set_axis([*"bax"], axis=1)), model.logpdf(u))


def test_a_labelled_matrix_labels_its_model():
    assert Gaussian(pd.DataFrame(MATRIX, [*"abc"], [*"abc"])).columns == (*"abc",)
    assert Gaussian(MATRIX).columns is None


@pytest.mark.parametrize("method", ["likelihood", "kendall"])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("family", ["t", "gaussian", "clayton"])
def test_a_members_errors_depend_on_neither_its_batch_nor_the_memory(family, dim, method):
    x = StudentT(0.5, 3, dim=dim).sample(400, size=4, rng=0)
    fit = functools.partial(gpucop.fit_copula, family=family, method=method, time_series=False)
    with gpucop.config_context(memory=10_000):
        apart = fit(x).standard_error
    assert_allclose(fit(x).standard_error, apart, rtol=1e-6)
    assert_allclose(fit(x[2]).standard_error, apart[2], rtol=1e-6)
