"""Rows of many pairs of columns in packets of one size, as the engines' formulas take them."""

import numpy as np

from gpucop._core.arrays import HostArray


class Packets:
    """Pairs have unequal numbers of items, so each gets its own packets, and pads the last.

    A packet is one member of a formula, with its pair's parameters. So a pair's sums do not depend
    on the other pairs.
    """

    def __init__(self, pair: HostArray, n_pairs: int, size: int) -> None:
        """`pair` says which pair each item belongs to, and ascends."""
        totals = np.bincount(pair, minlength=n_pairs)
        self.size, self.counts = size, -(-totals // size)
        self.owners = np.arange(n_pairs).repeat(self.counts)
        self._firsts = starts_of(self.counts)
        self.positions = np.arange(len(pair)) - starts_of(totals)[pair]
        """The place of each item among those of its pair."""
        self._places = self.positions + size * self._firsts[pair]
        # The padding repeats the last item, so that formulas stay finite there.
        items = np.zeros(len(self.owners) * size, np.int64)
        items[self._places] = np.arange(len(pair))
        self._items = np.maximum.accumulate(items)

    def packed(self, lines: HostArray, weights: HostArray | None = None) -> HostArray:
        """Turn ``(lines, items)`` into ``(packets, lines, size)``.

        Any `weights` become a last line, which is 0 in the padding.
        """
        flat = lines.take(self._items, axis=1)
        if weights is not None:
            flat = np.concatenate([flat, np.zeros((1, flat.shape[1]))])
            flat[-1, self._places] = weights
        return np.ascontiguousarray(flat.reshape(len(flat), -1, self.size).swapaxes(0, 1))

    def unpacked(self, values: HostArray) -> HostArray:
        """Turn ``(packets, lines, size)`` into ``(lines, items)``."""
        lines: HostArray = values.swapaxes(0, 1).reshape(values.shape[1], -1)
        return lines[:, self._places]

    def of_pairs(self, pairs: HostArray) -> tuple[HostArray, HostArray]:
        """List the packets of these pairs, and for each its pair's position in `pairs`."""
        counts = self.counts[pairs]
        position = np.arange(len(pairs)).repeat(counts)
        offsets = self._firsts[pairs] - starts_of(counts)
        return np.arange(len(position)) + offsets[position], position


def starts_of(lengths: HostArray) -> HostArray:
    """Return where runs of these lengths start, if they are laid end to end."""
    return np.asarray(np.cumsum(lengths) - lengths)
