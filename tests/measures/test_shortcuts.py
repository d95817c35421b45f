"""One small array takes a shortcut. It must give what a batch gives, errors and warnings too."""

import functools
import warnings
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpucop
from tests.optional import optional
from tests.samples import allow_tied_vectors, sample

pd = optional("pandas")
pl = optional("polars")

pytestmark = allow_tied_vectors

MEASURES = {
    "pseudo_observations": gpucop.pseudo_observations,
    "phi_square": gpucop.phi_square,
    "phi": gpucop.phi,
    "plugin": functools.partial(gpucop.phi_square, estimator="plugin"),
    "tau": lambda x, **options: gpucop.vector_tau(x[..., :1], x[..., 1:], **options),
    "rho": lambda x, **options: gpucop.vector_rho(x[..., 1:], x[..., :1], **options),
    "upper": lambda x, **options: gpucop.vector_rho(
        x[..., ::2], x[..., 1::2], kind="upper", **options
    ),
}
each_measure = pytest.mark.parametrize("measure", MEASURES.values(), ids=list(MEASURES))


def outcome(measure, x, **options):
    """The value or the error, and the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            value = measure(x, **options)
        except (TypeError, ValueError) as error:
            value = str(error)
    return value, [str(warning.message) for warning in caught]


def check_against_the_long_way(measure, x, **options):
    value, warned = outcome(measure, x, **options)
    with mock.patch("gpucop._measures.evaluate.shortcuts", return_value=None):
        expected, due = outcome(measure, x, **options)
    assert type(value) is type(expected)
    assert_array_equal(value, expected, strict=True)
    assert warned == due


@each_measure
@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("d", [2, 3, 6])
def test_the_same_bits_as_in_a_batch(rng, measure, d, ties):
    for n in (*range(8, 36), 63, 64, 65, 100, 295, 296, 418, 419, 511, 512, 513):
        x = sample(rng, (2, n, d), ties, correlation=0.7)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            assert_array_equal([measure(member) for member in x], measure(x))


@each_measure
def test_the_shortcut_is_taken_unless_another_engine_is_asked_for(rng, monkeypatch, measure):
    def refuse(*_):
        raise NotImplementedError

    x = sample(rng, (100, 2), ties=False)
    expected = measure(x[None])[0]
    monkeypatch.setattr("gpucop._engines.cpu.engine.CpuEngine.rank", refuse)
    assert_array_equal(measure(x), expected)
    monkeypatch.setattr("gpucop._engines.interface.Engine.rank", refuse)
    with gpucop.config_context(engine="portable"), pytest.raises(NotImplementedError):
        measure(x)


@pytest.mark.parametrize(
    "container",
    [pd.DataFrame, pl.DataFrame, np.ndarray.tolist, np.ma.array],
    ids=["pandas", "Polars", "list", "masked"],
)
@pytest.mark.parametrize("gap", [False, True])
def test_other_containers_take_the_shortcut_once_they_are_read(rng, monkeypatch, container, gap):
    x = sample(rng, (100, 3), ties=False).round(1)
    complete = x[gap:].copy()[None]
    x[0, 1] = np.nan if gap else x[0, 1]
    phi, u = gpucop.phi(complete)[0], gpucop.pseudo_observations(complete)[0]
    tau = gpucop.vector_tau(complete[..., :1], complete[..., 1:])[0]
    monkeypatch.setattr("gpucop._engines.cpu.engine.CpuEngine.rank", None)
    omit = {"nan_policy": "omit"}
    assert gpucop.phi(container(x), **omit) == phi
    assert gpucop.vector_tau(container(x[:, :1]), container(x[:, 1:]), **omit) == tau
    assert_array_equal(gpucop.pseudo_observations(container(x), **omit)[gap:], u)


@pytest.mark.cuda
@each_measure
def test_a_small_host_array_goes_to_the_gpu_when_that_is_asked_for(rng, launched, measure):
    with gpucop.config_context(backend="cupy"):
        measure(sample(rng, (20, 2), ties=False))
    assert launched


@each_measure
def test_awkward_values_and_shapes(measure):
    from hypothesis import given, settings
    from hypothesis import strategies as st
    from hypothesis.extra.numpy import arrays

    values = st.sampled_from([-np.inf, -1.0, -0.0, 0.0, 5e-324, 1.0, 1 + 2**-52, np.inf])
    shapes = st.tuples(st.integers(0, 9), st.integers(1, 4))

    @settings(max_examples=150, derandomize=True, deadline=None, database=None)
    @given(x=arrays(np.float64, shapes, elements=values, fill=st.nothing()))
    def check(x):
        check_against_the_long_way(measure, x)

    check()


@each_measure
@pytest.mark.parametrize("nan_policy", ["raise", "omit", "propagate", None])
@pytest.mark.parametrize("cell", [(0, 0), (16, 1), (32, 2), None])
def test_missing_values_and_their_policy(rng, measure, cell, nan_policy):
    x = sample(rng, (33, 3), ties=False)
    if cell:
        x[cell] = np.nan
    check_against_the_long_way(measure, x, nan_policy=nan_policy)


@each_measure
@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.astype(np.float16),
        lambda x: x.astype(">f8"),
        lambda x: x.astype(np.int8),
        lambda x: x.astype(np.int64) + 2**60,
        lambda x: 1 + x.astype(np.longdouble) * np.finfo(np.longdouble).eps,
        lambda x: x > 0,
        lambda x: x + 0j,
        lambda x: x.astype(str),
        lambda x: x.astype(object),
        lambda x: x[::-2],
        lambda x: x[:, 0],
        lambda x: x.T,
        lambda x: x * [1, 0],
        lambda x: np.frombuffer(b"0" + x.tobytes(), offset=1).reshape(x.shape),
        np.asfortranarray,
    ],
)
def test_types_and_layouts(rng, measure, change):
    x = change(sample(rng, (40, 2), ties=True))
    before = x.copy()
    check_against_the_long_way(measure, x)
    assert_array_equal(x, before)


def test_vectors_of_unequal_length_are_refused(rng):
    with pytest.raises(ValueError, match="same number of rows"):
        gpucop.vector_tau(rng.random(20), rng.random(21))
