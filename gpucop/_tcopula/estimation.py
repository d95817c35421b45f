"""The estimates of a batch of t copulas, with no checks and no warnings."""

from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.table import Table
from gpucop._core.tasks import run_tasks
from gpucop._engines import Engine, Ranks, costs
from gpucop._measures.kendall_tau import KendallTau
from gpucop._measures.members import Members
from gpucop._tcopula.likelihood import Problem, QuantileTables, maximise, pass_cost
from gpucop._tcopula.profile import PairwiseLikelihood
from gpucop._tcopula.repair import repair

_USUAL_PASSES = 50


class Estimates(NamedTuple):
    """One entry for each member. Where ρ is NaN, 1 or -1, eta and the likelihood are NaN."""

    correlation: HostArray
    eta: HostArray
    log_likelihood: HostArray
    repaired: HostArray
    below: HostArray
    sizes: HostArray


def has_constant_column(below: HostArray) -> HostArray:
    return np.asarray(below.max(axis=2).min(axis=1) == 0)


def is_binary(below: HostArray, sizes: HostArray) -> HostArray:
    """Say, for each member, whether every column takes at most two values."""
    return np.asarray(((below == 0) | (below + sizes == below.shape[-1])).all(axis=(-2, -1)))


def estimate(table: Table, fixed: HostArray | None, free_rho: bool) -> Estimates:
    """From mid-ranks: the correlations by Kendall's τ, and then eta by pseudo-likelihood.

    `fixed` holds the correlation matrix instead. With `free_rho`, a pair's ρ is maximised too.
    """
    n, d, tables = table.n, table.d, QuantileTables(table.n)

    def fit(engine: Engine, _: slice, keys: list[Array]) -> Estimates:
        xp, ranks = engine.xp, engine.rank(keys[0])
        below, sizes = to_host(ranks.below), to_host(ranks.sizes)
        if fixed is None:
            correlation = _implied_correlations(engine, ranks)
            is_valid = (np.abs(correlation) < 1).sum(axis=(1, 2)) == d * (d - 1)
        else:
            correlation, is_valid = np.tile(fixed, (len(below), 1, 1)), ~has_constant_column(below)
        repaired = repair(correlation, is_valid & (fixed is None))
        eta, log_likelihood = np.full((2, len(below)), np.nan)
        if (valid := np.flatnonzero(is_valid)).size:
            rows = engine.arrange(ranks)
            places = 2 * xp.astype(rows.below, xp.int64) + xp.astype(rows.sizes, xp.int64) - 1
            places = xp.take(places, engine.asarray(valid), axis=0)
            problem = Problem(engine, tables, places, sizes.max() > 1, correlation[valid], free_rho)
            eta[valid], log_likelihood[valid], angle = maximise(problem)
            if free_rho:
                correlation[valid, 0, 1] = correlation[valid, 1, 0] = np.tanh(angle)
        return Estimates(correlation, eta, log_likelihood, repaired, below, sizes)

    # Chunks are sized for one pass, since each pays for all passes whatever its size.
    cost = pass_cost(n * d) + costs.array_code(2 * n * d + d * d, arrays=4)
    members = Members([table])
    return members.walk(fit, cost, members.engine(cost.repeated(_USUAL_PASSES)))


def _implied_correlations(engine: Engine, ranks: Ranks) -> HostArray:
    """``(members, d, d)`` of sin(π τ / 2), which is ρ in any elliptical copula."""
    members, d, _ = ranks.below.shape
    first, second = np.triu_indices(d, 1)
    rho = np.sin(np.pi / 2 * KendallTau().by_pair(engine, ranks.below, ranks.sizes))
    matrices = np.ones((members, d, d))
    matrices[:, first, second] = matrices[:, second, first] = rho
    return matrices


def censored(found: Estimates, chosen: HostArray, fixed: HostArray | None) -> Estimates:
    """Fit the `chosen` members again, by the pairwise likelihood with ties as intervals."""
    correlation, eta, log_likelihood = (
        part.copy() for part in (found.correlation, found.eta, found.log_likelihood)
    )

    def fit(member: int) -> None:
        below, sizes = found.below[member], found.sizes[member]
        likelihood = PairwiseLikelihood(below, sizes, fixed)
        # Any df can match the one free number of a 2 x 2 table. ρ is then the Gaussian copula's.
        is_identified = not is_binary(below, sizes)
        best = likelihood.maximise() if is_identified else 0.0
        eta[member], log_likelihood[member] = best if is_identified else np.nan, likelihood.at(best)
        if fixed is None:
            correlation[member] = likelihood.correlation(best)

    run_tasks(fit, np.flatnonzero(chosen).tolist())
    repaired = np.where(chosen, repair(correlation, chosen & (fixed is None)), found.repaired)
    return found._replace(
        correlation=correlation, eta=eta, log_likelihood=log_likelihood, repaired=repaired
    )
