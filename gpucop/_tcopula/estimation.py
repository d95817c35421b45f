"""The estimates of a batch of t copulas, with no checks and no warnings."""

from dataclasses import dataclass, replace

import numpy as np

from gpucop._core.arrays import HostArray, to_host
from gpucop._core.table import Table
from gpucop._core.tasks import run_tasks
from gpucop._engines.interface import Cost
from gpucop._engines.select import engine_for
from gpucop._measures.members import Members
from gpucop._tcopula.kendall import SMALLEST_EIGENVALUE, nearest_correlation, tau_matrices
from gpucop._tcopula.likelihood import Problem, QuantileTables, maximise, pass_cost
from gpucop._tcopula.profile import PairwiseLikelihood


@dataclass(frozen=True)
class Estimates:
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
    """For each member: whether no column has a value between its lowest and its highest."""
    return np.asarray(((below == 0) | (below + sizes == below.shape[-1])).all(axis=(-2, -1)))


def estimate(table: Table, fixed: HostArray | None, free_rho: bool) -> Estimates:
    """From mid-ranks: the correlations by Kendall's τ, and then eta by pseudo-likelihood."""
    n, d = table.n, table.d
    # Chunks are large, because each pays for some fifty passes whatever its size.
    cost = pass_cost(n * d) + Cost(bytes=64 * n * d + 32 * d * d, work=0)
    gpu_work = 50 * cost.work * table.n_members
    engine = engine_for(table.values, gpu_work)
    xp, tables = engine.xp, QuantileTables(n)
    count = table.n_members
    found = Estimates(
        correlation=np.empty((count, d, d)),
        eta=np.empty(count),
        log_likelihood=np.empty(count),
        repaired=np.empty(count, bool),
        below=np.empty((count, d, n), np.int32),
        sizes=np.empty((count, d, n), np.int32),
    )

    def fit(chunk: range) -> None:
        ranks = engine.rank(read(chunk))
        below, sizes = to_host(ranks.below), to_host(ranks.sizes)
        repaired = np.zeros(len(chunk), bool)
        if fixed is None:
            correlation = np.sin(np.pi / 2 * tau_matrices(engine, ranks, sizes))
            is_valid = (np.abs(correlation) < 1).sum(axis=(1, 2)) == d * (d - 1)
            repaired = _repair(correlation, is_valid)
        else:
            correlation, is_valid = (
                np.tile(fixed, (len(chunk), 1, 1)),
                ~has_constant_column(below),
            )
        eta, log_likelihood = np.full((2, len(chunk)), np.nan)
        if (valid := np.flatnonzero(is_valid)).size:
            rows = engine.arrange(ranks)
            places = 2 * xp.astype(rows.below, xp.int64) + xp.astype(rows.sizes, xp.int64) - 1
            places = xp.take(places, engine.asarray(valid), axis=0)
            problem = Problem(engine, tables, places, sizes.max() > 1, correlation[valid], free_rho)
            eta[valid], log_likelihood[valid], angle = maximise(problem)
            if free_rho:
                correlation[valid, 0, 1] = correlation[valid, 1, 0] = np.tanh(angle)
        part = slice(chunk.start, chunk.stop)
        found.correlation[part], found.repaired[part] = correlation, repaired
        found.eta[part], found.log_likelihood[part] = eta, log_likelihood
        found.below[part], found.sizes[part] = below, sizes

    with engine.active():
        read = Members([table]).reader(engine, table.keys)
        engine.map_chunks(fit, count, cost)
    return found


def censored(found: Estimates, chosen: HostArray, fixed: HostArray | None) -> Estimates:
    """Fit the `chosen` members again, by the pairwise likelihood with ties as intervals."""
    correlation, eta, log_likelihood = (
        part.copy() for part in (found.correlation, found.eta, found.log_likelihood)
    )

    def fit(member: int) -> None:
        below, sizes = found.below[member], found.sizes[member]
        likelihood = PairwiseLikelihood(below, sizes, fixed)
        # Any df can match the one free cell of a 2 x 2 table. ρ is then the Gaussian copula's.
        is_identified = not is_binary(below, sizes)
        best = likelihood.maximise() if is_identified else 0.0
        eta[member], log_likelihood[member] = best if is_identified else np.nan, likelihood.at(best)
        if fixed is None:
            correlation[member] = likelihood.correlation(best)

    run_tasks(fit, np.flatnonzero(chosen).tolist())
    repaired = np.where(chosen, _repair(correlation, chosen & (fixed is None)), found.repaired)
    return replace(
        found, correlation=correlation, eta=eta, log_likelihood=log_likelihood, repaired=repaired
    )


def _repair(correlation: HostArray, chosen: HostArray) -> HostArray:
    """Make the `chosen` matrices positive definite, in place. Return which were not."""
    repaired = np.zeros(len(correlation), bool)
    if correlation.shape[-1] > 2:
        repaired[chosen] = np.linalg.eigvalsh(correlation[chosen])[:, 0] < SMALLEST_EIGENVALUE
    for member in np.flatnonzero(repaired):
        correlation[member] = nearest_correlation(correlation[member])
    return repaired
