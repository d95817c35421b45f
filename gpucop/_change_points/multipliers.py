"""Dependent multipliers: moving averages of independent noise (Bücher and Kojadinovic, 2016).

With b the block length, ``ξ_i = Σ_{|j|<b} w_j z_(i+j)``. The z are uniform with mean 0 and variance
1, and the w are Parzen's window, scaled so that their squares sum to 1.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.integers import ceil_div
from gpucop._core.streams import Stream
from gpucop._core.tasks import as_range, run_tasks, split
from gpucop._engines import Engine

_SMALLEST_TILE = 16
_LARGEST_TILE = 256
ARRAYS = 6
"""How many arrays of the multipliers' size a statistic may hold."""


@dataclass(frozen=True)
class Multipliers:
    """The multipliers of some consecutive members of a batch."""

    engine: Engine
    stream: Stream
    first_member: int
    block_lengths: HostArray
    n: int

    def map(self, function: Callable[[Array], Array]) -> HostArray:
        """``(members, replicates)``, from a function of ``(members, some replicates, n)`` ξ.

        A statistic rebuilds its n x n terms for each call, so calls are as few as memory allows.
        Several members come together only if all their replicates fit.
        """
        count, members = self.stream.replicates, len(self.block_lengths)
        size = count if members > 1 else max(1, self.engine.memory // (16 * ARRAYS * self.n))

        def of_part(part: slice) -> HostArray:
            last = slice(part.start, part.stop + (members - 1) * count)
            return to_host(function(self._draw(as_range(last, self.first_member * count))))

        return np.concatenate(run_tasks(of_part, split(count, size)), axis=1)

    def _draw(self, draws: range) -> Array:
        """Each tile of ξ is a product of the z that it reaches with a band of the weights."""
        engine, xp, members = self.engine, self.engine.xp, len(self.block_lengths)
        overlap = 2 * int(self.block_lengths.max()) - 2
        tile = min(max(_SMALLEST_TILE, overlap), _LARGEST_TILE)
        n_tiles, n_reached = ceil_div(self.n, tile), 1 + ceil_div(overlap, tile)
        # Numbers have addresses, so those drawn beyond a member's own need change nothing.
        z = engine.uniforms(self.stream, draws, 1, (n_tiles + n_reached - 1) * tile)
        z -= 0.5
        z, bands = xp.reshape(z, (members, -1, tile)), _bands(self.block_lengths, tile, n_reached)
        # The product takes all tiles of all draws as rows. What passes a draw's end is cut off.
        xi = engine.matrix_product(z, engine.asarray(bands[:, :tile]))
        for ahead in range(1, n_reached):
            band = engine.asarray(bands[:, ahead * tile : (ahead + 1) * tile])
            xi[:, :-ahead, :] += engine.matrix_product(z, band)[:, ahead:, :]
        lines = xp.reshape(xi, (members, len(draws) // members, -1))
        return xp.asarray(lines[..., : self.n], copy=True)


def _bands(block_lengths: HostArray, tile: int, n_reached: int) -> HostArray:
    """``(members, n_reached tiles, tile)``: column i has √12 times the weights, from row i on."""
    lengths, lags = block_lengths[:, None], np.arange(n_reached * tile)
    t = np.minimum(np.abs(lags + 1 - lengths) / lengths, 1)
    weights = np.where(t <= 0.5, 1 - 6 * t**2 + 6 * t**3, 2 * (1 - t) ** 3)
    weights *= np.sqrt(12 / np.vecdot(weights, weights))[:, None]
    offsets = lags[:, None] - np.arange(tile)
    return np.where(offsets >= 0, weights[:, offsets], 0.0)
