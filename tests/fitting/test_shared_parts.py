"""What `fit_copula`, `select_copula` and `fit_t_copula` share, and how models run."""

import functools
import pickle
import pickletools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from gpucop import copulas
from gpucop._censoring import pairs
from gpucop._engines.cpu.engine import CpuEngine
from tests.fitting.registry import FOR_MANY_COLUMNS
from tests.samples import run_python

fit_copula = functools.partial(gpucop.fit_copula, time_series=False)
SHARED = """family method parameters parameter_names aic bic log_likelihood standard_error
    correlation df tail_dependence repaired ties time_series"""


@pytest.mark.parametrize("method", ["kendall", "likelihood"])
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("zeros", [0, 0.5])
def test_both_fits_of_a_t_copula_have_the_same_attributes(method, d, zeros):
    x = np.maximum(copulas.StudentT(0.5, 2, d).sample(300, 2, rng=0), zeros)
    general = fit_copula(x, "t", method=method)
    own = gpucop.fit_t_copula(x, method=method, time_series=False)
    for name in SHARED.split() + ["rho"] * (d == 2):
        assert_array_equal(getattr(general, name), getattr(own, name), name)


def test_a_result_of_fit_t_copula_has_the_bootstrap_and_the_test_of_a_fit():
    x, seeded = copulas.StudentT(0.5, 2).sample(200, rng=0), {"n_resamples": 9, "rng": 0}
    own, general = gpucop.fit_t_copula(x), fit_copula(x, "t", method="kendall")
    assert_array_equal(own.bootstrap(**seeded).replicates, general.bootstrap(**seeded).replicates)
    tests = (gpucop.goodness_of_fit_test(x, fit, **seeded).replicates for fit in (own, general))
    assert_array_equal(*tests)
    given = gpucop.fit_t_copula(x, correlation=0.5)
    for call in (given.bootstrap, functools.partial(gpucop.goodness_of_fit_test, x, given)):
        with pytest.raises(ValueError, match="given correlation"):
            call()
    y = copulas.Gaussian(0.5, 3).sample(200, rng=0)
    with pytest.raises(ValueError, match="fit with factors"):
        gpucop.goodness_of_fit_test(y, fit_copula(y, "gaussian", factors=1))


def test_a_fit_lacks_the_attributes_that_its_family_lacks():
    x = copulas.Gaussian(0.5, 3).sample(200, rng=0)
    gaussian, frank = fit_copula(x, "gaussian"), fit_copula(x, "frank")
    assert_array_equal(gaussian.tail_dependence, np.eye(3))
    assert_array_equal(gaussian.correlation, gaussian.copula.correlation)
    assert not any(hasattr(gaussian, name) for name in ("df", "rho"))
    assert not any(hasattr(frank, name) for name in ("correlation", "tail_dependence", "repaired"))
    with pytest.raises(AttributeError, match="frank family has no df"):
        _ = frank.df


def test_a_given_correlation_is_no_parameter():
    fit = gpucop.fit_t_copula(copulas.StudentT(0.5, 3).sample(200, rng=0), correlation=0.5)
    assert fit.aic == 2 - 2 * fit.log_likelihood
    with pytest.raises(AttributeError, match="given correlation has no standard_error"):
        _ = fit.standard_error


def test_an_infinite_df_warns_when_its_error_is_read(rng):
    x = rng.random(300)
    fit = gpucop.fit_t_copula(np.column_stack([x, x + rng.random(300)]), time_series=False)
    with pytest.warns(RuntimeWarning, match="df is infinite"):
        assert np.isnan(fit.standard_error).tolist() == [False, True]


def test_a_selection_ranks_once_and_equals_the_single_fits(monkeypatch):
    x, calls, rank = copulas.StudentT(0.5, 3).sample(200, 3, rng=0), [], CpuEngine.rank
    monkeypatch.setattr(CpuEngine, "rank", lambda *arguments: calls.append(1) or rank(*arguments))
    selection = gpucop.select_copula(x, FOR_MANY_COLUMNS, time_series=False)
    assert len(calls) == 1
    for name, fit in selection.fits.items():
        assert_array_equal(fit.parameters, fit_copula(x, name).parameters)
    assert_allclose(
        selection.fits["survival_gumbel"].parameters, fit_copula(-x, "gumbel").parameters
    )


@pytest.mark.parametrize("family", ["gaussian", "t", "clayton", "frank"])
@pytest.mark.parametrize("rows_in_a_block", [2**15, 700, 250])
def test_a_batch_with_ties_equals_its_members(monkeypatch, family, rows_in_a_block):
    """The blocks hold all members, two of them, or two of a member's three pairs."""
    monkeypatch.setattr(pairs, "_rows_in_a_block", lambda _: rows_in_a_block)
    u = np.array([copulas.Gaussian(rho, 3).sample(100, rng=0) for rho in (0.3, 0.6, 0.9)])
    x = np.array([np.maximum(u[0], 0.5), np.floor(4 * u[1]), np.minimum(u[2], 0.7)])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The estimate of df is infinite")
        batch, members = fit_copula(x, family), [fit_copula(own, family) for own in x]
    for member, alone in enumerate(members):
        assert_array_equal(batch.parameters[member], alone.parameters)
        assert_allclose(batch.standard_error[member], alone.standard_error, rtol=1e-12)


def test_a_few_rows_reach_the_highest_of_several_maxima():
    x = copulas.StudentT(0.3, 4).sample(8, 100, rng=0)
    with pytest.warns(RuntimeWarning):
        fit = fit_copula(x, "t")
    u, is_defined = gpucop.pseudo_observations(x), ~np.isnan(fit.log_likelihood)
    for rho in np.tanh(np.linspace(-2, 2, 17)):
        for df in (0.5, 1, 2, 4, np.inf):
            others = copulas.StudentT(rho, df).logpdf(u).sum(axis=1)
            assert (others <= fit.log_likelihood + 1e-9)[is_defined].all()


@pytest.mark.parametrize("family", FOR_MANY_COLUMNS)
def test_a_model_is_pickled_by_its_arguments_alone(family):
    model = fit_copula(copulas.StudentT(0.5, 3, 3).sample(200, rng=0), family).copula
    fresh = pickle.dumps(model._with_columns(("a", "b", "c")))
    sample = model.sample(5, rng=0)
    model.logpdf(sample)
    assert pickle.dumps(model) == fresh
    words = {word for _, word, _ in pickletools.genops(fresh) if isinstance(word, str)}
    assert {word for word in words if word.startswith("_")} <= {
        "_columns",
        "_frombuffer",
        "_reconstruct",
    }
    assert pickle.loads(fresh).columns == ("a", "b", "c")
    assert_array_equal(pickle.loads(fresh).sample(5, rng=0), sample)


class Usual(copulas.Clayton):
    def __init__(self):
        super().__init__(2)
        self.note = "kept"


def test_a_users_subclass_is_pickled_whole():
    copy = pickle.loads(pickle.dumps(Usual()))
    assert (copy.theta, copy.note) == (2, "kept")


def test_a_users_subclass_goes_into_a_vine():
    found, expected = (copulas.DVine(pair, 3) for pair in (Usual(), copulas.Clayton(2)))
    assert_array_equal(found.sample(5, rng=0), expected.sample(5, rng=0))


MODELS = [
    copulas.Gaussian(0.5),
    copulas.StudentT(0.5, 3, 3),
    copulas.Survival(copulas.Gumbel(2, 3)),
    copulas.Clayton(-0.3, 3),
    copulas.Frank(-3),
    copulas.Independence(3),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_model_gives_the_same_values_on_every_engine(backend, rng, model):
    u = rng.random((20, model.dim))
    methods = [model.logpdf, model.rosenblatt] + [model.cdf] * model._has_exact_cdf
    expected = [method(u) for method in methods]
    with gpucop.config_context(**backend.options):
        for method, values in zip(methods, expected, strict=True):
            assert_allclose(method(u), values, rtol=1e-11, atol=1e-14)


@pytest.mark.cuda
@pytest.mark.parametrize("method", ["logpdf", "rosenblatt", "cdf"])
def test_a_model_runs_where_the_backend_says(cupy, emulated, rng, method):
    function, u = getattr(copulas.StudentT(0.5, 3), method), rng.random((9, 2))
    for backend in ("numpy", "cupy"):
        emulated.counts.clear()
        with gpucop.config_context(backend=backend):
            function(u)
        assert any(emulated.counts.values()) == (backend == "cupy")


@pytest.mark.cuda
@pytest.mark.parametrize("family", ["t", "gumbel"])
def test_the_launches_of_a_fit_do_not_follow_its_members(cupy, emulated, monkeypatch, family):
    x, launches, counts = copulas.StudentT(0.5, 3, 3).sample(40, rng=0), [], []
    monkeypatch.setattr(emulated, "on_launch", lambda *launch: launches.append(launch))
    for members in (2, 2, 6):
        launches.clear()
        fit_copula(cupy.asarray([x] * members), family)
        counts.append(len(launches))
    assert 0 < counts[1] == counts[2] < 1000


def test_a_seeded_result_does_not_depend_on_the_engine_that_was_used_before():
    code = """
        import gpucop
        def results():
            x = gpucop.copulas.StudentT(0.5, 4).sample(200, rng=0)
            theta = gpucop.fit_copula(x, "joe", method="kendall", time_series=False).parameters
            return x.tolist(), gpucop.copulas.Gaussian(0.5).sample(200, rng=0).tolist(), theta[0]
        if {}:
            with gpucop.config_context(engine="portable"):
                results()
        print(results())
    """
    assert run_python(code.format(True)) == run_python(code.format(False))
