"""What CUDA users hold: other libraries' arrays, and types that a GPU handles badly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from gpucop._core.convert import convert
from gpucop._engines.cuda import race
from harness.catalog import assert_same
from tests.rules.marks import EXPECTED_WARNINGS, each
from tests.samples import sample

pytestmark = [pytest.mark.cuda, *EXPECTED_WARNINGS]


class ByInterface:
    """As Numba's device arrays are."""

    def __init__(self, array):
        self.array = array

    @property
    def __cuda_array_interface__(self):
        return self.array.__cuda_array_interface__


class ByDlpack:
    def __init__(self, array):
        self.array = array

    def __dlpack__(self, **options):
        return self.array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()


class WithGradients(ByDlpack):
    """As a PyTorch tensor in a graph is."""

    requires_grad = True

    def __dlpack__(self, **options):
        raise BufferError("Can't export tensors that require gradient")

    def detach(self):
        return ByDlpack(self.array)


class OfFloat32Namespace(ByDlpack):
    """As JAX's arrays are by default."""

    def __array_namespace__(self):
        return object()


@pytest.mark.parametrize("holder", [ByInterface, ByDlpack, WithGradients, OfFloat32Namespace])
def test_another_librarys_array_is_read_where_it_lies(cupy, rng, holder):
    x = sample(rng, (30, 3), ties=True)
    held = holder(cupy.asarray(x))
    assert convert("x", held).values.data.ptr == held.array.data.ptr
    value, u = gpucop.phi_square(held), gpucop.pseudo_observations(held)
    assert isinstance(u, np.ndarray if holder is OfFloat32Namespace else cupy.ndarray)
    assert isinstance(value, np.float64 if holder is OfFloat32Namespace else cupy.ndarray)
    assert_allclose(float(value), gpucop.phi_square(x), rtol=1e-10)
    assert_allclose(cupy.asnumpy(u), gpucop.pseudo_observations(x))


@each()
def test_every_function_takes_dlpack(cupy, rng, function):
    class Sliced(ByDlpack):
        def __getitem__(self, index):
            return Sliced(self.array[index])

        def __getattr__(self, name):
            return {"shape": self.array.shape, "ndim": self.array.ndim}.get(
                name
            ) or object.__getattribute__(self, name)

    x = sample(rng, (30, 3), ties=False)
    assert_same(function.numbers(Sliced(cupy.asarray(x))), function.numbers(x))


@pytest.mark.parametrize("place", ["host", "device"])
def test_the_smallest_float32_values_do_not_tie(cupy, rng, place):
    x = (rng.normal(size=(40, 3)) * [1e-41, 1, 1e-38]).astype(np.float32)
    exact, given = x.astype(np.float64), x if place == "host" else cupy.asarray(x)
    calls = (gpucop.pseudo_observations, lambda x: gpucop.distance_correlation(x[:, 0], x[:, 1]))
    for call in calls:
        with gpucop.config_context(backend="cupy"):
            found = cupy.asnumpy(call(given))
        assert_allclose(found, call(exact), rtol=1e-10)


@pytest.mark.parametrize("dtype", [np.int64, np.uint64])
def test_large_integers_keep_their_order(cupy, dtype):
    top = np.iinfo(dtype).max
    x = np.array([top, 3, top - 2, top - 1, np.iinfo(dtype).min], dtype)
    assert_array_equal(gpucop.pseudo_observations(cupy.asarray(x)).get() * 6, [5, 2, 3, 4, 1])


@pytest.mark.skipif(np.dtype(np.longdouble).itemsize == 8, reason="long double is double here")
@pytest.mark.parametrize("backend_option", ["auto", "cupy"])
@each()
def test_long_doubles_are_ranked_on_the_cpu(cupy, rng, monkeypatch, function, backend_option):
    monkeypatch.setattr(race, "gpu_wins", lambda job: True)
    x = sample(rng, (2, 20, 3), ties=False).astype(np.longdouble)
    with gpucop.config_context(backend=backend_option):
        found = function.numbers(x)
    with gpucop.config_context(backend="numpy"):
        assert_same(found, function.numbers(x))


@pytest.mark.parametrize(("drawn", "reused"), [("cupy", "numpy"), ("numpy", "cupy")])
def test_a_null_table_serves_on_either_side_in_mixed_precision(cupy, rng, drawn, reused):
    first, second = sample(rng, (2, 12, 3), ties=False)
    with gpucop.config_context(backend=drawn, precision="mixed"):
        null = gpucop.independence_test(first, n_resamples=199, rng=0).null
    with gpucop.config_context(backend=reused, precision="mixed"):
        found = gpucop.independence_test(second, null=null)
    expected = gpucop.independence_test(second, n_resamples=199, rng=0)
    assert_array_equal(found.subset_pvalues, expected.subset_pvalues)


@each()
def test_no_call_goes_through_cub(cupy, rng, function):
    """CuPy uses CUB by default, and the emulator cannot run it. Every reduction allocates."""
    core, seen, allocate = cupy._core, [], cupy.cuda.get_allocator()
    x = cupy.asarray(sample(rng, (2, 40, 3), ties=True))

    def settings():
        return core.get_routine_accelerators(), core.get_reduction_accelerators()

    def use(routines, reductions):
        core.set_routine_accelerators(routines)
        core.set_reduction_accelerators(reductions)

    def watching_allocator(size):
        seen.append(any(settings()))
        return allocate(size)

    original = settings()
    use(["cub"], ["cub"])
    try:
        with cupy.cuda.using_allocator(watching_allocator):
            function.call(x)
        assert all(settings())
    finally:
        use(*original)
    assert seen
    assert not any(seen)
