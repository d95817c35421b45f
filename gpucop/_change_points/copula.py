"""The change in the empirical copula (Bücher, Kojadinovic, Rohmer and Segers, 2014).

Each part is ranked by itself, and its copula is taken at every row's ranks in the whole sample.
Ranks here count from 0, and have no ties.
"""

import math

import numpy as np

from gpucop._core.arrays import Array, HostArray, inner, inverse_orders, to_host, transposed
from gpucop._core.integers import ceil_div
from gpucop._core.tasks import split
from gpucop._engines import Cost, Engine, costs

# Larger tiles waste products on the diagonal, and smaller ones are rebuilt more often.
_SHORT_TILE, _LONG_TILE = 256, 512
_SMALLEST_TILE = 16


def cost(n: int, d: int, replicates: int) -> Cost:
    """Estimate the cost of testing one member."""
    tile, splits = min(n, _SHORT_TILE), _split_cost(n, d).repeated(n)
    gram = costs.matrix_product(tile, n, tile)
    pair = gram + costs.matrix_product(replicates, tile, 2 * tile)
    pair += costs.array_code(tile * n, arrays=5, passes=4 * d)
    return splits + pair.repeated(math.comb(ceil_div(n, tile) + 1, 2))


def _split_cost(n: int, d: int) -> Cost:
    one_part = costs.array_code(n * d, arrays=4, passes=10) + costs.dominance_sums(n, d, n)
    return one_part.repeated(2)


class CopulaSplits:
    def __init__(self, engine: Engine, ranks: Array, is_kept: HostArray) -> None:
        """`ranks` is ``(members, d, n)``. A column that `is_kept` leaves out bounds no row."""
        self._engine, self._ranks = engine, ranks
        self._members, self._d, self._n = ranks.shape
        self._is_kept = None if is_kept.all() else engine.asarray(is_kept[..., None])
        self._slopes, self._means = self._derivatives()

    def _or_unbounded(self, queries: Array, top: Array) -> Array:
        """Give the columns that are left out the `top` query, in ``(..., members, d, n)``."""
        return (
            queries if self._is_kept is None else self._engine.xp.where(self._is_kept, queries, top)
        )

    def path(self) -> HostArray:
        """``s² (1 - s)² Σ_l (C_head(l) - C_tail(l))²`` at s = k / n, from whole counts."""
        engine, xp, n = self._engine, self._engine.xp, self._n
        forwards, backwards = (
            (rows, inverse_orders(xp.astype(rows, xp.int64)))
            for rows in (self._ranks, xp.flip(self._ranks, axis=2))
        )

        def of_splits(part: slice) -> HostArray:
            k = np.arange(part.start, part.stop) + 1
            sizes = engine.asarray(k[:, None, None].astype(np.float64))
            gaps = (
                self._counts(*forwards, k) * (n - sizes) - self._counts(*backwards, n - k) * sizes
            )
            return to_host(inner(gaps, gaps))

        squares = engine.collect(of_splits, n - 1, _split_cost(n, self._d) * self._members)
        return np.pad(squares.T / float(n) ** 4, ((0, 0), (1, 0)))

    def _counts(self, ranks: Array, row_of_rank: Array, sizes: HostArray) -> Array:
        """``(sizes, members, n)``: how many of the first m rows lie below each row l's point.

        In a part of m rows, that point has the ranks ``⌊(m + 1) R_l / (n + 1)⌋``, counted from 1.
        """
        engine, xp, (members, d, n) = self._engine, self._engine.xp, ranks.shape
        length, m = int(sizes.max()) + 1, engine.asarray(sizes[:, None])
        lines = xp.reshape(engine.arange(range(members * d)), (members, d, 1))
        # A rank within the part counts its rows among the smaller ranks of the whole.
        is_in_part = xp.astype(row_of_rank < m[..., None, None], xp.int32)
        through = xp.reshape(
            xp.cumulative_sum(is_in_part, axis=3, dtype=xp.int32), (len(sizes), -1)
        )
        places = xp.reshape(lines * n + xp.astype(ranks[..., :length], xp.int64), (-1,))
        part_ranks = xp.reshape(xp.take(through, places, axis=1), (len(sizes), -1, length)) - 1
        # The other rows get a rank above every query.
        part_ranks = xp.where(engine.arange(range(length)) < m[..., None], part_ranks, length - 1)
        limits = xp.astype((m + 1) * engine.arange(range(1, n + 1)) // (n + 1) - 1, xp.int32)
        queries = xp.take(limits, xp.reshape(self._ranks, (-1,)), axis=1)
        queries = xp.reshape(queries, (len(sizes), members, d, n))
        queries = self._or_unbounded(queries, xp.astype(m - 1, xp.int32)[..., None, None])
        counts = engine.dominance_sums(
            xp.reshape(part_ranks, (-1, d, length)), xp.reshape(queries, (-1, d, n))
        )
        return xp.reshape(counts, (len(sizes), members, n))

    def _derivatives(self) -> tuple[Array, Array]:
        """The copula's ``(members, d, n)`` slopes D at each row, and the mean that centres F.

        A slope is a difference over ±1/√n, cut off at 0 and 1.
        """
        engine, xp, ranks, n = self._engine, self._engine.xp, self._ranks, self._n
        reach, points = (n + 1) / math.sqrt(n), self._or_unbounded(ranks, n - 1)

        def copula(column: int, step: int) -> Array:
            steps = engine.asarray(
                np.eye(self._d, dtype=np.int32)[column, :, None] * np.int32(step)
            )
            moved = self._or_unbounded(xp.maximum(xp.minimum(points + steps, n - 1), -1), n - 1)
            return engine.dominance_sums(ranks, moved)[:, 0, :] / n

        rises = [
            copula(c, math.floor(reach)) - copula(c, -math.ceil(reach)) for c in range(self._d)
        ]
        from_one = xp.astype(ranks + 1, xp.float64)
        widths = xp.minimum(from_one + reach, n + 1.0) - xp.maximum(from_one - reach, 0.0)
        slopes = xp.stack(rises, axis=1) * (n + 1) / widths
        return slopes, copula(0, 0) - xp.sum(slopes * from_one, axis=1) / n

    def _influence(self, rows: slice) -> Array:
        """``(members, rows, n)``: ``F_il = 1{V_i ≤ V_l} - Σ_c D_lc 1{V_ic ≤ V_lc}``, centred."""
        xp, points = self._engine.xp, self._or_unbounded(self._ranks, self._n - 1)
        margins, in_all = self._means[:, None, :], True
        for c in range(self._d):
            is_below = self._ranks[:, c, rows, None] <= points[:, c, None, :]
            margins = xp.astype(is_below, xp.float64) * self._slopes[:, c, None, :] + margins
            in_all = is_below & in_all
        return xp.astype(in_all, xp.float64) - margins

    def replicates(self, xi: Array) -> Array:
        """``max_k Σ_l (Σ_i (1{i < k} - s) ξ_i F_il)² / n²``

        With G = F Fᵀ, the sum over l is ``A_k - 2s B_k + s² B_n``. A_k sums ξ_i ξ_j G_ij over the
        head in both i and j, and B_k over the head in i alone.
        """
        xp, n = self._engine.xp, self._n
        earlier, later = self._triangle_products(xi)
        earlier *= xi
        later *= xi
        half_a = xp.cumulative_sum(earlier, axis=2)
        b = xp.cumulative_sum(later, axis=2)
        b += half_a
        s = self._engine.asarray(np.arange(1, n + 1) / n)
        b = (b - s / 2 * b[..., -1:]) * s
        return xp.maximum(xp.max(half_a - b, axis=2) * (2 / n**2), 0.0)

    def _triangle_products(self, xi: Array) -> tuple[Array, Array]:
        """Σ_j ξ_j G_ji over the j before each i, and over those after it. Each has half of j = i.

        G is made in tiles of one triangle, and each tile serves both sums.
        """
        engine, xp, n = self._engine, self._engine.xp, self._n
        size = _SHORT_TILE if n <= 2 * _LONG_TILE else _LONG_TILE
        size = max(min(size, engine.memory // (160 * n)), _SMALLEST_TILE)
        tiles = split(n, ceil_div(n, ceil_div(n, size)))
        parts = [xp.asarray(xi[..., rows], copy=True) for rows in tiles]
        tile_cost = costs.array_code(self._members * size * n, arrays=10, passes=1000)

        def against_earlier_tiles(current: int) -> list[tuple[Array, Array]]:
            influence = self._influence(tiles[current])
            columns, length = transposed(influence), influence.shape[1]

            def of_tile(other: int) -> tuple[Array, Array]:
                if other == current:
                    shares = engine.asarray(np.tri(length).T - np.eye(length) / 2)
                    gram = engine.matrix_product(influence, columns) * shares
                else:
                    gram = engine.matrix_product(self._influence(tiles[other]), columns)
                forwards = engine.matrix_product(parts[other], gram)
                return forwards, engine.matrix_product(parts[current], transposed(gram))

            return engine.map_items(of_tile, range(current + 1), tile_cost)

        earlier, later = [], [xp.zeros_like(part) for part in parts]
        for tile_number in range(len(tiles)):
            found = against_earlier_tiles(tile_number)
            earlier.append(sum(forwards for forwards, _ in found))
            for other, (_, backwards) in enumerate(found):
                later[other] += backwards
        return xp.concat(earlier, axis=2), xp.concat(later, axis=2)
