"""The estimates of a batch of t copulas, with no checks and no warnings."""

from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import HostArray, to_host
from gpucop._core.table import Table
from gpucop._engines.interface import Cost
from gpucop._engines.select import engine_for
from gpucop._measures.members import Members
from gpucop._tcopula.kendall import SMALLEST_EIGENVALUE, nearest_correlation, tau_matrices
from gpucop._tcopula.likelihood import Problem, QuantileTables, maximise, pass_cost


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


def estimate(table: Table, fixed: HostArray | None, free_rho: bool) -> Estimates:
    n, d = table.n, table.d
    # Chunks are large, because each pays for some fifty passes whatever its size.
    cost = pass_cost(n * d) + Cost(bytes=32 * d * d, work=0)
    gpu_work = 50 * cost.work * table.n_members
    engine = engine_for(table.values, gpu_work)
    xp, tables = engine.xp, QuantileTables(n)

    def fit(chunk: range) -> tuple[HostArray, ...]:
        ranks = engine.rank(read(chunk))
        below, sizes = to_host(ranks.below), to_host(ranks.sizes)
        repaired = np.zeros(len(chunk), bool)
        if fixed is None:
            correlation = np.sin(np.pi / 2 * tau_matrices(engine, ranks, sizes))
            is_valid = (np.abs(correlation) < 1).sum(axis=(1, 2)) == d * (d - 1)
            if d > 2:
                smallest = np.linalg.eigvalsh(correlation[is_valid])[:, 0]
                repaired[is_valid] = smallest < SMALLEST_EIGENVALUE
            for member in np.flatnonzero(repaired):
                correlation[member] = nearest_correlation(correlation[member])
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
        return correlation, eta, log_likelihood, repaired, below, sizes

    with engine.active():
        read = Members([table]).reader(engine, table.keys)
        pieces = engine.map_chunks(fit, table.n_members, cost)
    return Estimates(*map(np.concatenate, zip(*pieces, strict=True)))
