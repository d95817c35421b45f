"""Removing from a variable all that the conditioning columns can explain. It runs on the host."""

import itertools

import numpy as np

from gpucop._core.arrays import HostArray

N_FEATURES = 3
N_TIE_BREAKS = 3
"""The number of random tie-breaks that each variable needs: its own, and one for each direction."""
_COSINES_IN_A_DIRECTION = 4
_HIGHEST_TOTAL_DEGREE = 7


class Basis:
    """Smooth terms in the ranks of each conditioning column, and products of two columns' terms.

    It is deliberately too large, since a term that is missing makes the test reject too often.
    """

    def __init__(self, levels: HostArray) -> None:
        """`levels` are the ``(d, n)`` values of (mid-rank - ½) / n."""
        from scipy.special import ndtri

        d, n = levels.shape
        self._scores = ndtri(levels)

        def term(column: int, k: int) -> HostArray:
            values = (
                self._scores[column] ** k if k <= 2 else np.cos((k - 2) * np.pi * levels[column])
            )
            return np.asarray(values)

        most = min(0.7 * n**0.5 + 2, n / (4 * d)) if d < 3 else min(12, n / (5 * d) + 1)
        terms = [
            np.ones(n),
            *(term(c, k) for c in range(d) for k in range(1, int(max(3, most)) + 1)),
        ]
        pairs = [*itertools.combinations(range(d), 2)]
        for total in range(2, _HIGHEST_TOTAL_DEGREE + 1):
            if total == 2 or len(terms) + len(pairs) * (total - 1) <= n / 4:
                terms += [
                    term(a, k) * term(b, total - k) for a, b in pairs for k in range(1, total)
                ]
        vectors, sizes, _ = np.linalg.svd(np.transpose(terms), full_matrices=False)
        # Tied columns make terms repeat.
        self._vectors = vectors[:, sizes > 1e-8 * sizes[0]]
        self.size = self._vectors.shape[1] + 2 * _COSINES_IN_A_DIRECTION * (d > 1)
        """How many terms are removed from a variable, with those along its own directions."""
        self._leverages = (self._vectors**2).sum(axis=1)

    @property
    def shrinkage(self) -> HostArray:
        """The factor by which removing the basis shrinks the spread of each row's residual."""
        return _root(1 - self._leverages)

    def induced_correlation(self, first: HostArray, second: HostArray) -> float:
        """Return the mean correlation that removing the basis gives to these pairs of rows."""
        (n, size), vectors = self._vectors.shape, self._vectors
        parts = zip(*(np.array_split(rows, 8) for rows in (first, second)), strict=True)
        hat = sum(np.vdot(vectors[i], vectors[j]) for i, j in parts) / len(first)
        return float(-hat / (1 - size / n))

    def features(self, ranks: HostArray, uniforms: HostArray) -> tuple[HostArray, HostArray]:
        """Turn the mid-ranks of ``(variables, n)`` into ``(variables, n, 3)`` residual cosines.

        The cosines are the leading eigenfunctions of the Cramér–von Mises kernel, taken at the
        ranks of the residuals. The basis is removed from them again, so that what the first step
        missed, such as a changing spread, harms only as a product of two errors.

        The second result is the adjusted R² of each variable's mid-ranks on the basis.
        """
        from scipy.special import ndtri

        scores = ndtri(_levels(ranks, uniforms[:, 0]))
        directions = self._own_directions(scores, uniforms[:, 1:])

        def residuals(values: HostArray) -> HostArray:
            return np.asarray(
                self._less_shared_terms(values) - directions @ (directions.mT @ values)
            )

        rest = residuals(scores[..., None])[..., 0]
        variances, n = ranks.var(axis=1), ranks.shape[1]
        noise = (residuals(ranks[..., None]) ** 2).sum(axis=(1, 2)) / (n - self.size)
        # A constant, or a copy of a conditioning column, has nothing left to depend on.
        varies = (np.abs(rest).max(axis=1) > 1e-8) & (variances > 0)
        rest /= _root(1 - self._leverages - (directions**2).sum(axis=2))
        k = np.arange(1, N_FEATURES + 1)
        cosines = np.cos(np.pi * k * _levels(rest, uniforms[:, 0])[..., None]) / k
        return residuals(cosines) * varies[:, None, None], 1 - noise / np.maximum(variances, 1e-9)

    def _less_shared_terms(self, values: HostArray) -> HostArray:
        return np.asarray(values - self._vectors @ (self._vectors.T @ values))

    def _own_directions(self, scores: HostArray, uniforms: HostArray) -> HostArray:
        """``(variables, n, terms)``: cosines along each variable's slope and its main curvature."""
        w, (d, n) = self._scores, self._scores.shape
        if d == 1:
            return np.zeros((len(scores), n, 0))
        a, b = np.triu_indices(d)
        design = np.vstack([np.ones(n), w, w[a] * w[b]])
        fits = np.linalg.solve(design @ design.T + 1e-6 * np.eye(len(design)), design @ scores.T).T
        curvatures = np.zeros((len(scores), d, d))
        curvatures[:, a, b] = fits[:, d + 1 :]
        sizes, vectors = np.linalg.eigh(curvatures + curvatures.mT)
        main = vectors[np.arange(len(scores)), :, np.abs(sizes).argmax(axis=1)]
        # LAPACK chooses the sign, which would otherwise decide how ties are broken.
        main *= np.where(main.sum(axis=1, keepdims=True) < 0, -1, 1)
        # A sum in one order gives equal rows equal values, which a matrix product need not.
        along = (np.stack([fits[:, 1 : d + 1], main], axis=1)[..., None] * w).sum(axis=2)
        k = np.arange(1, _COSINES_IN_A_DIRECTION + 1)
        terms = np.cos(np.pi * k * _levels(along, uniforms).mT[..., None]).reshape(
            len(scores), n, -1
        )
        vectors, sizes, _ = np.linalg.svd(self._less_shared_terms(terms), full_matrices=False)
        return np.asarray(vectors * (sizes > 1e-6)[:, None])


def _levels(values: HostArray, uniforms: HostArray) -> HostArray:
    """(rank - ½) / n along the last axis. The uniforms break ties."""
    return np.asarray((np.lexsort((uniforms, values)).argsort() + 0.5) / values.shape[-1])


def _root(variances: HostArray) -> HostArray:
    return np.asarray(np.sqrt(np.maximum(variances, 1e-9)))
