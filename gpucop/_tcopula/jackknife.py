"""The jackknife sample of Peng and Wang, in O(n log n).

Deleting row i lowers another row's mid-rank by 1, ½ or 0, as that row lies above, beside or below
it. So the score without i is a sum over at most nine regions around it, and these are dominance
sums. Each deletion also has its own ρ; the sums are smooth in it, and are interpolated.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from gpucop._core.arrays import HostArray, to_host
from gpucop._engines import engine_for
from gpucop._measures.concordance import concordance
from gpucop._tcopula.score import scores_at

_MOST_NODES = 64
_VALUES_AT_ONCE = 2**21


class PairSample:
    """One data set of two columns, from ``(2, n)`` ranks."""

    def __init__(self, below: HostArray, sizes: HostArray) -> None:
        """Find ρ with and without each row, and every pseudo-observation that can occur."""
        self.n = n = below.shape[1]
        self.below, self.sizes = below, sizes
        twice_ranks = 2 * below.astype(np.int64) + sizes + 1
        self.u = twice_ranks / (2 * n + 2)
        self._has_ties = bool(sizes.max() > 1)
        self._orders = below.argsort(axis=1)
        self._engine = engine = engine_for(below)
        with engine.active():
            moved = engine.asarray(below[None]), engine.asarray(sizes[None])
            self.concordance = to_host(concordance(engine, *moved, self._has_ties))[0]
        untied = (n - sizes).astype(np.float64)
        totals = untied.sum(axis=1, keepdims=True)
        self.rho = float(_rho(self.concordance.sum(), totals)[0])
        self.deleted_rho = _rho(self.concordance.sum() - 2 * self.concordance, totals - 2 * untied)

        # From the deepest drop to none. A rank that no deletion can give is clipped, and unused.
        drops = np.array([2, 1, 0] if self._has_ties else [2, 0])[:, None, None]
        self._lowered = np.clip(twice_ranks - drops, 2, 2 * n - 2) / (2 * n)
        if self.has_jackknife:
            self._nodes, self._interpolation = _interpolation(self.deleted_rho)

    @property
    def has_jackknife(self) -> bool:
        """Whether ρ stays defined, and strictly between -1 and 1, when any one row is deleted."""
        return bool((np.abs(self.deleted_rho) < 1).all())

    @property
    def rho_pseudo_values(self) -> HostArray:
        return np.asarray(self.n * self.rho - (self.n - 1) * self.deleted_rho)

    def score_pseudo_values(self, eta: float) -> HostArray:
        """Compute Z_i: the score in eta of the whole sample, less that without row i."""
        full, regions = scores_at(self.u[0], self.u[1], eta)(self.rho), len(self._lowered)
        lowered = scores_at(self._lowered[:, None, 0], self._lowered[None, :, 1], eta)
        z = full.copy()
        step = max(1, _VALUES_AT_ONCE // (regions**2 * self.n))
        for start in range(0, len(self._nodes), step):
            nodes = self._nodes[start : start + step]
            changes = np.empty((regions, regions, len(nodes), self.n))
            for node, rho in enumerate(nodes):
                # Less the full sample's score, the terms are small, and their sums lose no digits.
                np.subtract(lowered(rho), full, out=changes[:, :, node])
            z -= (self._regional_sums(changes) * self._interpolation[start : start + step]).sum(0)
        return np.asarray(z)

    def _regional_sums(self, changes: HostArray) -> HostArray:
        """For each i, the sum over j ≠ i of ``changes[region of j in x, in y, :, j]``."""
        engine, n, regions = self._engine, self.n, len(changes)
        # Region 0 holds everywhere, and each next one takes over at or below a lower limit.
        of_itself = changes[regions - 2, regions - 2].copy()
        for axis in (changes, changes.swapaxes(0, 1)):
            for region in range(regions - 1, 0, -1):
                axis[region] -= axis[region - 1]
        limits = [self.below, self.below - 1] if self._has_ties else [self.below - 1]
        sums = changes[0, 0].sum(axis=1, keepdims=True) - of_itself
        for column, steps in enumerate((changes[1:, 0], changes[0, 1:])):
            ascending = np.zeros((*steps.shape[:2], n + 1))
            np.cumsum(steps.take(self._orders[column], axis=2), axis=2, out=ascending[..., 1:])
            counts = (self.below[column] + self.sizes[column], self.below[column])[-len(steps) :]
            for part, count in zip(ascending, counts, strict=True):
                sums += part.take(count, axis=1)
        queries = np.array([[a[0], b[1]] for a in limits for b in limits])
        joint = (
            np.broadcast_to(self.below, queries.shape),
            queries,
            changes[1:, 1:].reshape(len(queries), -1, n),
        )
        with engine.active():
            return np.asarray(
                sums + to_host(engine.dominance_sums(*map(engine.asarray, joint))).sum(0)
            )


def _rho(concordance: HostArray, untied: HostArray) -> HostArray:
    """Turn Kendall's score, and each column's untied pairs, into ρ = sin(π τ / 2)."""
    scale = np.sqrt(untied[0] * untied[1])
    return np.asarray(np.sin(np.pi / 2 * concordance / np.where(scale > 0, scale, np.nan)))


def _interpolation(rho: HostArray) -> tuple[HostArray, HostArray]:
    """Chebyshev nodes in atanh ρ, and the ``(nodes, n)`` weights that give each row's own ρ."""
    fisher_zs = np.arctanh(rho)
    centre, reach = (fisher_zs.max() + fisher_zs.min()) / 2, max(np.ptp(fisher_zs) / 2, 1e-12)
    # The score is analytic within π/2 of real values of atanh ρ, which sets the gain per node.
    gain = math.asinh(np.pi / 2 / reach)
    count = min(math.ceil((24 + math.log(len(rho))) / gain), _MOST_NODES)
    nodes = chebyshev.chebpts1(count)
    at_rows = chebyshev.chebvander((fisher_zs - centre) / reach, count - 1)
    weights = np.linalg.inv(chebyshev.chebvander(nodes, count - 1)).T @ at_rows.T
    return np.tanh(centre + reach * nodes), weights
