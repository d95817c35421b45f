"""A job that would take over ten minutes says so first, wherever it runs."""

import itertools
import re

import numpy as np
import pytest

import gpucop as g
from gpucop._core import progress
from gpucop._engines.runtime import Runtime

QUIET = {"time_series": False}
JOBS = {
    "change_point_test": ((10**6, 2), lambda x: g.change_point_test(x, block_length=1)),
    "change_points": ((10**6, 2), lambda x: g.change_points(x, block_length=1)),
    "phi_square": ((10**6, 20), g.phi_square),
    "bootstrap": ((10**5, 8), lambda x: g.bootstrap(g.phi_square, x, **QUIET)),
    "pairwise with gaps": (
        (2500, 6000),
        lambda x: g.pairwise(np.where(x < 1e-3, np.nan, x), nan_policy="omit"),
    ),
    "goodness_of_fit_test": (
        (5000, 3),
        lambda x: g.goodness_of_fit_test(x, "t", n_resamples=10**6),
    ),
}


class Started(Exception):
    pass


def stop(*_):
    raise Started


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "job"), JOBS.values(), ids=list(JOBS))
def test_it_is_announced_before_its_first_chunk(rng, monkeypatch, capsys, shape, job):
    monkeypatch.setattr(Runtime, "collect", stop)
    with g.config_context(threads=1), pytest.raises(Started):
        job(rng.random(shape, np.float32))
    assert re.search(r"estimated to take about [\d,]+ (hours|minutes)", capsys.readouterr().err)


def test_a_long_permutation_test_is_announced(rng, monkeypatch, capsys):
    monkeypatch.setattr("gpucop._independence.run._finish", stop)
    with g.config_context(threads=1), pytest.raises(Started):
        g.independence_test(rng.random((30_000, 6)), method="permutation")
    assert "estimated to take" in capsys.readouterr().err


def test_nothing_is_said_of_a_short_job_or_without_progress(rng, monkeypatch, capsys):
    g.change_point_test(rng.random((300, 2)), rng=0)
    monkeypatch.setattr(Runtime, "collect", stop)
    with g.config_context(progress=False), pytest.raises(Started):
        g.change_point_test(rng.random((10**6, 2)), block_length=1)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(("chunks", "notice"), [(100, ""), (1000, "about 33 minutes")])
def test_a_job_without_an_estimate_is_judged_by_its_pace(monkeypatch, capsys, chunks, notice):
    clock, calls = [0.0], itertools.count(1)

    def takes_two_seconds(size, rng):
        clock[0] = 2.0 * next(calls)
        return {"u": rng.random(size)}

    progress.foretell(0)
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    g.study(takes_two_seconds, {}, n_repetitions=chunks, chunk_size=1, rng=0)
    text = capsys.readouterr().err
    assert notice in text
    assert text.count("estimated") == bool(notice)
