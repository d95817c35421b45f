"""Every public function on a second GPU, and on one that runs out of memory."""

import pytest

import gpucop
from harness.catalog import assert_same
from tests.rules.marks import EXPECTED_WARNINGS, each
from tests.samples import sample

pytestmark = [pytest.mark.cuda, *EXPECTED_WARNINGS]


@each()
def test_an_array_on_the_second_gpu(cupy, rng, function):
    if cupy.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("there is only one GPU")
    x = sample(rng, (40, 3), ties=True)
    with cupy.cuda.Device(1):
        moved = cupy.asarray(x)
    result = function.call(moved)
    assert cupy.cuda.Device().id == 0
    assert not isinstance(result, cupy.ndarray) or result.device.id == 1
    assert_same(function.numbers(moved), function.numbers(x))


@each()
def test_a_device_that_runs_out_of_memory_midway(cupy, rng, function):
    """After its first few arrays, it has no room for any half as large as the job's largest."""
    x = sample(rng, (8, 20, 3), ties=False)
    allocate, sizes, refused = cupy.get_default_memory_pool().malloc, [], []

    def run(limit):
        def allocator(size):
            sizes.append(size)
            if size > limit and len(sizes) > 2:
                refused.append(size)
                raise cupy.cuda.memory.OutOfMemoryError(size, 0)
            return allocate(size)

        sizes.clear()
        with gpucop.config_context(backend="cupy"), cupy.cuda.using_allocator(allocator):
            return function.numbers(x)

    # A kernel's first use checks it, on arrays that may be larger than any of the job's.
    run(2**62)
    expected = run(2**62)
    assert_same(run(max(sizes, default=0) // 2), expected)
    # The baselines that work on values may run on the host.
    assert refused or not function.of_ranks
