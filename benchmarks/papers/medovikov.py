"""Medovikov: critical values and power of the weighted tests."""

import functools
from typing import Any

import numpy as np

import gpucop
from benchmarks.papers.report import Report, by_batches, mean
from gpucop.copulas import Clayton, Frank, Gaussian, Gumbel, Independence, StudentT

WEIGHTS = ("uniform", "median", "tails", "upper", "lower")
LEVELS = (0.15, 0.1, 0.05, 0.01)
FAMILIES = {
    "Gumbel": (Gumbel, np.arange(10, 17) / 10),
    "Clayton": (Clayton, np.arange(6) / 5),
    "Gaussian": (Gaussian, np.arange(5) / 5),
    "Frank": (Frank, np.arange(7) / 2),
    "t, rho = 0": (lambda df: StudentT(0, df), np.arange(1, 20) / 10),
    "t, df = 1": (lambda rho: StudentT(rho, 1), np.arange(8) / 10),
}


def null_values(size: int, rng: Any, weight: str) -> Any:
    """The paper calls Table 1 asymptotic, but it is that of its own estimator on 150 rows."""
    x = Independence(2).sample(150, rng=rng)
    options = {"estimator": "empirical", "method": "permutation", "n_resamples": size}
    test = gpucop.weighted_independence_test(x, weight=weight, rng=rng, **options)
    return {"statistic": test.null.replicates}


def power(size: int, rng: Any, family: str, parameter: float) -> Any:
    x = FAMILIES[family][0](parameter).sample(50, size, rng)
    test = gpucop.weighted_independence_test(x, weight="adaptive", n_resamples=500, rng=rng)
    return dict(zip(test.weights, test.weight_pvalues.T <= 0.1, strict=True))


def power_by_the_papers_estimator(size: int, rng: Any, family: str, parameter: float) -> Any:
    x = FAMILIES[family][0](parameter).sample(50, size, rng)
    options = {"estimator": "empirical", "method": "permutation", "n_resamples": 500, "rng": rng}
    tests = {w: gpucop.weighted_independence_test(x, weight=w, **options) for w in WEIGHTS}
    return {weight: test.pvalue <= 0.1 for weight, test in tests.items()}


def t_gaps(report: Report) -> None:
    """The estimator matters in the corners, and so for the weight "tails" against a t copula."""
    for row in report.printed("table2")[-2:]:
        family, parameters = row["family"], FAMILIES[row["family"]][1][:: report.size(4, 1)]
        grid = {"family": family, "parameter": parameters}
        result = report.study(power_by_the_papers_estimator, grid, report.size(50, 1000), chunk=25)
        for other in ("median", "upper"):
            gaps = [
                mean(1 * result.values("tails", parameter=p) - result.values(other, parameter=p))
                for p in parameters
            ]
            report.compare(f"{family}, tails less {other}", "largest", row["gap"], max(gaps), 2)


def table_1(report: Report) -> None:
    result = report.study(null_values, {"weight": WEIGHTS}, report.size(2000, 100_000), 10_000)
    for row in report.printed("table1"):
        values, law = result.values("statistic", weight=row["weight"]), row["weight"]
        for level, printed in zip(LEVELS, row["by_level"], strict=True):
            found = by_batches(functools.partial(np.quantile, q=1 - level), values)
            report.compare("n = 150", (law, level), printed, found, 8)
            limit = gpucop.laws.weighted(law).isf(level), 0
            report.compare("the true limit", (law, level), printed, limit, 8)


def main(report: Report) -> None:
    with report.section("Table 1", relative=True):
        table_1(report)
    with report.section("Table 2 by the paper's estimator"):
        t_gaps(report)
    with report.figure("Table 2 and Figure 1", 2, 3) as axes:
        for ax, row in zip(axes, report.printed("table2"), strict=True):
            family, parameters = row["family"], FAMILIES[row["family"]][1][:: report.size(2, 1)]
            grid = {"family": family, "parameter": parameters}
            # A chunk shares its permutations, so chunks are small.
            result = report.study(power, grid, report.size(50, 1000), chunk=25)
            result.plot(ax).set_title(family)
            rejects = 1 * np.array(
                [[result.values(w, parameter=p) for w in WEIGHTS] for p in parameters]
            )
            curves = rejects.mean(axis=2)
            widest = np.ptp(curves, axis=1).argmax()
            gaps = (
                rejects[widest, curves[widest].argmax()] - rejects[widest, curves[widest].argmin()]
            )
            report.compare(f"largest gap, {family}", parameters[widest], row["gap"], mean(gaps), 2)
            worst, *_, best = (WEIGHTS[i] for i in curves.mean(axis=0).argsort())
            print(f"  {family}: best {best}, worst {worst}; printed {row['best']}, {row['worst']}")
