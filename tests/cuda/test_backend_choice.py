import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from gpucop import __main__ as tour
from gpucop._engines import select
from gpucop._engines.cuda import catalog, devices
from tests.naive.phi_square import phi_square as naive_phi_square
from tests.samples import sample

pytestmark = pytest.mark.cuda


@pytest.fixture
def x(rng):
    return sample(rng, (40, 3), ties=False)


@pytest.fixture
def faulty_device(cupy, monkeypatch):
    """A device whose random numbers are wrong."""
    broken = dataclasses.replace(catalog.UNIFORMS, function="broken")
    vars(broken)["source"] = catalog.UNIFORMS.source.replace("\nuniforms(", "\nbroken(").replace(
        "round < 10", "round < 9"
    )
    monkeypatch.setattr(catalog, "UNIFORMS", broken)
    monkeypatch.setattr(devices, "_examined", {})
    monkeypatch.setattr(devices, "_warned", set())


@pytest.mark.parametrize("backend_option", ["auto", "numpy", "cupy"])
def test_the_backend_never_changes_a_return_type(cupy, x, backend_option):
    with gpucop.config_context(backend=backend_option):
        on_host, on_gpu = gpucop.phi_square(x), gpucop.phi_square(cupy.asarray(x))
        assert isinstance(gpucop.pseudo_observations(cupy.asarray(x)), cupy.ndarray)
        assert isinstance(gpucop.jackknife(gpucop.phi, cupy.asarray(x)).replicates, np.ndarray)
    assert isinstance(on_host, np.float64)
    assert isinstance(on_gpu, cupy.ndarray)
    assert_allclose([on_host, float(on_gpu)], naive_phi_square(x), rtol=1e-10)


def test_a_frame_runs_on_the_gpu(emulated, x):
    import pandas as pd

    with gpucop.config_context(backend="cupy"):
        result = gpucop.rolling(gpucop.phi_square, pd.DataFrame(x), window=39)
    assert emulated.counts["pair_sums<double, double, false>"] == 1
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


def test_auto_sends_only_large_host_jobs_to_the_gpu(emulated, x, monkeypatch):
    gpucop.phi_square(x)
    # A small data set's shortcut would not look at a limit lowered this far.
    monkeypatch.setattr("gpucop._measures.evaluate.shortcuts", lambda: None)
    gpucop.phi_square(x)
    assert not emulated.counts
    monkeypatch.setattr(select, "GPU_WORTHY_WORK", 1000)
    assert isinstance(gpucop.phi_square(x), np.float64)
    assert emulated.counts["launches"]


def test_an_array_on_the_second_gpu_stays_there(emulated, cupy, x):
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
    with pytest.raises(ValueError, match="first is on the host and second is on GPU 0"):
        gpucop.compare(gpucop.phi_square, x, cupy.asarray(x), paired=True)


def test_auto_leaves_a_faulty_device_alone_with_one_warning(faulty_device, cupy, x):
    with pytest.warns(RuntimeWarning, match="wrong answer in the check of: uniforms") as caught:
        found = [gpucop.bootstrap(gpucop.phi, cupy.asarray(x), rng=0).replicates for _ in range(2)]
    assert len(caught) == 1
    assert isinstance(gpucop.phi(cupy.asarray(x)), cupy.ndarray)
    np.testing.assert_array_equal(found[0], gpucop.bootstrap(gpucop.phi, x, rng=0).replicates)


def test_asking_for_a_faulty_device_raises(faulty_device, x, capsys):
    with gpucop.config_context(backend="cupy"), pytest.raises(RuntimeError, match="wrong answer"):
        gpucop.phi_square(x)
    assert tour.main() == 1
    assert "not used because GPU 0" in capsys.readouterr().out


def test_a_forked_child_leaves_cuda_alone(cupy, x, monkeypatch):
    gpucop.phi_square(cupy.asarray(x))
    monkeypatch.setattr(devices, "_forked_with_cuda", False)
    devices._after_fork()
    with gpucop.config_context(backend="cupy"), pytest.raises(RuntimeError, match="'spawn'"):
        gpucop.phi_square(x)


def test_the_known_answers_run_every_kernel(emulated):
    from gpucop._engines.cuda.known_answers import failed_checks

    assert failed_checks(0) == []
    assert {kernel.expression for kernel in catalog.ALL} <= set(emulated.counts)


def test_the_tour_checks_and_times_the_gpu(cupy, capsys, monkeypatch):
    monkeypatch.setattr(tour.time_both, "__defaults__", (70, 5))
    assert tour.main() == 0
    output = capsys.readouterr().out
    assert "Backend: GPU 0" in output
    assert "WRONG" not in output
    assert all(text in output for text in ("pair sums", "CPU, double", "GPU, double", "GPU, mixed"))


@pytest.mark.parametrize(("n", "d"), [(1000, 2), (1000, 5), (300, 20), (200, 200)])
@pytest.mark.parametrize("correlation", [0.0, 0.5])
def test_the_documented_error_of_mixed_precision(cupy, rng, n, d, correlation):
    x = sample(rng, (n, d), False, correlation)
    exact = gpucop.phi_square(x)
    with gpucop.config_context(precision="mixed"):
        error = abs(float(gpucop.phi_square(cupy.asarray(x))) - exact)
    assert 0 < error < min(1e-6, 1e-3 * exact)
