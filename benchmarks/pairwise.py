"""All pairs of a wide table."""

import sys
from collections.abc import Iterator

import pandas as pd
from pyvinecopulib.utils import wdm

import gpucop
from benchmarks.measuring import Clock, Row, clock, peak_memory, speedup, uniform

PAIRS = 200 * 199 // 2


def pairwise_clock(x: object, measure: str) -> Clock:
    return clock(lambda: gpucop.pairwise(x, measure), per=PAIRS)


def rows() -> Iterator[Row]:
    for x, label in ((uniform(1000, 200), ""), (uniform(1000, 200).round(1), ", 11 levels")):
        # The peers take the same time for each pair, so they get a part of them.
        frame, columns = pd.DataFrame(x[:, :60]), x.T.copy()
        pandas = clock(lambda frame=frame: frame.corr("kendall"), per=60 * 59 // 2)
        ours, target = pairwise_clock(x, "kendall"), None if label else 10
        yield speedup(f"Kendall, 1000 x 200{label}", pandas, ours, "x pandas", target, rounds=3)
        loop = clock(lambda c=columns: [wdm(a, b, "hoeffding") for a in c[:3] for b in c], per=600)
        ours, target = pairwise_clock(x, "hoeffding"), None if label else 15
        yield speedup(f"Hoeffding, 1000 x 200{label}", loop, ours, "x wdm", target, rounds=3)
    x = uniform(1000, 200)
    loop = clock(lambda: [gpucop.phi_square(x[:, [0, j]]) for j in range(200)], per=200)
    yield speedup(
        "Φ², 1000 x 200", loop, pairwise_clock(x, "phi_square"), "x a loop", None, rounds=3
    )
    if sys.platform == "linux":
        call = "gpucop.pairwise(x, 'hoeffding').to_frame()"
        yield peak_memory("Hoeffding, 1000 x 2000, with its frame", call, 1000, 2000)
