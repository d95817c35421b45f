"""Grothe, Schnieders and Segers: τ and ρ between vectors, and their standard errors."""

import warnings
from typing import Any

import numpy as np

import gpucop
from benchmarks.papers.report import Report, mean, sd
from gpucop.copulas import Clayton, DVine, Gaussian

MEASURES = {"tau": gpucop.vector_tau, "rho": gpucop.vector_rho}
# The paper gives neither the parameters of Figure 1 nor its values of p. Both models read the
# same backwards, so p and 30 - p have the same means.
THETA, SPLITS = 0.5, (1, 3, 8, 15)


def sample(size: int, rng: Any, model: str, theta: float, d: int, n: int) -> np.ndarray:
    copula = Gaussian(theta, d) if model == "Gaussian" else DVine(Clayton(theta), d)
    return copula.sample(n, size, rng)


def true_values(size: int, rng: Any, p: int, q: int, **design: Any) -> Any:
    u = sample(size, rng, d=p + q, **design)
    return {name: measure(u[..., :p], u[..., p:]) for name, measure in MEASURES.items()}


def estimates(size: int, rng: Any, p: int, q: int, **design: Any) -> Any:
    u, outputs = sample(size, rng, d=p + q, **design), {}
    for name, measure in MEASURES.items():
        # In a few small samples with negative dependence, ρ is undefined.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            result = gpucop.asymptotic(measure, u[..., :p], u[..., p:])
        outputs |= {name: result.estimate, f"se_{name}": result.standard_error}
    return outputs


def splits(size: int, rng: Any, model: str) -> Any:
    u = sample(size, rng, model, THETA, 30, 1000)
    sides = [(u[..., :p], u[..., p:]) for p in SPLITS]
    return {
        "τ": np.transpose([gpucop.vector_tau(*side) for side in sides]),
        "ρ": np.transpose([gpucop.vector_rho(*side, kind="lower") for side in sides]),
        "ρ-bar": np.transpose([gpucop.vector_rho(*side, kind="upper") for side in sides]),
    }


def table(report: Report, name: str, model: str) -> None:
    for row in (row for row in report.printed(name) if report.full or row["n"] == 100):
        cell = {key: row[key] for key in ("p", "q", "theta", "n")}
        result = report.study(estimates, cell | {"model": model}, report.size(200, 10_000))
        for measure in MEASURES:
            values, errors = result.values(measure), result.values(f"se_{measure}")
            columns = {"mean": mean(values), "sd": sd(values)}
            for column, found in (columns | {"mean_se": mean(errors), "sd_se": sd(errors)}).items():
                part = f"{column}_{measure}, n = {row['n']}"
                report.compare(part, cell, row[f"{column}_{measure}"], found, 3)
        if row["n"] == 100:
            cell["n"] = report.size(1000, 50_000)
            result = report.study(true_values, cell | {"model": model}, 30, chunk=10)
            for measure in MEASURES:
                found = mean(result.values(measure))
                report.compare(f"true {measure}", cell, row[measure], found, 3)


def main(report: Report) -> None:
    models = ("Gaussian", "D-vine")
    for number, model in enumerate(models, start=1):
        with report.section(f"Table {number}"):
            table(report, f"table{number}", model)
    with report.figure("Figure 1", columns=2) as axes:
        result = report.study(splits, {"model": models}, report.size(5, 10_000), chunk=100)
        positions = [*SPLITS, *(30 - p for p in reversed(SPLITS))]
        for ax, model in zip(axes, models, strict=True):
            for name, style in (("τ", "-"), ("ρ", "--"), ("ρ-bar", ":")):
                means = np.nanmean(result.values(name, model=model), axis=0)
                ax.plot(positions, [*means, *means[::-1]], style, marker=".", label=name)
            ax.set(title=f"{model}, θ = {THETA}", xlabel="p")
            ax.legend()
