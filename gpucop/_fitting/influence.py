"""The influence of each row of one data set on a fit's parameters.

To first order, the error of the parameters is the mean of these values, less a constant.
"""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines import cpu_engine
from gpucop._fitting.family import Family
from gpucop._measures.kendall_tau import pair_influences


def influence_values(
    family: Family, below: HostArray, sizes: HostArray, parameters: HostArray, method: str
) -> HostArray:
    """``(p, n)``, after a fit to ``(d, n)`` mid-ranks. A parameter at a limit is held, and has NaN.

    A parameter that maximises the likelihood solves ``mean(s) = 0`` for its score s, so its
    influence is ``I⁻¹`` times that on the score, with ``I = mean(s sᵀ)``. Where τ decides the other
    parameters, their influence enters through I too.
    """
    influence, known = np.full((len(parameters), family.n), np.nan), np.empty((0, family.n))
    if method == "kendall":
        of_taus = (rows[0] for _, rows in pair_influences(cpu_engine(), below[None], sizes[None]))
        known = family.by_taus(parameters, of_taus)
        influence[: len(known)] = known
    is_free = ~family.is_at_limit(parameters)
    is_free[: len(known)] = False
    if is_free.any():
        scores, by_u = family.scores(below, sizes, parameters)
        free = scores[is_free]
        pulls = (
            _with_ranks(free, by_u, below, sizes) - free @ scores[: len(known)].T @ known / family.n
        )
        information = free @ free.T / family.n
        scale = np.sqrt(np.maximum(np.diag(information), 1e-300))[:, None]
        information = information / scale / scale.T
        if np.linalg.eigvalsh(information)[0] > 1e-10:
            influence[is_free] = np.linalg.solve(information, pulls / scale) / scale
    return influence


def _with_ranks(
    scores: HostArray, by_u: HostArray, below: HostArray, sizes: HostArray
) -> HostArray:
    """``s_i - Σ_j mean_k(s_k ∂_j log c(u_k) 1{u_kj > u_ij})`` (Genest, Ghoudi and Rivest, 1995)."""
    total, n = scores.copy(), scores.shape[1]
    for slopes, ranks, ties in zip(by_u, below, sizes, strict=True):
        descending = np.argsort(ranks)[::-1]
        from_top = np.cumsum(np.pad((scores * slopes)[:, descending], ((0, 0), (1, 0))), axis=1)
        total -= from_top[:, n - ranks - ties] / n
    return total
