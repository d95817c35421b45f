"""Vines beside pyvinecopulib, on one thread, and their time and memory at larger sizes."""

import functools
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import gpucop
from benchmarks.measuring import Row, clock, peak_memory, ratio, speedup
from benchmarks.pair_families import PEER_NAMES
from benchmarks.processes import stock_returns
from benchmarks.random_vines import random_vine
from benchmarks.startup import seconds

SIX = ("gaussian", "t", "clayton", "gumbel", "frank", "joe")
WITHOUT_T = tuple(name for name in SIX if name != "t")
_UNIT = "x pyvinecopulib"


def stocks() -> np.ndarray:
    """20 stocks on the last 2000 days. Earlier days have many returns of 0."""
    return stock_returns().to_numpy()[-2000:]


def select(x: np.ndarray, families: Sequence[str] = SIX, **options: Any) -> gpucop.results.VineFit:
    return gpucop.fit_vine(x, ["independence", *families], time_series=False, **options)


def peer_controls(families: Sequence[str] = SIX, **options: Any) -> Any:
    import pyvinecopulib as pv

    names = ["indep", *map(PEER_NAMES.get, families)]
    return pv.FitControlsVinecop([getattr(pv.BicopFamily, name) for name in names], **options)


def peer_select(x: np.ndarray, families: Sequence[str] = SIX, **options: Any) -> Any:
    import pyvinecopulib as pv

    return pv.Vinecop.from_data(pv.to_pseudo_obs(x), controls=peer_controls(families, **options))


def selection(name: str, x: np.ndarray, families: Sequence[str], target: float) -> Row:
    found = []
    theirs, ours = (
        clock(lambda: found.append(peer_select(x, families))),
        clock(lambda: select(x, families)),
    )
    value, times = ratio(theirs, ours, rounds=1 if len(families) > len(SIX) else 3)
    detail = f"{times}; AIC {found[0].aic():.1f} / {select(x, families).aic:.1f}"
    return Row(f"selection, {name}", value, _UNIT, at_least=target, detail=detail)


def evaluation() -> Iterator[Row]:
    peer, n = peer_select(stocks()), 20_000
    vine = gpucop.copulas.Vine.from_json(peer.to_json())
    u = vine.sample(n, rng=0)
    for name, theirs, ours, target in (
        ("a sample", lambda: peer.sample(n), lambda: vine.sample(n), 35),
        ("a log density", lambda: peer.logpdf(u), lambda: vine.logpdf(u), 15),
    ):
        job = f"{name} of the stock vine, {n} rows"
        yield speedup(job, clock(theirs), clock(ours), _UNIT, target, rounds=3)


def replicate(x: np.ndarray) -> Row:
    import pyvinecopulib as pv

    peer, fit = peer_select(x), select(x)
    text, controls = peer.to_json(), peer_controls(select_families=False)

    def theirs() -> None:
        pv.Vinecop.from_json(text).fit(pv.to_pseudo_obs(peer.sample(len(x))), controls)

    ours = clock(lambda: fit.bootstrap(n_resamples=200, rng=0), per=200)
    return speedup("a bootstrap replicate, 1000 x 10", clock(theirs), ours, _UNIT, 40, rounds=3)


def sizes() -> Iterator[Row]:
    stock_vine, wide = select(stocks()).copula, random_vine(0, 500, 3)
    for vine, n, truncation in ((stock_vine, 2000, None), (wide, 1000, 3)):
        for rows in (n, 10 * n):
            x = vine.sample(rows, rng=0)
            job = f"{rows} x {vine.dim}, {vine.n_trees} trees"
            timed = clock(functools.partial(select, x, truncation=truncation))
            yield Row(f"selection, {job}", min(timed(), timed()), "s")
            with tempfile.TemporaryDirectory() as folder:
                np.save(file := f"{folder}/x.npy", x)
                call = f"gpucop.fit_vine(numpy.load({file!r}), truncation={truncation})"
                yield peak_memory(job, call, 1, 1)


def first_calls() -> Iterator[Row]:
    setup = "import numpy, gpucop; x = numpy.random.default_rng(0).normal(size=(200, 6)).cumsum(1)"
    for name, families, most in (("the default families", "", 10), ("all families", "'all'", 30)):
        with tempfile.TemporaryDirectory() as cache:
            call = f"gpucop.fit_vine(x, {families})"
            cold, warm = (seconds(call, setup, NUMBA_CACHE_DIR=cache) for _ in range(2))
        yield Row(f"first vine of {name}, compiling", cold, "s", at_most=most)
        yield Row(f"first vine of {name}, cached", warm, "s", at_most=1)


def rows() -> Iterator[Row]:
    x = random_vine(0, 10).sample(1000, rng=0)
    yield selection("20 stocks, six families", stocks(), SIX, 120)
    yield selection("20 stocks, without t", stocks(), WITHOUT_T, 15)
    yield selection("20 stocks, eleven families", stocks(), [*PEER_NAMES], 60)
    yield selection("1000 x 10, six families", x, SIX, 60)
    yield selection("1000 x 10, without t", x, WITHOUT_T, 8)
    yield from evaluation()
    yield replicate(x)
    yield from sizes()
    yield from first_calls()
