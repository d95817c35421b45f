"""Long reductions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from gpucop._core.arrays import namespace_of

pytestmark = pytest.mark.cuda


@pytest.mark.parametrize("name", ["all", "any", "max", "mean", "min", "prod", "sum", "var"])
@pytest.mark.parametrize("axis", [None, -2, (0, 1), (1, 2), 2], ids=str)
def test_two_stages_give_numpys_values(cupy, rng, name, axis):
    x = 1 + rng.normal(size=(2, 3, 70_001)) / 1000
    if name in ("all", "any"):
        x = (x > 1.0044) != (name == "all")
    # The last row lies outside the even pieces.
    x[1, 2, -1] = name == "any" or (name == "max") * 2
    on_device, x = cupy.asarray(x).mT, x.mT
    for options in [{}] if name == "var" else [{}, {"keepdims": True}]:
        found = getattr(namespace_of(on_device), name)(on_device, axis=axis, **options).get()
        assert_allclose(found, getattr(np, name)(x, axis=axis, **options), rtol=1e-10, strict=True)


def test_a_nan_in_any_piece_is_found(cupy, rng):
    for row in (0, 70_000, 140_002):
        x = rng.random((140_003, 2))
        x[row, 1] = np.nan
        with pytest.raises(ValueError, match=r"missing values .* column 1"):
            gpucop.pseudo_observations(cupy.asarray(x))


def test_the_checks_and_the_ranks_of_a_long_array_reduce_it_in_many_blocks(
    emulated, cupy, rng, monkeypatch
):
    x, launches = cupy.asarray(rng.random((140_000, 2))), []
    monkeypatch.setattr(emulated, "on_launch", lambda *launch: launches.append(launch))
    gpucop.pseudo_observations(x)
    wide = [name for name, blocks in launches if name in ("cupy_min", "cupy_max") and blocks > 100]
    # The search for a NaN takes both extremes, and the search for a tie the largest group.
    assert wide == ["cupy_min", "cupy_max", "cupy_max"]
