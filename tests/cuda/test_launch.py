import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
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
        launch.launch(catalog.COUNT_ROWS, 1, *arguments)


def test_an_empty_grid_runs_nothing(cupy, launch):
    counts = cupy.zeros((2, 4), cupy.int32)
    launch.launch(catalog.COUNT_ROWS, 0, cupy.zeros((2, 3), cupy.int64), counts, 2, 3, 4)
    assert not counts.get().any()


def test_long_work_is_cut_into_short_launches(emulated, cupy, launch, rng, monkeypatch):
    monkeypatch.setattr(launch, "LAUNCH_WORK_PER_MULTIPROCESSOR", 1)
    x = sample(rng, (3, 200, 3), ties=True)
    assert_allclose(gpucop.phi_square(cupy.asarray(x)).get(), gpucop.phi_square(x), rtol=1e-10)
    assert emulated.counts["pair_sums<double, double, false>"] == 3


def test_copies_and_launches_do_not_grow_with_the_replicates(emulated, cupy, rng):
    x = cupy.asarray(sample(rng, (40, 3), ties=False))
    counts = []
    for n_resamples in (20, 20, 200):
        emulated.counts.clear()
        gpucop.bootstrap(gpucop.phi_square, x, n_resamples=n_resamples, block_length=4, rng=0)
        counts.append(dict(emulated.counts))
    assert counts[1] == counts[2]
    assert counts[2]["uniforms"] == counts[2]["rank_resamples"] == 1
    # Two of these are the glances at the data, for a row counter and for a time series.
    assert counts[2]["to host"] <= 6
    assert "to device" not in counts[2]


def test_a_full_device_gets_smaller_chunks(emulated, cupy, rng, monkeypatch):
    x = sample(rng, (60, 3), ties=True)
    expected = gpucop.bootstrap(gpucop.phi_square, x, n_resamples=40, rng=0).replicates
    monkeypatch.setattr(emulated, "memory_limit", emulated.allocated + 150_000)
    found = gpucop.bootstrap(gpucop.phi_square, cupy.asarray(x), n_resamples=40, rng=0).replicates
    assert emulated.counts["out of memory"] > 0
    assert_allclose(found, expected, rtol=1e-10)
