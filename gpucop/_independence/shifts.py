"""Circular shifts: the null distribution of a test between stationary series.

A permutation destroys each series' own autocorrelation, and so makes the null too narrow. Turning
a series round as a ring keeps it, and breaks only the link between the units.
"""

import numpy as np

from gpucop._core.arrays import Array, HostArray, gather, to_host
from gpucop._core.streams import Stream
from gpucop._engines import Engine, costs


def shift_count(n: int, n_units: int, n_resamples: int) -> int:
    """Two units have only n - 1 shifts, and none is taken twice."""
    return min(n_resamples, n - 1) if n_units == 2 else n_resamples


class Shifts:
    """The arrangements of some members, with each unit but the first turned by its own shift."""

    def __init__(self, engine: Engine, rows: HostArray, members: range, stream: Stream) -> None:
        """`rows` is ``(members, units, n)``, in the order of time, for these `members` of a batch.

        `stream` has one replicate for each member, whose positions are that member's shifts.
        """
        self._engine, self._stream, self._members = engine, stream, members
        self._rows = engine.asarray(rows.astype(np.int64))
        # Designs take arrangements in the order of the first unit.
        self._times = engine.asarray(np.argsort(rows[:, 0], axis=1))

    def draw(self, count: int) -> HostArray:
        """``(members, count, units)``: the shifts, of which the first unit's are 0."""
        engine, (members, units, n) = self._engine, self._rows.shape
        shifts = np.zeros((members, count, units), np.int64)
        if units == 2 and count == n - 1:
            shifts[..., 1] = np.arange(1, n)
            return shifts

        def of_members(chunk: slice) -> Array:
            draws = self._members[chunk]
            if units == 2:
                return engine.permutations(self._stream, draws, 1, n - 1)[:, :, :count] + 1
            uniforms = engine.uniforms(self._stream, draws, units - 1, count)
            return engine.xp.astype(uniforms * n, engine.xp.int64)

        drawn = engine.collect(of_members, members, costs.uniforms(n + count * units))
        shifts[..., 1:] = to_host(drawn).mT
        return shifts

    def arrange(self, owners: HostArray, shifts: HostArray) -> Array:
        """``(draws, units, n)``: unit u takes the rows (t + shift) mod n of the draw's owner."""
        engine, xp, (_, units, n) = self._engine, self._engine.xp, self._rows.shape
        lines = engine.asarray((owners[:, None] * units + np.arange(units))[..., None])
        times = xp.take(self._times, engine.asarray(owners), axis=0)[:, None, :]
        times = times + engine.asarray(shifts[..., None])
        return gather(self._rows, lines, xp.where(times < n, times, times - n))
