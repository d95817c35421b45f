"""The host's ceiling: one CPU thread's time over that of an infinitely fast GPU. Needs no GPU."""

import functools
import gc
import subprocess
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np

import gpucop
from benchmarks import hypotheses
from benchmarks.fitting import MODELS
from benchmarks.grids import GAPS, ZEROS, grid, quietly
from benchmarks.measuring import Row, clock, ratio, uniform
from benchmarks.null_device import NullDevice, Tape
from benchmarks.random_vines import random_vine
from benchmarks.scenarios import portfolio, value_at_risk
from benchmarks.vines import select, stocks

Job = Callable[[], object]

_LONG_SECONDS = 20
MOST_LAUNCHES = {
    "fit_copula, t, 200 x 500 x 5": 1000,
    "goodness_of_fit_test, t, 500 x 5": 1000,
    "fit_vine, 200,000 x 10": 3000,
}


def working_device() -> str | None:
    return "cuda" if gpucop.get_config()["backend"] == "cupy" else None


def power(size: int, rng: np.random.Generator, tau: float, n: int) -> dict[str, np.ndarray]:
    """The experiment of docs/studies.md, with its samples left where they are drawn."""
    x = gpucop.copulas.Clayton.from_tau(tau).sample(n, size, rng, device=working_device())
    mobius = gpucop.independence_test(x, rng=rng)
    lower = gpucop.weighted_independence_test(x, weight="lower", rng=rng)
    return {"mobius": mobius.pvalue <= 0.05, "lower": lower.pvalue <= 0.05}


def study() -> object:
    grid = {"tau": [0, 0.1, 0.2, 0.3], "n": [25, 50]}
    return gpucop.study(power, grid, n_repetitions=5000, chunk_size=5000, rng=0)


def jobs() -> Iterator[tuple[str, Job, float | None]]:
    test = functools.partial(gpucop.independence_test, method="permutation", rng=0)
    bootstrap = functools.partial(gpucop.bootstrap, gpucop.phi_square, rng=0)
    for name, function, shape, levels, target in (
        ("independence_test", test, (500, 5), None, 200),
        ("independence_test", test, (1000, 2), None, 50),
        ("independence_test", test, (5000, 2), None, 100),
        ("bootstrap of phi_square", bootstrap, (7000, 2), None, 40),
        ("pairwise", gpucop.pairwise, (1000, 500), None, 50),
        ("pairwise", gpucop.pairwise, (5000, 100), None, 50),
        ("pairwise", gpucop.pairwise, (1000, 200), 5, 20),
        ("independence_test", test, (2000, 100, 4), None, 30),
        ("independence_test", test, (100, 100, 4), 10, 200),
    ):
        x = np.floor(levels * uniform(*shape)) if levels else uniform(*shape)
        label = f"{name}, {' x '.join(map(str, shape))}{f' on {levels} levels' if levels else ''}"
        yield label, functools.partial(function, x), target
    for family in ("gumbel", "gaussian", "t"):
        x = MODELS[family](0.5).sample(500, rng=0)
        job = functools.partial(gpucop.goodness_of_fit_test, x, family, rng=0)
        yield f"goodness_of_fit_test, {family}, 500 x 2", job, 20
    x = MODELS["t"](0.5, dim=5).sample(500, size=200, rng=0)
    yield "fit_copula, t, 200 x 500 x 5", functools.partial(gpucop.fit_copula, x, "t"), None
    job = functools.partial(gpucop.fit_copula, np.maximum(x[..., :2], 0.6), "t")
    yield "fit_copula, t, 200 x 500 x 2, 60% zeros", job, None
    job = functools.partial(gpucop.goodness_of_fit_test, x[0], "t", rng=0)
    yield "goodness_of_fit_test, t, 500 x 5", job, 30
    x = MODELS["gumbel"](0.5).sample(500, size=50, rng=0)
    job = functools.partial(gpucop.goodness_of_fit_test, x, "gumbel", rng=0)
    yield "goodness_of_fit_test, gumbel, 50 x 500 x 2", job, 50
    yield (
        "simulate, 10^7 scenarios of 100 assets",
        functools.partial(value_at_risk, *portfolio(), 10**7),
        200,
    )
    x = random_vine(0, 10).sample(200_000, rng=0)
    yield "fit_vine, 200,000 x 10", functools.partial(select, x), 30
    yield "bootstrap of a vine, 1000 x 10", functools.partial(select(x[:1000]).bootstrap, rng=0), 50
    vine = select(stocks()).copula
    yield (
        "10^6 rows of a vine of 20",
        lambda: vine.sample(10**6, rng=0, device=working_device()),
        100,
    )
    job = functools.partial(quietly, gpucop.select_copula, grid(100_000, GAPS, ZEROS))
    yield "select_copula, 100,000 x 60 x 2, zeros and gaps", job, 30
    others = ["gaussian", "clayton", "gumbel", "frank"]
    yield "the same grid without the t", functools.partial(job, families=others), None
    for name, test in hypotheses.jobs(2000).items():
        yield f"{name}, on 2000 rows", test, None
    yield "the study of the manual, 5000 repetitions", study, 20


def ceiling(device: NullDevice, name: str, job: Job, target: float | None) -> Row:
    start, tape = time.perf_counter(), Tape(job)
    rounds = 5 if time.perf_counter() - start < _LONG_SECONDS else 1

    def on_device() -> float:
        with gpucop.config_context(backend="cupy"), tape.playing(device):
            return clock(job)()

    value, times = ratio(clock(job), on_device, rounds)
    # Without the collector, whatever a reference cycle holds is still there after the call.
    gc.collect()
    gc.disable()
    device.pool.free_all_blocks()
    device.counts.clear()
    on_device()
    counts, left = device.counts, device.pool.used_bytes()
    gc.enable()
    detail = (
        f"{times}; {counts['launches']} launches, {counts['to device']} copies in and "
        f"{counts['to host']} out, {counts['bytes'] / 2**20:.0f} MiB, {left / 2**20:.0f} left"
    )
    if name in MOST_LAUNCHES:
        detail += f"; launches {'met' if counts['launches'] <= MOST_LAUNCHES[name] else 'SHORT'}"
    return Row(name, value, "x one CPU thread", at_least=target, detail=detail)


def rows() -> Iterator[str]:
    """In a process of its own, which has not loaded CuPy yet."""
    yield subprocess.check_output([sys.executable, "-m", __name__], text=True).rstrip()


if __name__ == "__main__":
    gpucop.set_config(backend="numpy", threads=1, progress=False)
    null_device = NullDevice()
    for label, job, target in jobs():
        if all(word in label for word in sys.argv[1:]):
            print(ceiling(null_device, label, job, target), flush=True)
