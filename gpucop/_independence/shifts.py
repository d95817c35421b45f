"""Circular shifts: the null distribution of a test between stationary series.

A permutation destroys each series' own autocorrelation, and so makes the null too narrow. Turning
a series round as a ring keeps it, and breaks only the link between the units.
"""

from gpucop._core.arrays import Array, gather, inverse_orders
from gpucop._core.streams import Stream
from gpucop._engines import Engine, costs


def shift_count(n: int, n_units: int, n_resamples: int) -> int:
    """Count the shifts to draw. Two units have only n - 1, and none is taken twice."""
    return min(n_resamples, n - 1) if n_units == 2 else n_resamples


class Shifts:
    """The arrangements of some members, with each unit but the first turned by its own shift."""

    def __init__(self, engine: Engine, rows: Array, members: range, stream: Stream) -> None:
        """`rows` is ``(members, units, n)``, in the order of time, for these `members` of a batch.

        `stream` has one replicate for each member, whose positions are that member's shifts.
        """
        self._engine, self._stream, self._members, self._rows = engine, stream, members, rows
        # Designs take arrangements in the order of the first unit.
        self._times = inverse_orders(rows[:, 0, :])

    def draw(self, count: int) -> Array:
        """Draw ``(members, 1 + count, units)`` shifts.

        The first of them, and the first unit's, are 0.
        """
        engine, xp, (members, units, n) = self._engine, self._engine.xp, self._rows.shape
        shifts = xp.zeros((members, 1 + count, units), dtype=xp.int64, device=engine.device)
        if units == 2 and count == n - 1:
            shifts[..., 1] = engine.arange(range(n))
            return shifts

        def of_members(chunk: slice) -> Array:
            draws = self._members[chunk]
            if units == 2:
                return engine.permutations(self._stream, draws, 1, n - 1)[:, :, :count] + 1
            return xp.astype(engine.uniforms(self._stream, draws, units - 1, count) * n, xp.int64)

        cost = costs.uniforms(n + count * units)
        shifts[:, 1:, 1:] = engine.collect(of_members, members, cost).mT
        return shifts

    def arrange(self, owners: Array, shifts: Array) -> Array:
        """Return ``(draws, units, n)`` rows: each unit's row t becomes row (t + shift) mod n."""
        engine, xp, (_, units, n) = self._engine, self._engine.xp, self._rows.shape
        lines = (owners[:, None] * units + engine.arange(range(units)))[..., None]
        times = xp.take(self._times, owners, axis=0)[:, None, :] + shifts[..., None]
        return gather(self._rows, lines, xp.where(times < n, times, times - n))
