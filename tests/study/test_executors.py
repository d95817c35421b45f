import contextlib
import functools
import importlib
import multiprocessing
import os
import platform
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import gpucop
from gpucop._study.chunks import Chunk
from gpucop._study.grid import Cell
from gpucop._study.workers import run_on_worker
from tests.optional import optional
from tests.samples import run_python
from tests.study.experiments import (
    dies_once,
    draws,
    fails_at_two,
    fails_beside_a_slow_cell,
    kills_at_forty,
    run,
    settings,
    sleeps,
)

assert_frame_equal = optional("pandas.testing").assert_frame_equal


def assert_settings_arrive(executor):
    with gpucop.config_context(memory=123_456, precision="mixed", threads=8):
        seen = run(settings, {}, n_repetitions=120, executor=executor).to_frame()
    assert seen[["memory", "is_mixed", "threads"]].drop_duplicates().to_numpy().tolist() == [
        [123_456, True, 1]
    ]
    return set(seen["pid"])


@pytest.mark.parametrize("workers", [1, 3])
def test_threads_give_the_same_numbers(workers):
    with ThreadPoolExecutor(workers) as pool, threadpool_limits(2):
        before = threadpool_info()
        assert_settings_arrive(pool)
        assert threadpool_info() == before
        assert_frame_equal(run(executor=pool).to_frame(), run().to_frame(), check_exact=True)


@pytest.mark.slow
def test_processes_give_the_same_numbers(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_frame_equal(run(executor=pool).to_frame(), run().to_frame(), check_exact=True)
        assert os.getpid() not in assert_settings_arrive(pool)
        with pytest.raises(RuntimeError, match=r"the cell \(\).*(pickle|local object)"):
            run(lambda size, rng: {}, {}, executor=pool)


def test_the_chunks_in_flight_are_bounded():
    class Counting(ThreadPoolExecutor):
        futures, most = (), 0

        def submit(self, *arguments):
            self.futures = [f for f in self.futures if not f.done()] + [super().submit(*arguments)]
            self.most = max(self.most, len(self.futures))
            return self.futures[-1]

    def slow(size, rng):
        time.sleep(0.002)
        return draws(size, rng)

    with Counting(2) as pool:
        run(slow, {}, n_repetitions=1000, executor=pool)
    assert 2 < pool.most <= 6


def test_a_failure_keeps_the_chunks_that_were_running(tmp_path):
    started, failed = threading.Event(), threading.Event()

    def experiment(size, rng, k):
        if k == 2:
            assert started.wait(60)
            failed.set()
        else:
            started.set()
            assert failed.wait(60)
            time.sleep(0.2)
        return fails_at_two(size, rng, k)

    options = {"n_repetitions": 10, "checkpoint": tmp_path, "name": "same"}
    with ThreadPoolExecutor(2) as pool, pytest.raises(RuntimeError, match=r"\(k=2\)"):
        run(experiment, {"k": [1, 2]}, executor=pool, **options)
    assert len(run(pytest.fail, {"k": [1]}, verify=False, **options).values("u")) == 10


def test_a_closed_executor_is_reported():
    with ThreadPoolExecutor(1) as pool:
        pass
    with pytest.raises(RuntimeError, match=r"executor was closed.*cell \(\).*after shutdown"):
        run(draws, {}, executor=pool)


@pytest.mark.slow
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="this is about glibc's allocator")
def test_a_worker_under_dasks_allocator_setting_reuses_its_memory():
    code = """
        import resource, concurrent.futures, numpy as np, gpucop
        def faults(size, rng):
            before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
            for _ in range(100):
                np.ones(2**17)
            return {"faults": [resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before]}
        for executor in (None, concurrent.futures.ThreadPoolExecutor(1)):
            result = gpucop.study(faults, {}, n_repetitions=1, chunk_size=1, executor=executor)
            print(result.values("faults")[0])
    """
    plain, on_worker = map(int, run_python(code, MALLOC_TRIM_THRESHOLD_="65536").split())
    assert on_worker < plain / 10


@pytest.fixture(scope="module")
def client():
    with cluster_on_loopback() as client:
        yield client


@contextlib.contextmanager
def cluster_on_loopback(n_workers=2, **options):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    web = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=n_workers, threads_per_worker=1, scheduler_kwargs=web, **local, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers_even_if_a_worker_is_killed(client, tmp_path):
    expected = run().to_frame()
    assert_frame_equal(run(executor=client).to_frame(), expected, check_exact=True)
    workers = assert_settings_arrive(client)
    assert workers == set(client.run(os.getpid).values())
    assert len(workers - {os.getpid()}) == 2

    marker = tmp_path / "killed"
    found = run(functools.partial(dies_once, marker), executor=client, checkpoint=tmp_path / "kept")
    assert int(marker.read_text()) in workers
    assert_frame_equal(found.to_frame(), expected, check_exact=True)

    with pytest.raises(RuntimeError, match=r"\(k=2\): ZeroDivisionError"):
        run(fails_at_two, {"k": [1, 2, 3]}, executor=client)
    assert run(lambda size, rng: {"one": [1] * size}, {}, executor=client).values("one").all()


@pytest.mark.slow
def test_short_chunks_share_a_dask_task_and_a_failure_among_them_loses_none(client, tmp_path):
    options = {"n_repetitions": 10, "checkpoint": tmp_path, "executor": client}
    grid = {"k": [*range(3, 100), 2]}
    with pytest.raises(RuntimeError, match=r"\(k=2\): ZeroDivisionError"):
        run(fails_at_two, grid, **options)
    assert list(tmp_path.rglob("*.npz"))
    grid["k"].pop()
    expected = run(fails_at_two, grid, n_repetitions=10).to_frame()
    assert_frame_equal(run(fails_at_two, grid, **options).to_frame(), expected, check_exact=True)


def test_a_task_hands_back_what_it_finished_before_a_failure():
    chunks = [Chunk(0, Cell({"k": k}), 0, 5) for k in (0, 1, 2, 3)]
    assert 1 <= len(run_on_worker(fails_at_two, chunks, {}).outputs) <= 2
    with pytest.raises(ZeroDivisionError):
        run_on_worker(fails_at_two, chunks[2:], {})


@pytest.mark.slow
def test_a_failure_on_dask_keeps_the_chunks_that_were_running(client, tmp_path):
    client.wait_for_workers(2)
    experiment = functools.partial(fails_beside_a_slow_cell, tmp_path / "started")
    options = {"n_repetitions": 10, "checkpoint": tmp_path / "kept", "executor": client}
    with pytest.raises(RuntimeError, match=r"\(k=2\): ZeroDivisionError"):
        run(experiment, {"k": [1, 2]}, **options)
    assert run(experiment, {"k": [1]}, **options).n_reused_chunks == 1


@pytest.mark.slow
def test_the_cell_that_kills_its_dask_worker_is_named(tmp_path):
    # Its defaults must be loaded first, or leaving the block below would delete them.
    import dask
    import distributed  # noqa: F401

    # By default Dask lets a task kill four workers, which only takes longer.
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):  # noqa: SIM117
        with cluster_on_loopback(silence_logs=60) as client:
            options = {"n_repetitions": 10, "checkpoint": tmp_path, "executor": client}
            with pytest.raises(
                RuntimeError, match=r"killed its worker in chunk 0 of the cell \(k=40\)"
            ):
                run(kills_at_forty, {"k": range(80)}, **options)
    assert (
        run(kills_at_forty, {"k": range(40)}, n_repetitions=10, checkpoint=tmp_path).n_reused_chunks
        > 20
    )


@pytest.mark.slow
@pytest.mark.parametrize("closed", ["cluster", "client"])
def test_a_dask_cluster_that_closes_is_not_blamed_on_the_experiment(tmp_path, closed):
    marker = tmp_path / "started"

    def close_when_running(client):
        deadline = time.monotonic() + 60
        while not marker.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        (client.cluster if closed == "cluster" else client).close()

    with cluster_on_loopback(silence_logs=60) as client, ThreadPoolExecutor(1) as pool:
        pool.submit(close_when_running, client)
        # First while it runs, and then when it is closed from the start.
        for _ in range(2):
            with pytest.raises(RuntimeError, match="closed") as caught:
                run(functools.partial(sleeps, marker), {}, n_repetitions=5000, executor=client)
            assert "experiment failed" not in str(caught.value)


@pytest.mark.slow
def test_a_process_pool_that_loses_a_worker_lists_the_cells_that_it_held():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:  # noqa: SIM117
        with pytest.raises(RuntimeError, match=r"A worker died .* cells .*\(k=40\)"):
            run(kills_at_forty, {"k": [39, 40, 41]}, n_repetitions=10, executor=pool)


def experiment_in_a_new_module(folder, monkeypatch):
    (folder / "only_here.py").write_text("def draw(size, rng): return {'u': rng.random(size)}")
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, "only_here", raising=False)
    return importlib.import_module("only_here").draw


@pytest.mark.slow
def test_a_module_that_workers_cannot_import_is_named(client, tmp_path, monkeypatch):
    client.wait_for_workers(2)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(os.getpid).result()
        experiment = experiment_in_a_new_module(tmp_path, monkeypatch)
        for executor in (client, pool):
            with pytest.raises(RuntimeError, match=r"worker cannot load.* named 'only_here'"):
                run(experiment, {}, executor=executor)
    client.upload_file(str(tmp_path / "only_here.py"))
    assert_frame_equal(
        run(experiment, {}, executor=client).to_frame(), run(experiment, {}).to_frame()
    )


@pytest.mark.slow
def test_dask_workers_without_gpucop_are_named():
    with cluster_on_loopback(1, silence_logs=60) as client:
        client.run(exec, "import sys; sys.modules['gpucop'] = None")
        with pytest.raises(RuntimeError, match=r"worker cannot load.* named 'gpucop'"):
            run(executor=client)


@pytest.mark.slow
def test_a_dask_cluster_without_a_worker_says_so_and_waits(monkeypatch):
    monkeypatch.setattr("gpucop._study.dispatch._WORKER_PATIENCE_SECONDS", 0.1)
    messages = []
    with cluster_on_loopback(0) as client, warnings.catch_warnings():

        def start_a_worker(message, *_):
            messages.append(str(message))
            client.cluster.scale(1)

        warnings.filterwarnings("always", "The Dask cluster")
        warnings.showwarning = start_a_worker
        found = run(executor=client)
    assert len(messages) == 1
    assert "has no worker" in messages[0]
    assert_frame_equal(found.to_frame(), run().to_frame(), check_exact=True)
