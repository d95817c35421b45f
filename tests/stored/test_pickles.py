"""Objects that a release pickled open, and give what they gave then."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from tests.stored.objects import FIXTURES, read

UNRELEASED = "FactorFit FitEstimate MonteCarloEstimate Simulation VineFit CopulaBatch "
UNRELEASED += "Joe BB1 BB6 BB7 BB8 Tawn Galambos HuslerReiss Plackett Rotated"
DATA, OBJECTS, READINGS = {}, {}, {}
for file in FIXTURES:
    DATA[file], objects, readings = pickle.loads((Path(__file__).parent / file).read_bytes())
    form = file.removesuffix(".pickle")
    OBJECTS |= {f"{form}: {name}": stored for name, stored in objects.items()}
    READINGS |= {f"{form}: {name}": values for name, values in readings.items()}


@pytest.mark.parametrize("name", OBJECTS)
def test_a_stored_object_gives_the_same_values(name):
    stored = OBJECTS[name]
    for found in (read(stored), read(pickle.loads(pickle.dumps(stored)))):
        for key, expected in READINGS[name].items():
            if key != "subsets" and np.asarray(expected).dtype.kind == "f":
                # Commit 9a7999f integrated a t copula of three columns to about four digits.
                atol = 1e-4 if key == "cdf" and name.startswith("form_1: StudentT(0.3") else 1e-12
                assert_allclose(found[key], expected, rtol=1e-7, atol=atol, err_msg=key)
            else:
                assert_array_equal(np.array(found[key], object), np.array(expected, object), key)
    assert repr(stored)


@pytest.mark.parametrize("name", [n for n in OBJECTS if getattr(OBJECTS[n], "batch_shape", ())])
def test_a_stored_batch_has_members(name):
    whole, member = OBJECTS[name].to_frame(), OBJECTS[name].member(1).to_frame()
    assert_array_equal(member.to_numpy(), whole.to_numpy()[len(member) :])


def can_draw(stored):
    if isinstance(stored, gpucop.copulas.Copula):
        return stored.dim == 2 and stored._has_density
    return hasattr(stored, "plot")


@pytest.mark.parametrize("name", [name for name in OBJECTS if can_draw(OBJECTS[name])])
def test_a_stored_result_draws(name, axes):
    stored = OBJECTS[name]
    single = stored.member(0) if getattr(stored, "batch_shape", ()) else stored
    assert single.plot(ax=axes).has_data()


@pytest.mark.parametrize("module", [gpucop.results, gpucop.copulas], ids=["results", "models"])
def test_every_class_is_stored_in_the_second_form(module):
    stored = [item for name, item in OBJECTS.items() if name.startswith("form_2")]
    for kind in (
        getattr(module, name) for name in module.__all__ if name not in UNRELEASED.split()
    ):
        assert not isinstance(kind, type) or any(isinstance(item, kind) for item in stored), kind


@pytest.mark.parametrize("form", ["form_1", "form_2"])
def test_a_stored_null_table_serves_a_new_test(form):
    null, expected = OBJECTS[f"{form}: null table"], READINGS[f"{form}: permutations"]
    reused = gpucop.independence_test(DATA[f"{form}.pickle"][0], null=null)
    assert_array_equal(reused.subset_pvalues, expected["subset_pvalues"])
