"""The copula of any two variables of a vine, to the accuracy that a picture needs."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop.copulas import Copula, Vine

_BLOCKS, _BLOCK_ROWS = 16, 2**14
# The histogram covers so many standard deviations of the whitened normal scores, in each direction.
_REACH, _BINS, _BANDWIDTH = 6.0, 240, 0.12


def margin_of(vine: Vine, pair: Sequence[int]) -> "Copula | SampledPair":
    """Return the copula of two variables: a model in the first tree, and otherwise a sample."""
    order = vine._served_order([*pair, *(v for v in range(vine.dim) if v not in pair)])
    # The later variables are not needed to draw these two.
    order = order[: 1 + max(map(order.index, pair))]
    if len(order) == 2:
        return vine._marginal(pair)
    return SampledPair(vine._marginal(order), [*map(order.index, pair)])


class SampledPair:
    """A pair that is known through samples, with the three methods that the plots call."""

    def __init__(self, model: Copula, columns: list[int]) -> None:
        self._model, self._columns = model, columns

    def sample(self, n: int, size: int, rng: Any, method: Any = "random") -> HostArray:
        return np.asarray(self._model.sample(n, size, rng, method=method)[..., self._columns])

    @functools.cached_property
    def _points(self) -> HostArray:
        """``(2, m)``, drawn in blocks, since the other columns of a wide vine take much memory."""
        blocks = [self.sample(_BLOCK_ROWS, 1, seed, "sobol")[0].T for seed in range(_BLOCKS)]
        return np.concatenate(blocks, axis=1)

    def cdf(self, u: HostArray) -> HostArray:
        """Count the sample in the cells between the coordinates of `u`, and sum those up."""
        cuts, places = zip(
            *(np.unique(u[..., side], return_inverse=True) for side in (0, 1)), strict=True
        )
        counts = np.histogramdd(self._points.T, [np.r_[-1, side_cuts] for side_cuts in cuts])[0]
        totals = counts.cumsum(axis=0).cumsum(axis=1) / self._points.shape[1]
        return np.asarray(totals[places].reshape(u.shape[:-1]))

    def logpdf(self, u: HostArray) -> HostArray:
        """Smooth a histogram of the normal scores, which are whitened to keep a ridge sharp."""
        from scipy import ndimage
        from scipy.special import ndtri

        sample, scores, width = ndtri(self._points), ndtri(u), 2 * _REACH / _BINS
        whitening = np.linalg.inv(np.linalg.cholesky(np.cov(sample)))
        counts = np.histogramdd((whitening @ sample).T, _BINS, [(-_REACH, _REACH)] * 2)[0]
        cells = np.moveaxis((scores @ whitening.T + _REACH) / width - 0.5, -1, 0)
        smooth = ndimage.map_coordinates(
            ndimage.gaussian_filter(counts, _BANDWIDTH / width), cells, order=1
        )
        density = smooth * np.linalg.det(whitening) / (sample.shape[1] * width**2)
        return np.asarray(np.log(2 * np.pi * density + 1e-300) + (scores**2).sum(axis=-1) / 2)
