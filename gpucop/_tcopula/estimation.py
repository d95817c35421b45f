"""The estimates of a batch of t copulas, with no checks and no warnings."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray, namespace_of, of_members, to_host
from gpucop._core.table import Table
from gpucop._core.tasks import run_tasks
from gpucop._engines import Engine, costs
from gpucop._measures.kendall_tau import KendallTau
from gpucop._measures.members import Members
from gpucop._tcopula.likelihood import Problem, QuantileTables, maximise, pass_cost
from gpucop._tcopula.matrix import score_products, starting_matrices
from gpucop._tcopula.profile import PairwiseLikelihood
from gpucop._tcopula.repair import repair
from gpucop.copulas._correlation import from_upper_triangle
from gpucop.copulas._pairs.record import LARGEST_TAU

LARGEST_RHO = math.sin(math.pi / 2 * LARGEST_TAU)

USUAL_PASSES = 50
MATRICES_OF_A_FREE_FIT = 40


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

    `fixed` holds the correlation matrix instead. With `free_rho`, it is maximised too.
    """
    n, d, tables = table.n, table.d, QuantileTables(table.n)

    def fit(engine: Engine, _: slice, keys: list[Array]) -> Estimates:
        ranks = engine.rank(keys[0])
        below, sizes = to_host(ranks.below), to_host(ranks.sizes)
        if fixed is None:
            taus = KendallTau().by_pair(engine, ranks.below, ranks.sizes)
            correlation = implied_correlations(taus, d)
            is_valid = (np.abs(correlation) < 1).sum(axis=(1, 2)) == d * (d - 1)
        else:
            correlation, is_valid = np.tile(fixed, (len(below), 1, 1)), ~has_constant_column(below)
        repaired = repair(correlation, is_valid & (fixed is None and not free_rho))
        eta, log_likelihood = np.full((2, len(below)), np.nan)
        if (valid := np.flatnonzero(is_valid)).size:
            rows = engine.arrange(ranks)
            places = of_members(mid_places(rows.below, rows.sizes), valid)
            problem = Problem(engine, tables, places, sizes.max() > 1, correlation[valid], free_rho)
            correlation[valid], eta[valid], log_likelihood[valid] = solve(problem)
        return Estimates(correlation, eta, log_likelihood, repaired, below, sizes)

    # Chunks are sized for one pass, since each pays for all passes whatever its size.
    cost = pass_cost(n * d) + costs.array_code(2 * n * d + d * d, arrays=4)
    cost += costs.array_code(d * d if free_rho else 0, arrays=MATRICES_OF_A_FREE_FIT)
    members = Members([table])
    return members.walk(fit, cost, members.engine(cost.repeated(USUAL_PASSES)))


def mid_places(below: Array, sizes: Array) -> Array:
    """Twice the mid-ranks, less 2: their places in `QuantileTables`."""
    xp = namespace_of(below)
    return 2 * xp.astype(below, xp.int64) + xp.astype(sizes, xp.int64) - 1


def implied_correlations(taus: HostArray, d: int) -> HostArray:
    """``(members, d, d)`` of sin(π τ / 2), which is ρ in any elliptical copula."""
    return from_upper_triangle(np.sin(np.pi / 2 * taus), d)


def solve(problem: Problem) -> tuple[HostArray, HostArray, HostArray]:
    """Each member's correlation matrix, eta and log-likelihood."""
    d = problem.places.shape[1]
    if problem.free_rho and d > 2:
        # Kendall's matrix may not be definite, and that of the normal scores is.
        scores = problem.tables.at_places(problem.engine, problem.places, np.zeros(1))
        problem = replace(problem, correlation=starting_matrices(score_products(scores)))
    eta, log_likelihood, angles = maximise(problem)
    if not problem.free_rho:
        return problem.correlation, eta, log_likelihood
    correlation = from_upper_triangle(np.tanh(angles), d)
    # Interpolation can carry a matrix that lies at the limit of the search a little past it.
    repair(correlation, np.ones(len(correlation), bool))
    return correlation, eta, log_likelihood


class CensoredFit(NamedTuple):
    correlation: HostArray
    eta: float
    log_likelihood: float
    is_flat: HostArray
    """For each pair, whether its likelihood is flat up to a correlation of 1 or -1."""


def fit_censored(
    below: HostArray, sizes: HostArray, fixed: HostArray | None, has_df: bool = True
) -> CensoredFit:
    """Fit one member by the pairwise likelihood, with ties as intervals.

    A lone pair whose likelihood is flat gets the limit of ρ. In a larger matrix that would force
    the two columns' other correlations too, so there ρ stays where the search stalled.
    """
    likelihood = PairwiseLikelihood(below, sizes, fixed)
    # Any df can match the one free number of a 2 x 2 table. ρ is then the Gaussian copula's.
    is_unidentified = has_df and is_binary(below, sizes)
    best = likelihood.maximise() if has_df and not is_unidentified else 0.0
    correlation = likelihood.correlation(best) if fixed is None else fixed
    if (is_flat := likelihood.is_flat(best)).all() and len(below) == 2:
        correlation = from_upper_triangle(np.copysign(LARGEST_RHO, correlation[0, 1:]), 2)
    eta = np.nan if is_unidentified else best
    return CensoredFit(correlation, eta, likelihood.at(best), is_flat)


def censored(
    found: Estimates, chosen: HostArray, fixed: HostArray | None
) -> tuple[Estimates, HostArray]:
    """Fit the `chosen` members again, by `fit_censored`. Also say which have a flat pair."""
    correlation, eta, log_likelihood = (
        part.copy() for part in (found.correlation, found.eta, found.log_likelihood)
    )
    has_flat_pair = np.zeros(len(chosen), bool)

    def fit(member: int) -> None:
        own = fit_censored(found.below[member], found.sizes[member], fixed)
        correlation[member], eta[member] = own.correlation, own.eta
        log_likelihood[member], has_flat_pair[member] = own.log_likelihood, own.is_flat.any()

    run_tasks(fit, np.flatnonzero(chosen).tolist())
    repaired = np.where(chosen, repair(correlation, chosen & (fixed is None)), found.repaired)
    estimates = found._replace(
        correlation=correlation, eta=eta, log_likelihood=log_likelihood, repaired=repaired
    )
    return estimates, has_flat_pair
