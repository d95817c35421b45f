"""The change in Kendall's τ, by the sequential multipliers of Bücher and Kojadinovic (2016).

τ is the mean of tau-a over all pairs of columns, so it is the mean over pairs of rows of

    h_ij = ((Σ_c σ_c)² - Σ_c σ_c²) / (d (d - 1)),   with σ_c = sign(x_ic - x_jc).

A split k has the head of rows before k, and the tail from k on. Sums of h are kept as whole
numbers, without the divisor, so no blocking changes them.
"""

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.integers import ceil_div
from gpucop._core.tasks import split
from gpucop._engines import Cost, Engine, costs

# A stretch of splits is one task, and needs the sums of h over all earlier rows.
_MOST_STRETCHES = 32
_FEWEST_SPLITS_IN_A_BLOCK = 64
_MOST_SHORT_COLUMNS = 181


def cost(n: int, d: int, replicates: int) -> Cost:
    """Estimate the cost of testing one member."""
    block = costs.array_code(n * _FEWEST_SPLITS_IN_A_BLOCK, arrays=6, passes=10 + 2 * d)
    product = costs.matrix_product(replicates, n, _FEWEST_SPLITS_IN_A_BLOCK)
    return (block + product).repeated(n / _FEWEST_SPLITS_IN_A_BLOCK)


class KendallSplits:
    def __init__(self, engine: Engine, below: Array, n_columns: HostArray) -> None:
        """`n_columns` counts each member's columns that are not constant. The others add 0 to h."""
        xp, (members, d, n) = engine.xp, below.shape
        is_short = n < 2**15 and d <= _MOST_SHORT_COLUMNS
        self._engine, self._n = engine, n
        self._ranks = xp.astype(below, xp.int16 if is_short else xp.int32)
        self._divisor = np.maximum(n_columns * (n_columns - 1), 1)[:, None].astype(np.float64)
        # Twice the arrays that a block holds, since the multipliers take half of the budget.
        line_cost = costs.array_code(members * n, arrays=12, passes=10 + 2 * d)
        # Narrower blocks slow the product, so only the memory budget makes them so.
        narrowest = min(_FEWEST_SPLITS_IN_A_BLOCK, int(engine.memory / line_cost.bytes))
        self._block = max(engine.chunk_size(line_cost), narrowest)
        self._stretches = split(n, self._block * ceil_div(n, self._block * _MOST_STRETCHES))
        self._cost = (line_cost * self._block).repeated(_MOST_STRETCHES)

        parts = engine.map_items(self._sums_of_stretch, self._stretches, self._cost)
        through = xp.cumulative_sum(
            xp.stack([part[0] for part in parts]), axis=0, include_initial=True
        )
        self._before_stretch, self._whole = through[:-1, ...], through[-1, ...]
        earlier = to_host(xp.concat([part[1] for part in parts], axis=1))
        later = to_host(self._whole) - earlier
        self.head = self._running_taus(earlier)
        """``(members, n + 1)``: τ of the rows before each k, or 0 where there is no pair."""
        self.tail = self._running_taus(later[:, ::-1])[:, ::-1]

    def _running_taus(self, sums: HostArray) -> HostArray:
        k = np.arange(self._n + 1.0)
        totals = np.pad(np.cumsum(sums, axis=1), ((0, 0), (1, 0)))
        return np.asarray(2 * totals / (np.maximum(k * (k - 1), 1) * self._divisor))

    def _blocks(self, stretch: slice) -> list[slice]:
        starts = range(stretch.start, stretch.stop, self._block)
        return [slice(start, min(start + self._block, stretch.stop)) for start in starts]

    def _concordance(self, rows: slice) -> Array:
        """``(members, n, rows)``: h of every row with these, as float64."""
        xp, ranks = self._engine.xp, self._ranks
        signs = (
            xp.sign(ranks[:, c, :, None] - ranks[:, c, None, rows]) for c in range(ranks.shape[1])
        )
        earlier, products = next(signs), 0
        for sign in signs:
            products, earlier = products + earlier * sign, earlier + sign
        return xp.astype(2 * products, xp.float64)

    def _sums_of_stretch(self, stretch: slice) -> tuple[Array, Array]:
        """Return each row's sum of h over the stretch, and for each row of the stretch, its sum
        over all earlier rows.
        """
        engine, xp = self._engine, self._engine.xp
        over_stretch: Array = 0.0
        over_earlier = []
        for rows in self._blocks(stretch):
            h = self._concordance(rows)
            over_stretch = over_stretch + xp.sum(h, axis=2)
            is_earlier = engine.arange(rows)[:, None] < engine.arange(rows)
            within = xp.sum(xp.where(is_earlier, h[:, rows, :], 0.0), axis=1)
            over_earlier.append(xp.sum(h[:, : rows.start, :], axis=1) + within)
        return over_stretch, xp.concat(over_earlier, axis=1)

    def path(self) -> HostArray:
        """``√n s (1 - s) |τ_head - τ_tail|`` at s = k / n, where both parts have a pair."""
        k = np.arange(n := self._n)
        scale = np.where((k >= 2) & (k <= n - 2), k * (n - k) / n**1.5, 0)
        return np.asarray(scale * np.abs(self.head - self.tail)[:, :-1])

    def replicates(self, xi: Array) -> Array:
        """``max_k |Σ_i W_ik ξ_i|``, with ``W_ik = 2/√n (1{i < k} - s) (a_i(k) - τ of i's part)``.

        a_i(k) is the mean of h between row i and the rest of its own part. The whole sample's would
        be cheaper, but it rejects too often at strong dependence.
        """
        engine, xp, factors = self._engine, self._engine.xp, self._engine.asarray(self._factors())
        every_row = engine.arange(range(self._n))[:, None]

        def of_stretch(number: int) -> Array:
            before, largest = self._before_stretch[number, ...], []
            for rows in self._blocks(self._stretches[number]):
                # Column r serves the split after row r, and sums h over the head.
                sums = xp.cumulative_sum(self._concordance(rows), axis=2)
                sums += before[..., None]
                before, row_factors = sums[..., -1], factors[..., None, rows]
                in_head = sums * row_factors[0, ...] - row_factors[1, ...]
                in_tail = (sums - self._whole[..., None]) * row_factors[2, ...] + row_factors[
                    3, ...
                ]
                weights = xp.where(every_row <= engine.arange(rows), in_head, in_tail)
                largest.append(xp.max(xp.abs(engine.matrix_product(xi, weights)), axis=2))
            return xp.max(xp.stack(largest), axis=0)

        cost = self._cost + costs.array_code(xi.size // self._n * self._block, arrays=2)
        maxima = engine.map_items(of_stretch, range(len(self._stretches)), cost)
        return xp.max(xp.stack(maxima), axis=0)

    def _factors(self) -> HostArray:
        """``(4, members, n)`` for splits 1 to n: W's slope and offset in the head and the tail."""
        k = np.arange(1, (n := self._n) + 1)
        scale = np.where((k >= 2) & (k <= n - 2), 2 / n**1.5, 0)
        head, tail = scale * (n - k), scale * k
        return np.array(
            [
                head / np.maximum(k - 1, 1) / self._divisor,
                head * self.head[:, 1:],
                tail / np.maximum(n - k - 1, 1) / self._divisor,
                tail * self.tail[:, 1:],
            ]
        )
