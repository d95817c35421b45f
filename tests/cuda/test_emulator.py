"""The emulator runs correct kernels correctly, and catches each kind of mistake."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from harness.emulator import KernelFaultError
from tests.samples import run_python

pytestmark = pytest.mark.cuda
SOURCE = (Path(__file__).parent / "mistakes.cu").read_text()


def reverse(cupy, mistake, data=None, scale=None):
    name = f"reverse<{mistake}>"
    kernel = cupy.RawModule(code=SOURCE, name_expressions=[name]).get_function(name)
    data = cupy.arange(100, dtype=cupy.float32) if data is None else data
    kernel((1,), (128,), (data, np.int32(100), np.float32(2) if scale is None else scale))
    return data.get()


def test_a_correct_kernel_runs(cupy):
    assert_array_equal(reverse(cupy, "NONE"), 2 * np.arange(100)[::-1])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("NO_BARRIER_BEFORE_READ", "shared memory race"),
        ("NO_BARRIER_BEFORE_WRITE", "shared memory race"),
        ("BARRIER_IN_GUARD", "divergent barrier"),
        ("GLOBAL_OVERRUN", "global memory access out of bounds"),
        ("SHARED_OVERRUN", "shared memory access out of bounds"),
        ("UNINITIALISED", "uninitialised shared memory"),
    ],
)
def test_mistakes_in_a_kernel_are_caught(emulated, cupy, mistake, message):
    with pytest.raises(KernelFaultError, match=message):
        reverse(cupy, mistake)


def test_wrong_argument_types_are_caught(emulated, cupy):
    with pytest.raises(KernelFaultError, match="2 is float, not a scalar of float64"):
        reverse(cupy, "NONE", scale=1.5)
    with pytest.raises(KernelFaultError, match=r"0 is float\*, not an array of float64"):
        reverse(cupy, "NONE", data=cupy.arange(100.0))
    with pytest.raises(KernelFaultError, match="not C-contiguous"):
        reverse(cupy, "NONE", data=cupy.arange(200, dtype=cupy.float32)[::2])


def test_an_array_on_another_device_is_caught(emulated, cupy):
    with cupy.cuda.Device(1):
        data = cupy.asarray(np.arange(100, dtype=np.float32))
    with pytest.raises(KernelFaultError, match="another device"):
        reverse(cupy, "NONE", data=data)


def test_float32_flushes_to_zero(cupy):
    assert not reverse(cupy, "NONE", cupy.full(100, 1e-30, cupy.float32), np.float32(1e-10)).any()


def test_ordinary_cupy_code_runs(cupy, rng):
    x = rng.random((3, 700))
    found = cupy.log(cupy.sort(cupy.asarray(x), axis=1)).cumsum(axis=1).max(axis=0)
    assert_allclose(found.get(), np.log(np.sort(x, axis=1)).cumsum(axis=1).max(axis=0), rtol=1e-13)


def test_the_context_switch_for_other_processors(emulated):
    run_python(
        """
        from harness import emulator
        emulator.install()
        import cupy
        from tests.cuda.test_emulator import reverse
        assert reverse(cupy, "NONE")[0] == 198
        """,
        cwd=Path(__file__).parents[2],
        GPUCOP_EMULATOR_UCONTEXT="1",
    )
