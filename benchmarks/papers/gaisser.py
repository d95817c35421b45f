"""Gaißer, Ruppert and Schmid: Φ² of the Gaussian copula, and the errors of its estimator."""

import time
from typing import Any

import numpy as np

import gpucop
from benchmarks.measuring import Row, yardstick
from benchmarks.papers.report import Report, mean, sd
from gpucop.copulas import Gaussian, ar1


def estimates(size: int, rng: Any, coefficient: float, d: int, rho: float, n: int) -> Any:
    x = ar1(Gaussian(rho, d), coefficient, n, size, rng)
    blocks = {"block_length": 5, "time_series": False}
    bootstrap = gpucop.bootstrap(gpucop.phi_square, x, n_resamples=250, rng=rng, **blocks)
    return {
        "estimate": bootstrap.estimate,
        "bootstrap": bootstrap.standard_error,
        "jackknife": gpucop.jackknife(gpucop.phi_square, x, **blocks).standard_error,
    }


def table(report: Report, name: str, coefficient: float) -> float:
    """Returns the time in yardsticks, which are measured before and after each cell."""
    clock, total = yardstick(500, 5), 0.0
    for row in (row for row in report.printed(name) if report.full or row["n"] == 50):
        cell = {key: row[key] for key in ("d", "rho", "n")}
        before, start = clock(), time.perf_counter()
        result = report.study(
            estimates, {"coefficient": coefficient, **cell}, report.size(40, 1000)
        )
        total += (time.perf_counter() - start) / ((before + clock()) / 2)
        for output in ("estimate", "bootstrap", "jackknife"):
            for summary in (mean, sd):
                column = f"{summary.__name__}_{output}"
                report.compare(column, cell, row[column], summary(result.values(output)), 3)
    return total


def true_value(rho: float, d: int, n_points: int) -> Any:
    return gpucop.population_phi_square(Gaussian(rho, d), n_points=n_points, rng=0)


def population_values(report: Report) -> None:
    with report.section("True values"):
        for first, second in zip(*(report.printed(f"table{i}")[::3] for i in (1, 2)), strict=True):
            true = true_value(first["rho"], first["d"], report.size(2**12, 2**18))
            for row in (first, second):
                found = true.estimate, true.standard_error
                report.compare("true", {"d": row["d"], "rho": row["rho"]}, row["true"], found, 3)
    with report.figure("Figure 1", columns=2) as (left, right):
        for d, style in ((2, "-"), (5, "--"), (10, ":")):
            rhos = np.linspace(-1 / (d - 1), 1, report.size(4, 25))
            values = [true_value(rho, d, report.size(2**10, 2**17)).estimate for rho in rhos]
            left.plot(rhos, values, style, label=f"d = {d}")
            right.plot(rhos, np.sqrt(values), style)
        left.set(xlabel="ρ", ylabel="Φ²")
        right.set(xlabel="ρ", ylabel="Φ")
        left.legend()


def main(report: Report) -> None:
    yardsticks = 0.0
    for number, coefficient in ((1, 0), (2, 0.5)):
        with report.section(f"Table {number}"):
            yardsticks += table(report, f"table{number}", coefficient)
    if report.full and not report.resume:
        print(Row("Both tables", yardsticks / 1e6, "x 10^6 S(500, 5)", at_most=1))
    population_values(report)
