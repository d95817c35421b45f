import dataclasses
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from gpucop import __main__ as tour
from gpucop._engines import Cost
from gpucop._engines.cuda import catalog, devices, race
from tests.naive.phi_square import phi_square as naive_phi_square
from tests.samples import sample

pytestmark = pytest.mark.cuda


@pytest.fixture
def x(rng):
    return sample(rng, (40, 3), ties=False)


@pytest.fixture
def fresh(cupy, monkeypatch):
    """A process that has not used its GPU yet."""
    for name, empty in (
        ("_examined", {}),
        ("_faults", {}),
        ("_trusted", set()),
        ("_warned", set()),
    ):
        monkeypatch.setattr(devices, name, empty)
    monkeypatch.setattr(race, "_forgone_seconds", 0.0)
    monkeypatch.setattr("gpucop._core.progress._announced", set())


@pytest.fixture
def faulty_device(fresh, monkeypatch):
    """A device whose random numbers are wrong."""
    broken = dataclasses.replace(catalog.UNIFORMS, function="broken")
    vars(broken)["source"] = catalog.UNIFORMS.source.replace("\nuniforms(", "\nbroken(").replace(
        "round < 10", "round < 9"
    )
    monkeypatch.setattr(catalog, "UNIFORMS", broken)
    monkeypatch.setattr(catalog, "ALL", (broken,))


@pytest.mark.parametrize("backend_option", ["auto", "numpy", "cupy"])
def test_the_backend_never_changes_a_return_type(cupy, x, backend_option):
    with gpucop.config_context(backend=backend_option):
        on_host, on_gpu = gpucop.phi_square(x), gpucop.phi_square(cupy.asarray(x))
        assert isinstance(gpucop.pseudo_observations(cupy.asarray(x)), cupy.ndarray)
        assert isinstance(gpucop.jackknife(gpucop.phi, cupy.asarray(x)).replicates, np.ndarray)
    assert isinstance(on_host, np.float64)
    assert isinstance(on_gpu, cupy.ndarray)
    assert_allclose([on_host, float(on_gpu)], naive_phi_square(x), rtol=1e-10)


def test_a_frame_runs_on_the_gpu(launched, x):
    import pandas as pd

    with gpucop.config_context(backend="cupy"):
        result = gpucop.rolling(gpucop.phi_square, pd.DataFrame(x), window=39)
    assert launched["pair_sums<double, double, false>"] == 1
    assert_allclose(result.estimate, [naive_phi_square(x[:-1]), naive_phi_square(x[1:])])


@pytest.mark.parametrize("backend_option", ["numpy", "cupy"])
def test_a_users_function_sees_the_type_of_the_input(cupy, x, backend_option):
    def mean(batch, kind):
        assert isinstance(batch, kind)
        return batch.mean(axis=(-2, -1))

    with gpucop.config_context(backend=backend_option):
        on_host, on_gpu = (
            gpucop.bootstrap(mean, data, n_resamples=5, rng=0, kind=type(data)).replicates
            for data in (x, cupy.asarray(x))
        )
    assert_allclose(on_gpu, on_host, rtol=1e-12)


class Chosen(Exception):
    pass


def side_of(job, threads, monkeypatch):
    """Where `auto` sends the first step of a job that it prices above 10 ms."""

    def stop_at_a_large_job(cost):
        wins = gpu_wins(cost)
        if cost.work > 1e8:
            raise Chosen("GPU" if wins else "CPU")
        return False

    gpu_wins = race.gpu_wins
    with monkeypatch.context() as patch, gpucop.config_context(threads=threads):
        patch.setattr(race, "gpu_wins", stop_at_a_large_job)
        try:
            job()
        except Chosen as side:
            return side.args[0]
    return "CPU"


def with_gaps(x):
    return np.where(x < 0.02, np.nan, x)


@pytest.mark.parametrize(
    ("function", "shape", "threads", "side"),
    [
        (gpucop.independence_test, (62, 5), 128, "CPU"),
        (gpucop.independence_test, (62, 5), 1, "GPU"),
        (gpucop.independence_test, (500, 5), 16, "GPU"),
        (lambda x: gpucop.bootstrap(gpucop.phi_square, x), (2000, 5), 16, "GPU"),
        (lambda x: gpucop.bootstrap(gpucop.phi_square, x), (7000, 2), 2, "GPU"),
        (gpucop.phi_square, (300, 5), 1, "CPU"),
        # One sweep is one block, however long it is.
        (gpucop.phi_square, (10**6, 2), 1, "CPU"),
        (lambda x: gpucop.pairwise(x), (5000, 200), 2, "GPU"),
        # A t fit takes hundreds of launches, however few members share them.
        (lambda x: gpucop.fit_copula(x, "t"), (20, 500, 5), 4, "CPU"),
        (lambda x: gpucop.fit_copula(x, "t"), (2000, 500, 5), 4, "GPU"),
        # These work on the host whatever the engine.
        (lambda x: gpucop.pairwise(x, "spearman"), (5000, 500), 16, "CPU"),
        (lambda x: gpucop.pairwise(with_gaps(x), nan_policy="omit"), (1000, 40), 1, "CPU"),
        (lambda x: gpucop.rv_coefficient(x[:, :300], x[:, 300:]), (3000, 600), 1, "CPU"),
    ],
)
def test_auto_compares_the_times_of_both_sides(
    launched, monkeypatch, rng, function, shape, threads, side
):
    assert side_of(lambda: function(rng.random(shape)), threads, monkeypatch) == side


def test_a_job_that_the_gpu_wins_runs_there(launched, x, monkeypatch):
    expected = gpucop.bootstrap(gpucop.phi_square, x, n_resamples=20, rng=0).replicates
    assert not launched
    monkeypatch.setattr(race, "_CALL_SECONDS", 0)
    with gpucop.config_context(threads=1):
        found = gpucop.bootstrap(gpucop.phi_square, x, n_resamples=20, rng=0).replicates
    assert launched
    assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize(("is_cached", "jobs"), [(True, 4), (False, 24)])
def test_a_gpu_is_started_once_it_would_have_paid(fresh, monkeypatch, tmp_path, is_cached, jobs):
    """Each job would save just under a second, against 3 s to start and 20 s to compile."""
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    if is_cached:
        (tmp_path / "kernel.cubin").touch()
    with gpucop.config_context(threads=1):
        verdicts = [race.gpu_wins(Cost(1, 1e10)) for _ in range(jobs)]
    assert verdicts == [False] * (jobs - 1) + [True]
    assert not devices.is_started()


def test_a_kernel_is_checked_when_it_is_first_used(fresh, cupy, x, capsys):
    with gpucop.config_context(progress=True):
        for _ in range(2):
            gpucop.pseudo_observations(cupy.asarray(x))
    assert devices._trusted == {(0, catalog.SEARCH["double"])}
    said = capsys.readouterr().err
    assert said.count("starting GPU 0") == said.count("compiling and checking search") == 1


def test_an_old_cupy_is_not_used(fresh, cupy, x, monkeypatch):
    monkeypatch.setattr(cupy, "__version__", "14.0.1")
    with pytest.warns(RuntimeWarning, match="CuPy 14.0.1 can sort wrongly"):
        assert_allclose(float(gpucop.phi_square(cupy.asarray(x))), naive_phi_square(x))


def test_an_array_on_the_second_gpu_stays_there(cupy, x):
    if cupy.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("there is only one GPU")
    with cupy.cuda.Device(1):
        moved = cupy.asarray(x)
    value = gpucop.phi_square(moved)
    assert (value.device.id, cupy.cuda.Device().id) == (1, 0)
    assert_allclose(value.get(), naive_phi_square(x), rtol=1e-10)
    options = {"window": 38, "inference": gpucop.bootstrap, "n_resamples": 4, "rng": 0}
    found, expected = (gpucop.rolling(gpucop.phi, data, **options) for data in (moved, x))
    assert_allclose(found.standard_error, expected.standard_error, rtol=1e-9)
    with pytest.raises(ValueError, match="first is on GPU 1 and second is on GPU 0"):
        gpucop.compare(gpucop.phi_square, moved, cupy.asarray(x))


def test_host_and_device_arrays_do_not_mix(cupy, x):
    with pytest.raises(ValueError, match="first is on the CPU and second is on GPU 0"):
        gpucop.compare(gpucop.phi_square, x, cupy.asarray(x), paired=True)


def test_auto_leaves_a_faulty_device_alone_with_one_warning(faulty_device, cupy, x):
    with pytest.warns(RuntimeWarning, match="wrong answer in the check of broken") as caught:
        found = [gpucop.bootstrap(gpucop.phi, cupy.asarray(x), rng=0).replicates for _ in range(2)]
    assert len(caught) == 1
    assert isinstance(gpucop.phi(cupy.asarray(x)), cupy.ndarray)
    np.testing.assert_array_equal(found[0], gpucop.bootstrap(gpucop.phi, x, rng=0).replicates)


def test_asking_for_a_faulty_device_raises(faulty_device, x, capsys):
    with gpucop.config_context(backend="cupy"), pytest.raises(RuntimeError, match="wrong answer"):
        gpucop.bootstrap(gpucop.phi_square, x)
    assert tour.main() == 1
    assert "not used because GPU 0" in capsys.readouterr().out


def test_the_tour_finds_a_wrong_kernel(faulty_device, capsys, monkeypatch):
    monkeypatch.setattr(tour, "tour", lambda: None)
    assert tour.main() == 1
    assert "WRONG" in capsys.readouterr().out


def test_a_users_function_keeps_its_arrays_on_a_faulty_device(faulty_device, cupy, x):
    def mean(batch):
        assert isinstance(batch, cupy.ndarray)
        return batch.mean(axis=(-2, -1))

    with pytest.warns(RuntimeWarning, match="wrong answer"):
        found = gpucop.bootstrap(mean, cupy.asarray(x), n_resamples=5, rng=0).replicates
    expected = gpucop.bootstrap(lambda b: b.mean(axis=(-2, -1)), x, n_resamples=5, rng=0)
    assert_allclose(found, expected.replicates)


def test_a_forked_child_leaves_cuda_alone(cupy, x, monkeypatch):
    gpucop.phi_square(cupy.asarray(x))
    monkeypatch.setattr(devices, "_forked_with_cuda", False)
    devices._after_fork()
    with gpucop.config_context(backend="cupy"), pytest.raises(RuntimeError, match="'spawn'"):
        gpucop.phi_square(x)


@pytest.mark.parametrize("kernel", catalog.ALL, ids=lambda kernel: kernel.label)
def test_every_kernel_has_a_known_answer(launched, kernel):
    from gpucop._engines.cuda.known_answers import check

    assert check(kernel, 0).is_right
    assert launched[kernel.expression]


def test_the_tour_checks_and_times_the_gpu(cupy, capsys, monkeypatch):
    monkeypatch.setattr(tour.time_both, "__defaults__", (30, 5))
    assert tour.main() == 0
    output = capsys.readouterr().out
    assert "Backend: GPU 0" in output
    assert "WRONG" not in output
    assert all(text in output for text in ("pair_sums", "CPU/GPU", "auto chose"))
    assert len(re.findall(r"\d  CPU$", output, re.MULTILINE)) == 6


@pytest.mark.parametrize(("n", "d"), [(999, 2), (1000, 5), (300, 20), (200, 200)])
@pytest.mark.parametrize("correlation", [0.0, 0.5])
def test_the_documented_error_of_mixed_precision(cupy, rng, n, d, correlation):
    x = sample(rng, (n, d), False, correlation)
    exact = gpucop.phi_square(x)
    with gpucop.config_context(precision="mixed"):
        error = abs(float(gpucop.phi_square(cupy.asarray(x))) - exact)
    assert 0 < error < min(1e-6, 1e-3 * exact)
