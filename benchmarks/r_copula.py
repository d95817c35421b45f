"""Whole calls against R's copula package on the same data. It needs Rscript, with that package."""

import functools
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import gpucop
from benchmarks.measuring import Row, clock, speedup

N = 500
SEEDED = {"n_resamples": 999, "rng": 0}
# Each job has its number of columns, R's call on the matrix x, and gpucop's.
JOBS: dict[str, tuple[int, str, Callable[[np.ndarray], object]]] = {
    "goodness of fit, Gumbel": (
        2,
        "gofCopula(gumbelCopula(), x, N = 999, verbose = FALSE)",
        lambda x: gpucop.goodness_of_fit_test(x, "gumbel", **SEEDED),
    ),
    "independence": (
        3,
        "indepTest(x, indepTestSim(nrow(x), 3, N = 999, verbose = FALSE))",
        lambda x: gpucop.independence_test(x, **SEEDED),
    ),
    "a t fit with its errors": (
        2,
        "fitCopula(tCopula(), pobs(x))",
        lambda x: gpucop.fit_copula(x, "t").standard_error,
    ),
    "radial symmetry": (2, "radSymTest(x, N = 999)", lambda x: gpucop.symmetry_test(x, **SEEDED)),
    "exchangeability": (
        2,
        "exchTest(x, N = 999)",
        lambda x: gpucop.symmetry_test(x, "exchange", **SEEDED),
    ),
    "extreme-value dependence": (2, "evTestK(x)", lambda x: gpucop.extreme_value_test(x, **SEEDED)),
}


def seconds_in_r(call: str, path: Path) -> float:
    """Time the call alone. A quick one is repeated, since its first run also loads code."""
    script = (
        f"library(copula); x <- as.matrix(read.table('{path.as_posix()}'));"
        f"timed <- function() system.time({call})[['elapsed']];"
        "first <- timed(); cat(if (first > 5) first else median(replicate(5, timed())))"
    )
    return float(subprocess.run(["Rscript", "-e", script], capture_output=True, check=True).stdout)


def rows() -> Iterator[Row]:
    if not shutil.which("Rscript"):
        raise SystemExit("Rscript is not on the PATH. Install R and its package copula.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "x.txt"
        for name, (d, r_call, our_call) in JOBS.items():
            np.savetxt(path, x := gpucop.copulas.Gumbel(2, dim=d).sample(N, rng=0))
            theirs = functools.partial(seconds_in_r, r_call, path)
            ours = clock(functools.partial(our_call, x))
            yield speedup(f"{name}, {N} x {d}", theirs, ours, "x R's copula", 100, rounds=1)
