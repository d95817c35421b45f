"""Genest and Rémillard: critical values, dependograms and power of the Möbius tests."""

import functools
import itertools
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import stats

import gpucop
from benchmarks.papers.report import Report, by_batches
from gpucop.copulas import Clayton, Gaussian, Gumbel, Independence, ar1, tent_map

COPULAS = {"normal": Gaussian, "clayton": Clayton, "gumbel": Gumbel}
MARGINS = {
    "normal": stats.norm.ppf,
    "exponential": stats.expon.ppf,
    "pareto": stats.pareto(4).ppf,
    # This reverses the ranks, and so gives the survival copula.
    "exponential as -log U": lambda u: -np.log(u),
}


def null_values(size: int, rng: Any, serial: bool, n: int, p: int) -> Any:
    x = Independence(1 if serial else p).sample(n, rng=rng)
    run = gpucop.serial_independence_test if serial else gpucop.independence_test
    test = run(x, *[p - 1] * serial, method="permutation", n_resamples=size, rng=rng)
    sizes = np.array([len(subset) for subset in test.subsets])
    return {str(k): test.null.replicates[:, sizes == k] for k in range(2, p + 1)}


def fisher_point(table: np.ndarray) -> float:
    pvalues = stats.rankdata(-table, "max", axis=0) / len(table)
    return np.quantile(-2 * np.log(pvalues).sum(axis=1), 0.95)


def critical_values(report: Report, serial: bool, by_size: str, combined: str) -> None:
    fisher = {(row["n"], row["p"]): row["value"] for row in report.printed(combined)}
    for row in (row for row in report.printed(by_size) if report.full or row["n"] in (50, np.inf)):
        n, p = cell = row["n"], row["p"]
        subsets = 2 ** (p - 1) - 1 if serial else 2**p - p - 1
        level = 0.95 ** (1 / subsets)
        if n == np.inf:
            points = [(gpucop.laws.subset(k).isf(1 - level), 0) for k in range(2, p + 1)]
            point = stats.chi2(2 * subsets).isf(0.05), 0
        else:
            grid = {"serial": serial, "n": n, "p": p}
            result = report.study(null_values, grid, report.size(5000, 100_000), chunk=10_000)
            tables = [result.values(str(k)) for k in range(2, p + 1)]
            points = [by_batches(functools.partial(np.quantile, q=level), t) for t in tables]
            point = by_batches(fisher_point, np.hstack(tables))
        rows = "n = 20" if n == 20 else "the limit" if n == np.inf else "n from 50"
        for k, (printed, found) in enumerate(zip(row["by_size"], points, strict=True), start=2):
            report.compare(f"{by_size}, {rows}", f"n={n}, p={p}, k={k}", printed, found, 6)
        if cell in fisher:
            report.compare(f"{combined}, {rows}", f"n={n}, p={p}", fisher[cell], point, 2)


def powers(size: int, rng: Any, copula: str, p: int, tau: float) -> Any:
    u = COPULAS[copula].from_tau(tau, p).sample(100, size, rng)
    tests = {name: gpucop.likelihood_ratio_test(margin(u)) for name, margin in MARGINS.items()}
    tests["Fisher"] = gpucop.independence_test(u, rng=rng)
    return {name: test.pvalue <= 0.05 for name, test in tests.items()}


def power_ratios(report: Report, table: str, p: int) -> None:
    taus = np.arange(20)[:: report.size(5, 1)] / 20
    grid = {"copula": list(COPULAS), "p": p, "tau": taus}
    result = report.study(powers, grid, report.size(500, 10_000), chunk=5000)
    for row, margin in itertools.product(report.printed(table), MARGINS):
        if not margin.startswith(row["margin"]):
            continue
        ratios = []
        for tau in taus:
            a, b = (result.values(k, copula=row["copula"], tau=tau) for k in ("Fisher", margin))
            ratio = a.mean() / b.mean()
            ratios.append((ratio, (a - ratio * b).std() / b.mean() / np.sqrt(len(a))))
        part = f"{row['copula']} copula" + ("" if margin == row["margin"] else f", {margin}")
        for end, found in (("lowest", min(ratios)), ("highest", max(ratios))):
            report.compare(part, (margin, end), row[end], found, 2)


def tent_map_power(size: int, rng: Any, p: int) -> Any:
    x = tent_map(50, size, rng)
    return {
        "Fisher": gpucop.serial_independence_test(x, p - 1, rng=rng).pvalue <= 0.05,
        "Ljung-Box": gpucop.ljung_box_test(x, 2 ** (p - 1) - 1).pvalue <= 0.05,
    }


def dependograms(axes: Any) -> None:
    z = ar1(Independence(5), 0, 50, rng=0).T
    x = [abs(z[0]) * np.sign(z[1] * z[2]), *z[1:4], z[3] / 2 + np.sqrt(3) * z[4] / 2]
    gpucop.independence_test(np.transpose(x), rng=0).plot(axes[0])
    intertwined = ar1(Independence(2), 0.5, 50, rng=0).ravel()
    # In exact fractions, because floats reach 0 within 55 steps.
    orbit = itertools.accumulate(
        range(99), lambda x, _: 2 * min(x, 1 - x), initial=Fraction("0.1789")
    )
    for ax, series in zip(axes[1:], (intertwined, [*map(float, orbit)]), strict=True):
        gpucop.serial_independence_test(series, 5, rng=0).plot(ax)


def main(report: Report) -> None:
    for serial, first in ((False, 1), (True, 3)):
        with report.section(f"Tables {first} and {first + 1}", relative=True):
            critical_values(report, serial, f"table{first}", f"table{first + 1}")
    for number, p in ((5, 2), (6, 5)):
        with report.section(f"Table {number}"):
            power_ratios(report, f"table{number}", p)
    with report.figure("Figures 1 to 3", rows=3) as axes:
        dependograms(axes)
    with report.figure("Figure 13") as (ax,):
        grid = {"p": range(2, 7)}
        report.study(tent_map_power, grid, report.size(100, 10_000), chunk=5000).plot(ax)
