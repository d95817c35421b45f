"""In a batch with gaps, each member gives what it would give alone, in every function."""

import itertools
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from harness.catalog import FUNCTIONS, RANDOM_FIELDS, assert_same, numbers_of
from tests.optional import optional
from tests.rules.marks import each
from tests.samples import sample

xr = optional("xarray")
LOST = "The result is NaN for"
N = 30
MEASURES = [*itertools.takewhile(lambda own: own is not FUNCTIONS["bootstrap"], FUNCTIONS.values())]


def with_gaps(rng, n=N):
    """Two members of one length with different gaps, gaps at the ends, none, and a land cell."""
    batch = np.stack([sample(rng, (n, 3), ties) for ties in (False, True, False) * 2])
    batch[0, [3, 11], 0] = batch[1, [7, 20], 0] = batch[2, :2] = batch[4, -2:] = batch[5] = np.nan
    return batch.reshape(2, 3, n, 3)


def call(function, x):
    """Return the result and its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return function.call(x, nan_policy="omit"), [str(own.message) for own in caught]


def alone(function, x):
    """Return the numbers of one data set on the CPU, or None if it cannot be analysed."""
    with gpucop.config_context(backend="numpy", engine="tuned"):
        try:
            numbers = numbers_of(call(function, x)[0])
        except ValueError:
            return None
    return None if np.isnan(next(iter(numbers.values()))).all() else numbers


def is_blank(numbers):
    """The correlation matrix of a member without a fit keeps its diagonal."""
    return all(
        np.isnan(own[..., 0, 1:] if name == "correlation" else own).all()
        for name, own in numbers.items()
    )


def assert_members_are_as_alone(function, batch, result):
    whole, n_lost = numbers_of(result), 0
    for at in np.ndindex(batch.shape[:-2]):
        found = {name: values[at] for name, values in whole.items()}
        if (expected := alone(function, batch[at])) is None:
            assert is_blank(found)
            n_lost += 1
            continue
        is_random = "subset_statistics" in found or function.breaks_ties_at_random
        is_redrawn = function.resamples_each_member or hasattr(result, "_replicate_count")
        is_redrawn &= getattr(result, "method", "") != "asymptotic"
        redrawn = RANDOM_FIELDS | ({"statistic"} if is_random else set()) if is_redrawn else ()
        if hasattr(result, "window"):
            # The batch has the windows of all its members.
            has_window = ~np.isnan(found["estimate"])
            assert_array_equal(result.index[has_window], result.member(at).index)
            found = {name: own[has_window] if own.ndim else own for name, own in found.items()}
        assert_same(found, expected, redrawn)
        if hasattr(result, "member"):
            assert_same(numbers_of(result.member(at)), found)
    return n_lost


@each()
def test_each_member_is_as_alone_on_every_engine(backend, rng, function):
    batch = with_gaps(rng)[:, ::2] if backend.name != "tuned" else with_gaps(rng)
    result, said = call(function, backend.array(batch))
    n_lost = assert_members_are_as_alone(function, batch, result)
    (message,) = [own for own in said if own.startswith(LOST)]
    assert message.startswith(f"{LOST} {n_lost} of {batch[..., 0, 0].size} data sets")
    assert len(set(said)) == len(said)


@pytest.mark.filterwarnings("ignore:With 3 parameters and only")
@each()
def test_a_member_of_any_length_is_as_alone_or_nan(rng, function):
    lengths = np.array([*range(7), 9, 11, 19, 21])
    batch = rng.random((len(lengths), N, 3))
    batch[np.arange(N) >= lengths[:, None]] = np.nan
    result = call(function, batch)[0]
    whole = next(iter(numbers_of(result).values()))
    for member, x in enumerate(batch):
        assert np.isnan(whole[member]).all() == (alone(function, x) is None)


@each()
def test_a_batch_without_any_data_is_nan(function):
    result, said = call(function, np.full((2, N, 3), np.nan))
    assert is_blank(numbers_of(result))
    assert sum(own.startswith(f"{LOST} 2 of 2") for own in said) == 1
    assert repr(result)


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
@each(lambda function: function not in MEASURES)
def test_a_result_with_gaps_prints_pickles_and_has_members(rng, function):
    batch = with_gaps(rng)
    result = pickle.loads(pickle.dumps(call(function, batch)[0]))
    assert_array_equal(np.reshape(result.n_rows, (2, 3, -1))[1].max(axis=1), [N, N - 2, 0])
    assert "nan to" not in repr(result).partition("complete rows")[2]
    assert len(result.to_frame()) >= 6
    for at in (1, (1, 0), (1, 2)):
        member = result.member(at)
        assert_array_equal(member.n_rows, result.n_rows[at])
        assert repr(member)
        assert len(member.to_frame())
    assert_same(numbers_of(result.member(1).member(0)), numbers_of(result.member((1, 0))))


def dataset_of(batch):
    """xarray's usual order has time first."""
    variables = {name: (("lat", "lon", "time"), batch[..., at]) for at, name in enumerate("abc")}
    coordinates = {"lat": [50.0, 55.0], "lon": ("lon", [0.0, 5.0, 10.0], {"units": "degrees"})}
    return xr.Dataset(variables, coordinates).transpose("time", ...)


@each()
def test_a_dataset_gives_the_same_numbers_under_its_labels(rng, function):
    batch = with_gaps(rng)
    result, said = call(function, dataset_of(batch))
    with warnings.catch_warnings(action="ignore"):
        labelled = result.to_xarray() if hasattr(result, "to_xarray") else result
        expected = numbers_of(call(function, batch)[0])
        if function is FUNCTIONS["pseudo_observations"]:
            xr.testing.assert_identical(result, dataset_of(expected["estimate"]))
        elif labelled is result:
            assert result.dims[:2] == ("lat", "lon")
            assert_allclose(result, expected["estimate"])
        else:
            assert_same(numbers_of(result), expected)
            assert all(own.dims[:2] == ("lat", "lon") for own in labelled.data_vars.values())
            xr.testing.assert_equal(result.member(1).to_xarray(), labelled.isel(lat=1))
    assert labelled["lon"].attrs == {"units": "degrees"}
    assert any("The first is member (" in own and ", at lat = 5" in own for own in said)
