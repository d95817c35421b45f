"""Large simulations: their scenarios, their risk measures, and their errors."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from benchmarks import scenario_levels
from gpucop import copulas, simulate
from tests.optional import optional
from tests.study.test_executors import cluster_on_loopback

pandas = optional("pandas")
MARGINS = {"a": stats.t(5), "b": stats.poisson(3), "c": np.arange(50.0)}
JOINT = gpucop.JointDistribution(copulas.StudentT(0.5, 4, 3), MARGINS)
GIVEN, WEIGHTS = {"a": (0.5, None), "c": (None, 30)}, np.array([1, -2, 0.5])


@pytest.mark.parametrize("given", [None, GIVEN])
@pytest.mark.parametrize("n", [1, 4096, 9001])
def test_the_scenarios_are_the_rows_of_a_sample(n, given):
    x = JOINT.sample(n, rng=0, given=given)
    assert_array_equal(simulate(JOINT, np.positive, n, given=given, rng=0).values, x)
    assert_allclose(simulate(JOINT, WEIGHTS, n, given=given, rng=0).values, x @ WEIGHTS, atol=1e-12)


@pytest.mark.parametrize("n", [32, 16 * 4096 + 3])
def test_sobol_scenarios_are_sixteen_samples(n):
    model = copulas.Clayton(2)
    samples = model.sample(-(-n // 16), 16, rng=0, method="sobol")
    expected = np.concatenate([own[: n // 16 + (k < n % 16)] for k, own in enumerate(samples)])
    assert_array_equal(simulate(model, np.positive, n, method="sobol", rng=0).values, expected)


@pytest.mark.parametrize("method", ["random", "sobol"])
def test_one_seed_gives_one_result(method):
    def values(**options):
        return simulate(JOINT, WEIGHTS, 70_001, given=GIVEN, method=method, rng=0, **options).values

    expected = values()
    for options in ({"memory": 2**20}, {"threads": 1}, {"threads": 5}):
        with gpucop.config_context(**options):
            assert_array_equal(values(), expected)
    with ThreadPoolExecutor(3) as pool:
        assert_array_equal(values(executor=pool), expected)


def test_every_engine_gives_the_same_values(backend):
    kinds, device = set(), "cuda" if backend.options.get("backend") == "cupy" else None

    def largest(chunk):
        kinds.add(type(chunk).__module__.partition(".")[0])
        return chunk.max(axis=1)

    with gpucop.config_context(**backend.options):
        found = [simulate(JOINT, own, 100, rng=0, device=device) for own in (largest, WEIGHTS)]
    x = JOINT.sample(100, rng=0)
    assert_allclose([own.values for own in found], [x.max(axis=1), x @ WEIGHTS], atol=1e-8)
    assert kinds == {"cupy" if device else "numpy"}


@pytest.mark.slow
def test_a_dask_cluster_shares_the_scenarios():
    def worst(chunk):
        return chunk.min(axis=1)

    with cluster_on_loopback(2) as client:
        for function in (WEIGHTS, worst):
            run = (JOINT, function, 100_000)
            found = simulate(*run, given=GIVEN, rng=0, executor=client)
            assert_array_equal(found.values, simulate(*run, given=GIVEN, rng=0).values)
        assert len({entry for log in client.run(_tasks_done).values() for entry in log}) > 1


def _tasks_done(dask_worker):
    return [dask_worker.address] * bool(dask_worker.state.executed_count)


def test_only_the_values_are_kept():
    model, n = copulas.Gaussian(0.3, 50), 300_000
    simulate(model, np.ones(50), 10)
    tracemalloc.start()
    with gpucop.config_context(threads=2):
        simulate(model, np.ones(50), n, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * 50 / 3


def test_weights_are_aligned_by_their_labels():
    expected = simulate(JOINT, np.column_stack([WEIGHTS, np.ones(3)]), 1000, rng=0).values
    frame = pandas.DataFrame({"mine": WEIGHTS, "equal": 1}, index=[*"abc"]).iloc[::-1]
    found = simulate(JOINT, frame, 1000, rng=0)
    assert_array_equal(found.to_frame()[["mine", "equal"]], expected)
    for weights in (frame.mine, dict(frame.mine)):
        assert_array_equal(simulate(JOINT, weights, 1000, rng=0).values, expected[:, 0])
    for model in (JOINT, JOINT.copula):
        by_position = simulate(model, {2: 0.5, 0: 1, 1: -2}, 50, rng=0).values
        assert_array_equal(by_position, simulate(model, WEIGHTS, 50, rng=0).values)
    with pytest.raises(ValueError, match=r"model's variables are \[0, 1, 2\]"):
        simulate(JOINT.copula, dict(frame.mine), 10)
    with pytest.raises(ValueError, match=r"labelled \[a, b, d\]"):
        simulate(JOINT, {"a": 1, "b": 1, "d": 1}, 10)


def test_the_measures_are_their_definitions(axes):
    found = simulate(JOINT, lambda x: x[:, :2], 20_000, rng=0)
    x, levels = np.sort(found.values, axis=0), [0.9, 0.99]
    assert_allclose(found.mean().estimate, x.mean(axis=0))
    assert_array_equal(found.quantile(levels).estimate, x[[17_999, 19_799]].T)
    assert_allclose(found.expected_shortfall(0.99).estimate, x[-200:].mean(axis=0))
    above = found.exceedance(3)
    peer = stats.binomtest(int((x[:, 1] > 3).sum()), 20_000).proportion_ci()
    assert_allclose(above.member(1).confidence_interval(), peer, rtol=1e-4)
    assert_allclose(above.member(1).test(peer.high).pvalue, 0.05, atol=0.002)
    assert len(above.to_frame()) == 2
    assert repr(pickle.loads(pickle.dumps(found)).quantile(0.9)) == repr(found.quantile(0.9))
    value, share = found.plot(axes).lines[0].get_xydata()[100]
    assert (x[:, 0] >= value).mean() == share


@pytest.mark.slow
@pytest.mark.parametrize("method", ["random", "sobol"])
@pytest.mark.parametrize("name", ["t", "discrete"])
def test_the_intervals_cover(name, method):
    """3.5 errors of the coverage in 400 runs are 0.038."""
    shares = scenario_levels.covered(name, method, 400).values()
    assert min(shares) > 0.95 - 0.038
    assert name == "discrete" or max(shares) < 0.95 + 0.038


def test_rough_levels_and_heavy_tails_warn():
    found = simulate(
        gpucop.JointDistribution(copulas.Independence(1), [stats.t(1)]), [1], 5000, rng=0
    )
    with pytest.warns(RuntimeWarning, match="Only 5 scenarios of 5,000"):
        found.quantile(0.999)
    with pytest.warns(RuntimeWarning, match="Only 0 scenarios"):
        assert_allclose(found.exceedance(1e12).confidence_interval(), [0, 3.688 / 5000], rtol=1e-3)
    with pytest.warns(RuntimeWarning, match="variance may be infinite"):
        found.expected_shortfall(0.9)


def test_nan_is_counted_and_never_dropped():
    def with_gaps(x):
        return np.column_stack([np.where(x[:, 2] < 5, np.nan, 1), x[:, 2]])

    count = (JOINT.sample(5000, rng=0)[:, 2] < 5).sum()
    with pytest.warns(RuntimeWarning, match=f"NaN for {count} of its 10,000 values"):
        found = simulate(JOINT, with_gaps, 5000, rng=0)
    assert_array_equal(found.n_missing, [count, 0])
    for measure in (found.quantile, found.exceedance, found.expected_shortfall):
        with pytest.warns(RuntimeWarning, match="gave NaN"):
            assert np.isnan(measure(0.5).estimate).tolist() == [True, False]


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (np.sum, ValueError, r"chunk of shape \(4096, 3\) it returned the shape \(\)"),
        (lambda x: x.sum(axis=0), ValueError, r"returned the shape \(3,\)"),
        (lambda x: None, TypeError, "must return real numbers"),
        (lambda x: np.tile(x, 100), ValueError, "return fewer values"),
        ([1, 2], ValueError, r"weights must have the shape \(3,\)"),
        ([1, 2, np.nan], ValueError, "must be finite"),
    ],
)
def test_a_bad_function_is_refused_at_once(function, error, message):
    with pytest.raises(error, match=message):
        simulate(JOINT, function, 10**8)
