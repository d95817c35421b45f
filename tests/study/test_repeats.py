"""An experiment that ignores its generator repeats its chunks, so its errors are too small."""

import numpy as np
import pytest

import gpucop
from tests.samples import said


def taus(size, seed):
    return gpucop.kendall_tau(gpucop.copulas.Clayton(2).sample(30, size, seed))


FIXED = {
    "numbers": lambda size, rng: {"tau": taus(size, 0)},
    "booleans": lambda size, rng: {"tau": taus(size, 0) > 0.5},
    "one output of two": lambda size, rng: {"u": rng.random(size), "tau": taus(size, 0)},
    "a few seeds": lambda size, rng: {"tau": taus(size, int(rng.integers(2)))},
    "rows with gaps": lambda size, rng: {"tau": np.outer(taus(size, 0), [1, np.nan])},
}
HONEST = {
    "a rare event": lambda size, rng: {"reject": rng.random(size) < 0.01},
    "a coin": lambda size, rng: {"heads": rng.random(size) < 0.5},
    "constants": lambda size, rng: {"grid": np.tile([1.0, 2.0], (size, 1)), "n": [5] * size},
    "a counter": lambda size, rng: {"number": np.arange(size), "u": rng.random(size)},
}


@pytest.mark.parametrize("name", FIXED)
@pytest.mark.parametrize(("n_repetitions", "chunk_size"), [(60, 10), (400, 250)])
def test_a_fixed_seed_warns_once(name, n_repetitions, chunk_size):
    if name == "a few seeds":
        n_repetitions = 4 * chunk_size
    with pytest.warns(RuntimeWarning, match="identical values of the output 'tau'.* rng") as caught:
        gpucop.study(FIXED[name], {}, n_repetitions=n_repetitions, chunk_size=chunk_size, rng=0)
    assert len(caught) == 1


@pytest.mark.parametrize("name", HONEST)
@pytest.mark.parametrize("chunk_size", [1, 2, 5, 50])
def test_chunks_that_agree_by_chance_or_by_design_do_not(name, chunk_size):
    options = {"n_repetitions": 300 * chunk_size, "chunk_size": chunk_size, "rng": 0}
    assert not said(gpucop.study, HONEST[name], {}, **options)[1]


def test_stored_chunks_are_checked_too(tmp_path):
    options = {"n_repetitions": 40, "chunk_size": 10, "checkpoint": tmp_path}
    for reused in (0, 4):
        result, text = said(gpucop.study, FIXED["numbers"], {}, **options)
        assert result.n_reused_chunks == reused
        assert "fixed seed" in text
