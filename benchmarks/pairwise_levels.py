"""How often pairwise rejects a pair of independent columns, over the nominal level."""

import warnings
from collections.abc import Iterator

import numpy as np

import gpucop
from benchmarks.limit_laws import DATA

COLUMNS = 450
LEVELS = np.array([0.05, 0.001])


def rows() -> Iterator[str]:
    upper = np.triu_indices(COLUMNS, 1)
    errors = ", ".join(f"{(level * len(upper[0])) ** -0.5:.2f} at {level}" for level in LEVELS)
    yield f"{len(upper[0]):,} pairs each, so the Monte Carlo error is {errors}. * warns."
    for n in (30, 100, 1000):
        for name, draw in DATA.items():
            x, cells = draw((n, COLUMNS)), []
            for measure in ("phi_square", "hoeffding", "kendall", "spearman"):
                with warnings.catch_warnings(record=True, action="always") as caught:
                    pvalues = gpucop.pairwise(x, measure).pvalue[upper]
                ratios = (pvalues[:, None] <= LEVELS).mean(axis=0) / LEVELS
                cells.append(f"{measure} {ratios[0]:.2f}, {ratios[1]:.2f}{'*' if caught else ' '}")
            yield f"n = {n:<5}{name:<11}{'  '.join(cells)}"
