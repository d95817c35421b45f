import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gpucop
from tests.naive import vectors as naive
from tests.naive.random import bootstrap_rows
from tests.optional import optional
from tests.samples import allow_few_rows, allow_tied_vectors, gaussian, said, sample

pd = optional("pandas")

MEASURES = {"tau": (gpucop.vector_tau, naive.tau, {})} | {
    kind: (gpucop.vector_rho, naive.rho, {"kind": kind}) for kind in ("lower", "upper", "average")
}


def pair(rng, n, p, q):
    z = np.stack([sample(rng, (n, p + q), ties, 0.6) for ties in (False, True)])
    return z[..., :p], z[..., p:]


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize(("n", "p", "q"), [(12, 1, 1), (35, 2, 1), (70, 3, 4)])
@allow_tied_vectors
def test_values_and_standard_errors_match_the_loops(backend, rng, n, p, q, name):
    measure, reference, options = MEASURES[name]
    x, y = pair(rng, n, p, q)
    values, influences = zip(
        *(reference(a, b, **options) for a, b in zip(x, y, strict=True)), strict=True
    )
    assert_allclose(backend.call(measure, x, y, **options), values, rtol=1e-10)
    result = gpucop.asymptotic(measure, backend.array(x), backend.array(y), **options)
    assert_allclose(result.estimate, values, rtol=1e-10)
    assert_allclose(result.standard_error, stats.sem(influences, axis=1), rtol=1e-10)


@pytest.mark.parametrize("name", ["tau", "average"])
@pytest.mark.parametrize(("p", "q"), [(1, 1), (3, 2)])
@allow_tied_vectors
def test_resamples_leave_out_copies_of_one_row(backend, rng, p, q, name):
    measure, reference, _ = MEASURES[name]
    x, y = pair(rng, 40, p, q)
    data = backend.array(x), backend.array(y)
    found = gpucop.bootstrap(measure, *data, n_resamples=3, block_length=2, rng=0).replicates
    expected = [
        [reference(x[m], y[m], bootstrap_rows(0, 40, 2, r, m))[0] for r in range(3)] for m in (0, 1)
    ]
    assert_allclose(found, expected, rtol=1e-10)
    deleted = gpucop.jackknife(measure, *data, block_length=3).replicates[1, 5]
    assert_allclose(
        deleted, reference(x[1], y[1], np.delete(np.arange(40), [5, 6, 7]))[0], rtol=1e-10
    )


@pytest.mark.parametrize("n", [30, pytest.param(10**6, marks=pytest.mark.slow)])
def test_single_variables_give_kendall_and_spearman(rng, n):
    x, y = gaussian(rng, (n, 2)).T
    tau, spearman = stats.kendalltau(x, y).statistic, stats.spearmanr(x, y).statistic
    assert_allclose(gpucop.vector_tau(x, y), tau, rtol=1e-10)
    result = gpucop.asymptotic(gpucop.vector_rho, x, y)
    assert_allclose(result.estimate, ((n + 1) * spearman - 3 * tau) / (n - 2), rtol=1e-10)
    assert 0.5 < result.standard_error * np.sqrt(n) < 1.5


def test_compare_and_rolling_on_frames(backend, rng):
    z = pd.DataFrame(gaussian(rng, (60, 4), 0.6), pd.date_range("2020", periods=60), list("abcd"))
    x, y = z[["a", "b"]], z[["c", "d"]]
    change = gpucop.compare(gpucop.vector_tau, (x, y), (x, -y), paired=True, n_resamples=5, rng=0)
    assert_allclose(change.estimate, gpucop.vector_tau(x, y) - gpucop.vector_tau(x, -y))
    moving = gpucop.rolling(
        gpucop.vector_rho, x, y, window=40, step=20, inference=gpucop.asymptotic, kind="upper"
    )
    last = gpucop.asymptotic(gpucop.vector_rho, x[20:], y[20:], kind="upper")
    assert_allclose(moving.to_frame().loc[z.index[-1]], last.to_frame().iloc[0])
    assert repr(last).startswith("vector_rho of [a, b] against [c, d] on 40 rows")


@pytest.mark.parametrize("measure", [gpucop.vector_tau, gpucop.vector_rho])
@allow_few_rows
def test_too_many_columns_give_nan_and_the_reason(backend, rng, measure):
    x = np.stack([gaussian(rng, (20, 40), correlation) for correlation in (0.0, 0.99)])
    expected = functools.partial(pytest.warns, RuntimeWarning, match="1 of 2 data sets.*columns")
    with expected():
        assert np.isnan(backend.call(measure, x, x[..., :1])).tolist() == [True, False]
    for inference in (gpucop.asymptotic, functools.partial(gpucop.bootstrap, n_resamples=5, rng=0)):
        with expected():
            result = inference(measure, backend.array(x), backend.array(x[..., :1]))
        assert np.isnan(result.test().pvalue).tolist() == [True, False]


def test_two_negative_variances_do_not_cancel():
    x = np.array([[0, 0], [1, 1], [2, -2], [3, -1], [-2, 2], [-1, 3]])
    with np.errstate(invalid="raise"):
        assert np.isfinite(naive.rho(x, x, kind="lower")[0])
    with pytest.warns(RuntimeWarning, match="not positive"):
        assert np.isnan(gpucop.vector_rho(x, x, kind="lower"))


def test_refusals(rng):
    x = rng.random((20, 2))
    with pytest.raises(ValueError, match=r"no formula.*gpucop\.bootstrap"):
        gpucop.asymptotic(gpucop.hoeffding_d, x)
    with pytest.raises(ValueError, match="kind must be one of"):
        gpucop.vector_rho(x, x, kind="mean")
    with pytest.raises(ValueError, match="x and y must have the same number of rows"):
        gpucop.vector_tau(x, x[1:])
    with pytest.raises(ValueError, match="at least 3 rows"):
        gpucop.vector_rho(x[:2], x[:2])
    with pytest.raises(TypeError, match="takes 2 data arguments; the tuple first has 1"):
        gpucop.compare(gpucop.vector_tau, x, x)


@pytest.mark.slow
@pytest.mark.parametrize("measure", [gpucop.vector_tau, gpucop.vector_rho])
def test_every_interval_covers(rng, measure):
    runs, n = 800, 300
    big = gaussian(rng, (40, 10_000, 4), 0.4)
    truth = measure(big[..., :2], big[..., 2:]).mean()
    z = gaussian(rng, (runs, n, 4), 0.4)
    data = z[..., :2], z[..., 2:]
    resampled = gpucop.bootstrap(measure, *data, n_resamples=199, rng=rng)
    for interval in (
        gpucop.asymptotic(measure, *data).confidence_interval(),
        gpucop.jackknife(measure, *data).confidence_interval(),
        *(resampled.confidence_interval(method=m) for m in ("normal", "basic", "percentile")),
    ):
        coverage = ((interval.low <= truth) & (truth <= interval.high)).mean()
        assert abs(coverage - 0.95) < 3.5 * np.sqrt(0.95 * 0.05 / runs), coverage


@pytest.mark.slow
def test_percentile_intervals_cover_zero_on_independent_vectors(rng):
    runs = 300
    x, y = rng.random((2, runs, 100, 4))
    result = gpucop.bootstrap(gpucop.vector_tau, x, y, n_resamples=199, rng=rng)
    low, high = result.confidence_interval(method="percentile")
    assert ((low <= 0) & (high >= 0)).mean() > 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / runs)


@pytest.mark.parametrize(
    ("measure", "levels", "warns"),
    [
        (gpucop.vector_tau, [0, 0, 0, 1, 2], True),
        (gpucop.vector_tau, range(5), True),
        (gpucop.vector_tau, range(25), False),
        (gpucop.vector_rho, [0] * 80 + [*range(1, 21)], True),
        (gpucop.vector_rho, range(5), False),
    ],
)
def test_ties_warn_where_a_column_against_its_negative_is_far_from_minus_one(
    backend, rng, measure, levels, warns
):
    x = rng.permutation(np.resize(levels, 100)).astype(float)
    value, text = said(backend.call, measure, x, -x)
    assert (abs(value + 1) > 0.1) == warns == bool(text)
    if warns:
        assert "heavy ties in column 0 of x" in text
        assert "gpucop.kendall_tau" in text
        assert abs(float(text.partition("about ")[2][:5]) - value) <= 0.005
