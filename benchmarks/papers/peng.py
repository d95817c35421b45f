"""Peng and Wang: how often intervals for the t copula's degrees of freedom cover."""

import warnings
from typing import Any

import numpy as np

import gpucop
from benchmarks.papers.report import Report, mean
from gpucop.copulas import StudentT

LEVELS = (90, 95)


def basic_bootstrap_covers(fit: Any, n: int, df: float, resamples: int, rng: Any) -> list[bool]:
    """The paper's "normal approximation": df is covered if 2 fit.df - df is among the refits.

    Refitting stops once the rest could no longer change either answer.
    """
    if not np.isfinite(fit.df) or (mirror := 2 * fit.df - df) < 0.1:
        return [False for _ in LEVELS]
    tails = [resamples * (100 - level) / 200 for level in LEVELS]
    model, sides, batch = fit.copula, np.zeros(2), resamples // 8
    while sides.sum() < resamples and sides.min() < max(tails):
        refits = gpucop.fit_t_copula(model.sample(n, batch, rng)).df
        sides += (refits <= mirror).sum(), batch - (refits <= mirror).sum()
    return [sides.min() >= tail for tail in tails]


def coverage(size: int, rng: Any, n: int, rho: float, df: float, resamples: int) -> Any:
    # Infinite estimates and empty confidence sets are part of the result.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        fit = gpucop.fit_t_copula(StudentT(rho, df).sample(n, size, rng))
        pvalues = fit.test(df).pvalue
        basic = [basic_bootstrap_covers(fit.member(i), n, df, resamples, rng) for i in range(size)]
    outputs = {}
    for level, covers in zip(LEVELS, np.transpose(basic), strict=True):
        outputs |= {f"JEL, {level}%": pvalues > 1 - level / 100, f"bootstrap, {level}%": covers}
    return outputs


def main(report: Report) -> None:
    rows = report.printed("coverage")[: report.size(2, None)]
    with report.section("Coverage table"):
        for row in rows:
            cell = {key: row[key] for key in ("n", "rho", "df")}
            grid = cell | {"resamples": report.size(40, 1000)}
            result = report.study(coverage, grid, report.size(20, 1000), chunk=50)
            names = [f"{method}, {level}%" for level in LEVELS for method in ("JEL", "bootstrap")]
            for name, share in zip(names, row["shares"], strict=True):
                report.compare(name, cell, share, mean(result.values(name)), 3)
