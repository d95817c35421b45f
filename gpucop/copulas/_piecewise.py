"""A smooth function as a table of polynomials, which any engine evaluates by array operations."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from gpucop._core.arrays import Array, HostArray, clip
from gpucop._engines import Engine

_NODES = (chebyshev.chebpts1(7) + 1) / 2
_TO_POWERS = np.linalg.inv(np.vander(_NODES - 0.5))


class Piecewise:
    """`function` on `pieces` equal parts of [low, high], and a straight line past `high`."""

    def __init__(
        self, function: Callable[[HostArray], HostArray], low: float, high: float, pieces: int
    ) -> None:
        self._low, self._scale = low, pieces / (high - low)
        values = function(low + (np.arange(pieces) + _NODES[:, None]) / self._scale)
        middle = values[len(_NODES) // 2]
        table = _TO_POWERS @ (values - middle)
        table[-1] += middle
        last, line = np.poly1d(table[:, -1]), np.zeros(len(_NODES))
        line[-2:] = last.deriv()(0.5), last(0.5) + last.deriv()(0.5) / 2
        self._table = np.vstack([table.T, line])

    def __call__(self, engine: Engine, x: Array) -> Array:
        xp, table = engine.xp, engine.asarray(self._table)
        position = xp.reshape((x - self._low) * self._scale, (-1,))
        start = xp.floor(clip(position, 0.0, table.shape[0] - 1.0))
        piece, offset = xp.astype(start, xp.int64), position - start - 0.5
        coefficients = xp.take(table, piece, axis=0)
        value = coefficients[:, 0] * offset + coefficients[:, 1]
        for power in range(2, len(_NODES)):
            value *= offset
            value += coefficients[:, power]
        return xp.reshape(value, x.shape)
