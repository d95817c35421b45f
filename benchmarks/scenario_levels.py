"""The coverage of a simulation's 95% intervals, against values that are known in closed form."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

import gpucop
from gpucop import copulas

RUNS, N, LEVEL = 1000, 10_000, 0.98


def case(name: str) -> tuple[gpucop.JointDistribution, dict[str, float], float]:
    """A model, the true measures of the sum of its three variables, and the level to exceed."""
    if name == "discrete":
        # The chance of at most 8 is 0.9797, so the quantile is a close call.
        joint = gpucop.JointDistribution(copulas.Independence(3), [stats.poisson(1.322)] * 3)
        total = stats.poisson(3 * 1.322)
    else:
        df = {"normal": np.inf, "t": 5}[name]
        joint = gpucop.JointDistribution(copulas.StudentT(0.5, df, 3), [stats.t(df)] * 3)
        total = stats.t(df, scale=6**0.5)
    q = total.ppf(LEVEL)
    shortfall = q + total.expect(lambda x: x - q, lb=q) / (1 - LEVEL)
    truth = {"mean": total.mean(), "quantile": q, "shortfall": shortfall, "exceedance": total.sf(q)}
    return joint, truth, q


def covered(name: str, method: str, runs: int) -> dict[str, float]:
    joint, truth, threshold = case(name)
    counts = dict.fromkeys(truth, 0)
    for seed in range(runs):
        sums = gpucop.simulate(joint, np.ones(3), N, method=method, rng=seed)
        found = sums.mean(), sums.quantile(LEVEL), sums.expected_shortfall(LEVEL)
        for (measure, value), own in zip(
            truth.items(), (*found, sums.exceedance(threshold)), strict=True
        ):
            low, high = own.confidence_interval()
            counts[measure] += bool(low <= value <= high)
    return {measure: count / runs for measure, count in counts.items()}


def rows() -> Iterator[str]:
    yield f"{RUNS} runs of {N:,} scenarios, at the level {LEVEL}, in %"
    for name in ("normal", "t", "discrete"):
        for method in ("random", "sobol"):
            cells = (
                f"{own} {100 * share:.1f}" for own, share in covered(name, method, RUNS).items()
            )
            yield f"{name:<9}{method:<7}{', '.join(cells)}"
