"""The influence of each row on a fit's parameters, for a batch.

To first order, the error of the parameters is the mean of these values, less a constant. The scores
come from the engine, and the host combines them.
"""

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._engines import Engine, costs, cpu_engine
from gpucop._fitting.family import Family
from gpucop._measures.kendall_tau import pair_influences
from gpucop._measures.pseudo_observations import mid_ranks

# Where the other scores explain all but the inverse of this share of one, I counts as singular.
_LARGEST_INFLATION = 1e10


def influence_values(
    engine: Engine,
    family: Family,
    below: HostArray,
    sizes: HostArray,
    parameters: HostArray,
    method: str,
) -> HostArray:
    """Return the ``(members, p, n)`` influence on fits to mid-ranks. A held parameter has NaN.

    A parameter that maximises the likelihood solves ``mean(s) = 0`` for its score s, so its
    influence is ``I⁻¹`` times that on the score, with ``I = mean(s sᵀ)``. Where τ decides the other
    parameters, their influence enters through I too.
    """
    known, n = np.empty((len(parameters), 0, family.n)), family.n
    if method == "kendall":
        of_taus = (rows for _, rows in pair_influences(cpu_engine(), below, sizes))
        known = family.by_taus(parameters, of_taus)
    n_known = known.shape[1]
    is_free = ~family.is_held(parameters)[:, n_known:, None]
    if is_free.any():
        u = engine.asarray(mid_ranks(below, sizes) / (n + 1))
        found = _of_likelihood(*family.scores(engine, u, parameters), known, is_free, below, sizes)
    else:
        found = np.full((*is_free.shape[:2], n), np.nan)
    return np.concatenate([known, found], axis=1) if n_known else found


def _of_likelihood(
    scores: Array,
    by_u: Array,
    known: HostArray,
    is_free: HostArray,
    below: HostArray,
    sizes: HostArray,
) -> HostArray:
    """Return the influence on the parameters that maximise the likelihood.

    With many columns each of these arrays is large, so they are changed in place.
    """
    (_, n_known, n), scores = known.shape, to_host(scores)
    free = scores[:, n_known:]
    np.copyto(free, 0.0, where=~is_free)
    pulls = _with_ranks(free, to_host(by_u), below, sizes)
    if n_known:
        pulls -= free @ scores[:, :n_known].mT @ known / n
    found = solved(free @ free.mT / n, pulls, is_free)
    np.copyto(found, np.nan, where=~is_free)
    return found


def solved(information: HostArray, pulls: HostArray, is_free: HostArray) -> HostArray:
    """Return ``I⁻¹ pulls`` over each member's free parameters, or NaN where their I is singular.

    It overwrites `information`.
    """
    scale = np.sqrt(np.maximum(np.diagonal(information, axis1=1, axis2=2), 1e-300))[..., None]
    information /= scale
    information /= scale.mT
    np.copyto(information, np.eye(information.shape[1], dtype=bool), where=~(is_free & is_free.mT))
    root = cpu_engine().inverse_cholesky(np.nan_to_num(information, copy=False))
    root[~(np.einsum("mij,mij->mj", root, root).max(axis=1) < _LARGEST_INFLATION)] = np.nan
    root /= scale.mT
    return np.asarray(root.mT @ (root @ pulls))


def _with_ranks(
    scores: HostArray, by_u: HostArray, below: HostArray, sizes: HostArray
) -> HostArray:
    """``s_i - Σ_j mean_k(s_k ∂_j log c(u_k) 1{u_kj > u_ij})`` (Genest, Ghoudi and Rivest, 1995)."""
    (members, p, n), engine = scores.shape, cpu_engine()
    firsts, columns = np.arange(members)[:, None], []
    for slopes, ranks, ties in zip(*(a.swapaxes(0, 1) for a in (by_u, below, sizes)), strict=True):
        descending = np.argsort(ranks, axis=1)[:, ::-1] + n * firsts
        above = n - ranks - ties + (n + 1) * firsts
        columns.append((descending, slopes.take(descending)[..., None] / n, above))

    def of_parameters(chunk: slice) -> HostArray:
        """A row's scores lie side by side, so that sorting the rows moves whole lines."""
        lines = np.ascontiguousarray(scores[:, chunk].mT).reshape(members * n, -1)
        total, from_top = lines.copy(), np.zeros((members, n + 1, lines.shape[1]))
        for descending, weights, above in columns:
            np.cumsum(lines.take(descending, axis=0) * weights, axis=1, out=from_top[:, 1:])
            total -= from_top.reshape(-1, lines.shape[1]).take(above.ravel(), axis=0)
        return total.T

    found = engine.collect(of_parameters, p, costs.array_code(members * n, arrays=6, passes=20))
    return found.reshape(p, members, n).swapaxes(0, 1)
