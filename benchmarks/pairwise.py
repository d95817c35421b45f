"""All pairs of a wide table, and the measures of one pair."""

import sys
from collections.abc import Iterator
from functools import partial

from scipy import stats

import gpucop
from benchmarks.measuring import Clock, Row, clock, peak_memory, speedup, uniform

PAIRS = 200 * 199 // 2


def pairwise_clock(x: object, measure: str) -> Clock:
    return clock(lambda: gpucop.pairwise(x, measure), per=PAIRS)


def of_one_pair() -> Iterator[Row]:
    long, short = uniform(10**6, 2), uniform(500, 2)
    for ours, peer in (
        (gpucop.kendall_tau, stats.kendalltau),
        (gpucop.spearman_rho, stats.spearmanr),
    ):
        name, unit = ours.__name__, f"x {peer.__name__}"
        theirs, own = clock(partial(peer, *long.T)), clock(partial(ours, long))
        yield speedup(f"{name}, 10^6 x 2", theirs, own, unit, None, rounds=3)
        theirs = clock(lambda peer=peer: [peer(*short.T) for _ in range(50)], per=50)
        own = clock(partial(gpucop.bootstrap, ours, short), per=999)
        yield speedup(f"a bootstrap replicate of {name}, 500 x 2", theirs, own, unit, None)


def rows() -> Iterator[Row]:
    import pandas as pd
    from pyvinecopulib.utils import wdm

    yield from of_one_pair()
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
