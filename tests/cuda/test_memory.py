"""A device that is short of memory, and what a call leaves on it."""

import gc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from gpucop._engines.cuda import devices, race
from harness.catalog import assert_same
from tests.rules.marks import EXPECTED_WARNINGS, each
from tests.samples import sample

pytestmark = [pytest.mark.cuda, *EXPECTED_WARNINGS]


@pytest.fixture
def eager(cupy, monkeypatch):
    """`auto` sends every job that it prices to the GPU."""
    monkeypatch.setattr(race, "gpu_wins", lambda job: True)


@pytest.fixture
def refused(eager, cupy):
    """The sizes of the arrays that a device with room for a few numbers only has refused."""
    sizes, allocate = [], cupy.cuda.get_allocator()

    def allocator(size):
        if size > 500:
            sizes.append(size)
            raise cupy.cuda.memory.OutOfMemoryError(size, 0)
        return allocate(size)

    with cupy.cuda.using_allocator(allocator):
        yield sizes


def test_a_full_device_gets_smaller_chunks(emulated, cupy, rng, monkeypatch):
    x = sample(rng, (60, 3), ties=True)
    expected = gpucop.bootstrap(gpucop.phi_square, cupy.asarray(x), n_resamples=40, rng=0)
    monkeypatch.setattr(emulated, "memory_limit", emulated.allocated + 100_000)
    with gpucop.config_context(backend="cupy"):
        found = gpucop.bootstrap(gpucop.phi_square, x, n_resamples=40, rng=0)
    assert emulated.counts["out of memory"] > 0
    assert_allclose(found.replicates, expected.replicates, rtol=1e-10)


def test_a_sort_without_room_gets_smaller_chunks(emulated, cupy, rng, monkeypatch):
    x = sample(rng, (16, 100, 2), ties=True)
    with gpucop.config_context(backend="cupy"):
        expected = gpucop.pseudo_observations(x)
        monkeypatch.setattr(emulated, "memory_limit", emulated.allocated + 4 * x.nbytes)
        assert_array_equal(gpucop.pseudo_observations(x), expected)
    assert emulated.counts["no room to sort"] > 0


@each()
def test_auto_falls_back_to_the_cpu(refused, rng, function):
    x = sample(rng, (2, 30, 3), ties=True)
    found = function.numbers(x)
    with gpucop.config_context(backend="numpy"):
        assert_same(found, function.numbers(x))


def test_sampling_falls_back_and_cupy_does_not(refused):
    model = gpucop.copulas.Clayton(2.0)
    found = model.sample(100, rng=0)
    assert refused
    with gpucop.config_context(backend="numpy"):
        assert_array_equal(found, model.sample(100, rng=0))
    with gpucop.config_context(backend="cupy"), pytest.raises(MemoryError):
        model.sample(100, rng=0)


def fail_to_load_kernels(cupy, monkeypatch, status):
    def load(kernel, device):
        raise cupy.cuda.driver.CUDADriverError(status)

    # CuPy asks the driver for the words of an error, and the emulator has none.
    monkeypatch.setattr(
        cupy.cuda.driver.CUDADriverError,
        "__init__",
        lambda self, status: setattr(self, "status", status),
    )
    monkeypatch.setattr("gpucop._engines.cuda.launch._load", load)


@pytest.mark.parametrize("is_checked", [False, True], ids=["in its check", "later"])
def test_a_card_too_full_to_load_a_kernel_is_out_of_memory(
    eager, cupy, rng, monkeypatch, is_checked
):
    x = sample(rng, (2, 30, 3), ties=False)
    expected = gpucop.phi_square(x)
    monkeypatch.setattr(devices, "_faults", {})
    monkeypatch.setattr(devices, "_trusted", set(devices._trusted) if is_checked else set())
    fail_to_load_kernels(cupy, monkeypatch, status=2)
    assert_allclose(gpucop.phi_square(x), expected, rtol=1e-10)
    with gpucop.config_context(backend="cupy"), pytest.raises(MemoryError, match="free memory"):
        gpucop.phi_square(x)
    assert not devices._faults


def test_another_error_of_the_driver_is_not_taken_for_a_full_card(eager, cupy, rng, monkeypatch):
    x = sample(rng, (2, 30, 3), ties=False)
    gpucop.phi_square(x)
    fail_to_load_kernels(cupy, monkeypatch, status=700)
    with pytest.raises(cupy.cuda.driver.CUDADriverError):
        gpucop.phi_square(x)


@each()
def test_no_array_on_the_device_outlives_a_call(emulated, cupy, rng, function):
    """A later call could read such an array on another stream, before it has been written."""
    x = cupy.asarray(sample(rng, (2, 43, 3), ties=False))
    function.call(x[:, :41])
    gc.collect()
    before = emulated.allocated
    function.call(x)
    gc.collect()
    assert emulated.allocated == before


def test_a_comparison_that_leaves_the_gpu_midway_subtracts_once(eager, rng, monkeypatch):
    from gpucop._engines.cuda.engine import CudaEngine

    first, second = sample(rng, (2, 3, 30, 3), ties=False)
    options = {"n_resamples": 9, "rng": 0}
    with gpucop.config_context(backend="numpy"):
        expected = gpucop.compare(gpucop.phi_square, first, second, **options)
    ranked, rank = [], CudaEngine.rank

    def rank_all_but_the_last_member(engine, keys):
        ranked.append(np.array_equal(keys.get(), second[-1:]))
        if ranked[-1]:
            raise MemoryError
        return rank(engine, keys)

    monkeypatch.setattr(CudaEngine, "rank", rank_all_but_the_last_member)
    with gpucop.config_context(memory=1000):
        found = gpucop.compare(gpucop.phi_square, first, second, **options)
    assert any(ranked)
    assert_allclose(found.replicates, expected.replicates, atol=1e-12)


JOBS = {
    "bootstrap": lambda x: gpucop.bootstrap(gpucop.phi_square, x[0], n_resamples=300, rng=0),
    "permutations": lambda x: gpucop.independence_test(x[:3], n_resamples=199, rng=0),
    "weighted": lambda x: gpucop.weighted_independence_test(x[0], n_resamples=299, rng=0),
    "scores": lambda x: gpucop.rank_score_test(x[0], n_resamples=299, rng=0),
    "a batch of tests": lambda x: gpucop.independence_test(x, n_resamples=9, rng=0),
    "a batch of values": gpucop.phi_square,
    "vector_rho": lambda x: gpucop.vector_rho(x[..., :2], x[..., 2:]),
    "pairwise": lambda x: gpucop.pairwise(np.hstack(x[:8]), "hoeffding"),
    "samples": lambda x: gpucop.copulas.Gumbel(2.0, dim=3).sample(60, 200, rng=0),
}


@pytest.mark.parametrize("name", JOBS)
def test_a_job_keeps_to_the_budget_and_leaves_nothing(emulated, rng, monkeypatch, name):
    x, budget = sample(rng, (200, 60, 3), ties=True), 2**19
    with gpucop.config_context(backend="cupy", memory=budget):
        JOBS[name](x)
        gc.collect()
        before = emulated.allocated
        monkeypatch.setattr(emulated, "memory_limit", before + budget)
        gc.disable()
        try:
            JOBS[name](x)
            assert emulated.allocated == before
        finally:
            gc.enable()
    assert not emulated.counts["out of memory"] + emulated.counts["no room to sort"]
