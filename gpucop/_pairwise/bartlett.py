"""Bartlett's correction: how autocorrelation widens the null distribution of a pair of series.

For two independent series, the variance of a correlation is ``κ = 1 + 2 Σ_h ρ_X(h) ρ_Y(h)`` times
that for independent rows. Each column gets one line of autocorrelations, so that all pairs cost one
matrix product.
"""

from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._engines import costs
from gpucop._measures.columns import Columns, inner_products
from gpucop._series.autocorrelation import centred_ranks, lagged_products, standardised

# Φ² and Hoeffding's D compare rows by Σ_q 2 cos(qπu) cos(qπv) / (qπ)². These terms carry 87% of it.
_FREQUENCIES = np.pi * np.arange(1, 5)


class Bartlett:
    def __init__(self, columns: Columns, is_quadratic: bool) -> None:
        """`is_quadratic` prepares `mean_excess` too, which Φ² and Hoeffding's D need."""
        self._of_ranks = _lines(columns, _autocorrelations)
        if is_quadratic:
            self._of_cosines = _lines(columns, _cosine_autocorrelations)

    def inflation(self, pairs: HostArray) -> HostArray:
        """κ, which is never taken below 1."""
        return np.asarray(np.maximum(1 + 2 * inner_products(self._of_ranks, pairs), 1))

    def mean_excess(self, pairs: HostArray) -> HostArray:
        """How far autocorrelation raises the mean of the Cramér–von Mises statistic, from 1/36."""
        return np.asarray(np.maximum(2 * inner_products(self._of_cosines, pairs), 0))


def _lines(columns: Columns, rule: Callable[[HostArray], HostArray]) -> HostArray:
    """``(columns, lags)``, from a `rule` on u = (mid-rank - ½) / n."""
    below, sizes = columns.host_below, columns.host_sizes

    def of_columns(part: slice) -> HostArray:
        return rule(centred_ranks(below[part], sizes[part]) + 0.5)

    cost = costs.array_code(columns.n, arrays=10, passes=50)
    return np.concatenate(columns.engine.map_on_host(of_columns, columns.count, cost))


def _cosine_autocorrelations(u: HostArray) -> HostArray:
    return np.asarray(sum(_autocorrelations(np.cos(f * u)) / f**2 for f in _FREQUENCIES))


def _autocorrelations(scores: HostArray) -> HostArray:
    """Compute the autocorrelations at the lags h up to n/4, each over √(1 - h/n).

    A sample autocorrelation is short by the factor 1 - h/n. Bartlett's sum for n rows has that
    factor once, where a product of two of them would have it twice.
    """
    n = scores.shape[-1]
    lags = np.arange(1, n // 4 + 1)
    return np.asarray(lagged_products(standardised(scores), len(lags)) / np.sqrt(1 - lags / n))
