"""Arrays of other libraries that lie in the host's memory."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from gpucop._engines import cpu_engine, engine_for
from harness.catalog import assert_same
from tests.optional import optional
from tests.rules.marks import EXPECTED_WARNINGS, each
from tests.samples import sample

xp = optional("array_api_strict")

pytestmark = EXPECTED_WARNINGS


@pytest.fixture(autouse=True)
def _by_default():
    with gpucop.config_context(backend="auto"):
        yield


def test_they_get_the_tuned_engine_and_keep_their_type(rng):
    x = sample(rng, (30, 3), ties=True)
    assert type(engine_for(xp.asarray(x))) is type(cpu_engine())
    value = gpucop.phi_square(xp.asarray(x))
    assert value.__array_namespace__() is xp
    assert_allclose(float(value), gpucop.phi_square(x), rtol=1e-12)


@each()
def test_every_function_takes_them(rng, function):
    x = sample(rng, (2, 40, 3), ties=False)
    assert_same(function.numbers(xp.asarray(x)), function.numbers(x))


def test_an_object_that_offers_dlpack_alone(rng):
    x = rng.random((30, 3))

    class Holder:
        __dlpack__, __dlpack_device__ = x.__dlpack__, x.__dlpack_device__

    assert isinstance(gpucop.phi_square(Holder()), np.float64)
    assert gpucop.phi_square(Holder()) == gpucop.phi_square(x)
