"""What the default check for a time series adds to a call: at most 0.2 ms or 5%."""

import functools
import statistics
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

import gpucop
from benchmarks.measuring import Row, clock, uniform

ROUNDS = 101
ALLOWED_SECONDS = 2e-4
ALLOWED_SHARE = 0.05


def cost(job: str, call: Callable[..., object]) -> Row:
    """The median difference between a call with the check and the next without it."""
    checked, plain = (clock(functools.partial(call, time_series=own)) for own in (None, False))
    checked()
    rounds = max(11, min(ROUNDS, int(2 / plain())))
    times = [(checked(), plain()) for _ in range(rounds)]
    extra = statistics.median(first - second for first, second in times)
    whole = statistics.median(second for _, second in times)
    allowed = max(ALLOWED_SECONDS, ALLOWED_SHARE * whole)
    return Row(
        job, 1000 * extra, "ms", at_most=round(1000 * allowed, 2), detail=f"of {whole:.2g} s"
    )


def rows() -> Iterator[Row]:
    partial = functools.partial
    dated = pd.DataFrame(uniform(1000, 4), pd.bdate_range("2000-01-01", periods=1000))
    tables = {
        "100 x 2": uniform(100, 2),
        "2000 x 2": uniform(2000, 2),
        "a frame of 1000 x 4": dated,
        "10^5 x 2": uniform(10**5, 2),
        "a batch of 32 x 500 x 2": uniform(32, 500, 2),
    }
    for name, x in tables.items():
        first, second = np.split(np.asarray(x), 2, axis=-1)
        yield cost(
            f"asymptotic, {name}", partial(gpucop.asymptotic, gpucop.vector_tau, first, second)
        )
        yield cost(
            f"independence_test, {name}", partial(gpucop.independence_test, x, method="asymptotic")
        )
        yield cost(f"pairwise Spearman, {name}", partial(gpucop.pairwise, x, "spearman"))
        yield cost(f"likelihood_ratio_test, {name}", partial(gpucop.likelihood_ratio_test, x))
    yield cost("bootstrap, 100 x 2", partial(gpucop.bootstrap, gpucop.phi_square, uniform(100, 2)))
    for measure in ("spearman", "kendall"):
        yield cost(
            f"pairwise {measure}, 1000 x 200", partial(gpucop.pairwise, uniform(1000, 200), measure)
        )
