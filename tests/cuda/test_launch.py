import threading
import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from gpucop._engines import Cost, engine_for
from gpucop._engines.cuda import catalog
from tests.samples import sample

pytestmark = pytest.mark.cuda


@pytest.fixture
def launch(cupy):
    from gpucop._engines.cuda import launch

    return launch


@pytest.mark.parametrize(
    ("position", "spoil", "error", "message"),
    [
        (0, lambda rows: rows.astype(np.int32), TypeError, "rows of count_rows .* int64"),
        (0, lambda rows: rows.get(), TypeError, "must be a CuPy array"),
        (0, lambda rows: rows.T, ValueError, "C-contiguous"),
        (3, float, TypeError, "size of count_rows must be a scalar of int32"),
        (4, lambda n: np.int64(2**31), OverflowError, "out of bounds for int32"),
    ],
)
def test_bad_arguments_never_reach_the_device(cupy, launch, position, spoil, error, message):
    arguments = [cupy.zeros((2, 3), cupy.int64), cupy.zeros((2, 4), cupy.int32), 2, 3, 4]
    arguments[position] = spoil(arguments[position])
    with pytest.raises(error, match=message):
        launch.Launcher(lambda kernel: None).run(catalog.COUNT_ROWS, 1, *arguments)


def test_an_empty_grid_runs_nothing(cupy, launch):
    counts = cupy.zeros((2, 4), cupy.int32)
    launch.Launcher(lambda kernel: None).run(
        catalog.COUNT_ROWS, 0, cupy.zeros((2, 3), cupy.int64), counts, 2, 3, 4
    )
    assert not counts.get().any()


def test_long_work_is_cut_into_short_launches(emulated, cupy, launch, rng, monkeypatch):
    monkeypatch.setattr(launch, "LAUNCH_WORK_PER_MULTIPROCESSOR", 1)
    x = sample(rng, (3, 200, 3), ties=True)
    gpucop.phi_square(cupy.asarray(x))
    emulated.counts.clear()
    assert_allclose(gpucop.phi_square(cupy.asarray(x)).get(), gpucop.phi_square(x), rtol=1e-10)
    assert emulated.counts["pair_sums<double, double, false>"] == 3
    assert not emulated.counts["waits for the whole device"]


def test_copies_and_launches_do_not_grow_with_the_replicates(emulated, cupy, rng):
    x = cupy.asarray(sample(rng, (40, 3), ties=False))
    counts = []
    for n_resamples in (20, 20, 200):
        emulated.counts.clear()
        gpucop.bootstrap(gpucop.phi_square, x, n_resamples=n_resamples, block_length=4, rng=0)
        counts.append(dict(emulated.counts))
    assert counts[1] == counts[2]
    assert counts[2]["uniforms"] == counts[2]["count_rows"] == 1
    # Two of these are the glances at the data, for a row counter and for a time series.
    assert counts[2]["to host"] <= 6
    assert "to device" not in counts[2]


def counts_of(emulated, job):
    job()
    emulated.counts.clear()
    job()
    return dict(emulated.counts)


TESTS = {
    "permutations": lambda x: gpucop.independence_test(x, n_resamples=19, rng=0),
    "groups": lambda x: gpucop.independence_test(x, groups=[[0, 1], [2]], n_resamples=19, rng=0),
    "shifts": lambda x: gpucop.independence_test(x, n_resamples=19, rng=0, time_series=True),
    "weighted": lambda x: gpucop.weighted_independence_test(x, n_resamples=19, rng=0),
    "scores": lambda x: gpucop.rank_score_test(x, n_resamples=19, rng=0),
    "pairwise": gpucop.pairwise,
}


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("name", TESTS)
def test_copies_and_launches_do_not_grow_with_the_members(emulated, cupy, rng, name, ties):
    x = cupy.asarray(sample(rng, (36, 18, 3), ties))
    with warnings.catch_warnings(action="ignore"):
        few, many = (counts_of(emulated, partial(TESTS[name], own)) for own in (x[:9], x))
    assert few == many


@pytest.mark.parametrize("name", ["permutations", "weighted"])
def test_a_batch_that_is_sampled_on_the_device_stays_there(emulated, name):
    """Of the bytes that reach the host, none follow the number of rows."""

    def downloaded(n):
        x = gpucop.copulas.Clayton(2.0, dim=3).sample(n, 40, rng=0, device="cuda")
        TESTS[name](x)
        before = emulated.downloaded_bytes
        TESTS[name](x)
        return emulated.downloaded_bytes - before

    # From 20 rows on, the check for a series would read eight members.
    assert downloaded(19) == downloaded(9)


def test_work_goes_to_the_callers_stream(emulated, cupy, rng):
    x = sample(rng, (40, 3), ties=True)
    with cupy.cuda.Stream(non_blocking=True), gpucop.config_context(memory=20_000):
        counts = counts_of(emulated, partial(TESTS["permutations"], cupy.asarray(x)))
    assert counts["launches on a stream"] == counts["launches"]
    assert "waits for the whole device" not in counts


def test_host_steps_keep_their_threads(cupy):
    meeting = threading.Barrier(2, timeout=60)
    with gpucop.config_context(backend="cupy", threads=2):
        engine = engine_for(np.empty(0))
        assert sorted(engine.map_on_host(lambda _: meeting.wait(), 2, Cost(1, 1e9))) == [0, 1]
