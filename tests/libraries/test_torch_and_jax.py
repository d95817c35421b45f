"""Every function on the real PyTorch and JAX, which `./run test-libraries` installs."""

import contextlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from harness.catalog import FUNCTIONS, assert_same
from tests.optional import optional
from tests.rules.marks import EXPECTED_WARNINGS, each
from tests.samples import sample

pytestmark = [pytest.mark.libraries, *EXPECTED_WARNINGS]


def tensor(dtype, **options):
    def make(x):
        torch = optional("torch")
        return torch.tensor(x, dtype=getattr(torch, dtype), **options)

    return make


def jax_array(dtype):
    return lambda x: optional("jax.numpy").asarray(x, dtype)


KINDS = {
    "torch": tensor("float64"),
    "torch with gradients": tensor("float32", requires_grad=True),
    "torch bfloat16": tensor("bfloat16", requires_grad=True),
    "jax": jax_array("float32"),
    "jax bfloat16": jax_array("bfloat16"),
    "jax in 64 bits": jax_array("float64"),
    "jax bfloat16 in 64 bits": jax_array("bfloat16"),
    "numpy bfloat16": lambda x: np.asarray(jax_array("bfloat16")(x)),
}


@pytest.fixture(params=KINDS)
def make(request):
    with contextlib.ExitStack() as stack:
        stack.enter_context(gpucop.config_context(backend="auto"))
        if "64 bits" in request.param:
            config = optional("jax").config
            config.update("jax_enable_x64", True)
            stack.callback(config.update, "jax_enable_x64", False)
        yield KINDS[request.param]


def exact_in_any_type(rng, shape):
    return np.round(16 * sample(rng, shape, ties=False)) / 16


@each()
@pytest.mark.parametrize("memory", [2**29, 12_000], ids=["whole", "in chunks"])
def test_every_function_gives_the_numbers_of_numpy(make, rng, function, memory):
    x = exact_in_any_type(rng, (9, 30, 3))
    if function is FUNCTIONS["independence_test, ks"]:
        # The Kolmogorov–Smirnov statistic refuses a budget that cannot hold one grid.
        memory = max(memory, 10**5)
    with gpucop.config_context(memory=memory):
        assert_same(function.numbers(make(x)), function.numbers(x))


def test_a_large_batch_is_ranked_and_keeps_the_type_of_a_small_one(make, rng):
    x = exact_in_any_type(rng, (3000, 100, 2))
    u = gpucop.pseudo_observations(make(x))
    assert type(u) is type(gpucop.pseudo_observations(make(x[0])))
    assert_array_equal(u, gpucop.pseudo_observations(x))


def test_missing_values_and_a_list_of_data_sets(make, rng):
    x = exact_in_any_type(rng, (2, 30, 3))
    assert_allclose(gpucop.kendall_tau([make(one) for one in x]), gpucop.kendall_tau(x))
    x[0, 3, 1] = np.nan
    for call in (gpucop.pseudo_observations, lambda x, **o: gpucop.pairwise(x, **o).statistic):
        assert_allclose(call(make(x[0]), nan_policy="omit"), call(x[0], nan_policy="omit"))


def test_points_and_matrices(make):
    matrix, points = np.array([[1, 0.5], [0.5, 1]]), np.array([[0.25, 0.5], [0.75, 0.125]])
    found, expected = gpucop.copulas.Gaussian(make(matrix)), gpucop.copulas.Gaussian(matrix)
    for method in ("cdf", "sf", "logpdf", "rosenblatt"):
        assert_allclose(getattr(found, method)(make(points)), getattr(expected, method)(points))


def test_a_users_functions_may_return_them(make, rng):
    def first_value(x):
        return make(np.array(x[:, 0, 0]))

    x = exact_in_any_type(rng, (30, 2))
    found = gpucop.bootstrap(first_value, make(x), n_resamples=9, rng=0)
    expected = gpucop.bootstrap(lambda x: x[:, 0, 0], x, n_resamples=9, rng=0)
    assert_array_equal(found.replicates, expected.replicates)
    study = gpucop.study(
        lambda size, rng: {"x": make(x[:, 0])}, {}, n_repetitions=30, chunk_size=30
    )
    assert_array_equal(study.values("x"), x[:, 0])
