"""Testing each member of a table for one change, with no checks and no warnings."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpucop._change_points import copula, kendall, lasting, multipliers
from gpucop._core.arrays import Array, HostArray, any_true, to_host
from gpucop._core.monte_carlo import upper_tail
from gpucop._core.streams import Purpose, Stream
from gpucop._core.table import Table
from gpucop._core.tasks import as_range
from gpucop._engines import Engine, Ranks, costs
from gpucop._hypotheses.shared_cuts import untied
from gpucop._inference.block_length import automatic_block_lengths
from gpucop._inference.row_model import BlockLength
from gpucop._measures.members import Members
from gpucop._measures.pseudo_observations import mid_ranks
from gpucop._series.autocorrelation import standardised

# Values that agree this closely count as equal.
_ROUNDING = 1e-10
# A power of 1/2 would give every split the same noise, but the ends would then win too often.
_WEIGHT_POWER = 0.4
_FEWEST_ROWS_AT_AN_END = 20


class Scanned(NamedTuple):
    """The outcome of a scan, with one entry for each member."""

    statistic: HostArray
    pvalue: HostArray
    location: HostArray
    weighted_location: HostArray
    taus: HostArray
    """``(members, 3)``: τ before the location, from it on, and of all rows."""
    n_pairs: HostArray
    """The number of pairs of columns that are not constant, over which τ is a mean."""
    volatility_gap: HostArray
    """How much more volatile the more dependent part is than the other, in standard errors."""
    block_length: HostArray
    path: HostArray
    replicates: HostArray


@dataclass(frozen=True)
class Scan:
    statistic: str
    block_length: BlockLength
    n_resamples: int
    key: int
    locate: str | None = None

    def run(self, table: Table, first_member: int = 0) -> Scanned:
        """Test each member.

        Its random numbers are those of a batch that starts at `first_member`.
        """
        members, n, d, count = Members([table]), table.n, table.d, self.n_resamples
        if isinstance(self.block_length, str):
            lengths = automatic_block_lengths(members)
        else:
            lengths = np.full(members.count, min(self.block_length, n // 2))

        def scan_chunk(engine: Engine, chunk: slice, keys: list[Array]) -> Scanned:
            numbers = as_range(chunk, first_member)
            return self._of_members(engine, engine.rank(keys[0]), numbers, lengths[chunk])

        cost = kendall.cost(n, d, count) + costs.array_code(
            count * n, multipliers.ARRAYS, passes=10
        )
        if self.statistic == "copula":
            cost += copula.cost(n, d, count)
        return members.walk(scan_chunk, cost, members.engine(cost))

    def run_for_a_lasting_change(self, table: Table) -> Scanned:
        """Test each member for a lasting change. This uses no multipliers and no weighted date."""
        members, n, test = Members([table]), table.n, lasting.LastingChange(table.n)
        replicates = test.replicates(Stream(self.key, Purpose.SLOW_COSINES, self.n_resamples))

        def scan_chunk(engine: Engine, _: slice, keys: list[Array]) -> Scanned:
            ranks = engine.rank(keys[0])
            path = test.path(sums := lasting.row_concordance(engine, ranks))
            statistic, at = path.max(axis=1), np.maximum(_first_peak(path), 2)
            n_columns = (to_host(ranks.sizes[:, :, 0]) < n).sum(axis=1)
            n_pairs = n_columns * (n_columns - 1) // 2
            rows = np.column_stack([at, n - at, 0 * at + n])
            totals = np.column_stack(
                [lasting.sums_within_parts(engine, ranks, at), sums.sum(axis=1)]
            )
            taus = totals / (rows * (rows - 1) * np.maximum(n_pairs, 1)[:, None])
            tiled = np.tile(replicates, (len(path), 1))
            pvalue, ones = upper_tail(statistic, tiled, _ROUNDING), np.ones_like(at)
            return Scanned(statistic, pvalue, at, at, taus, n_pairs, 0.0 * at, ones, path, tiled)

        cost = lasting.cost(n, table.d) + costs.array_code(self.n_resamples, arrays=2)
        return members.walk(scan_chunk, cost, members.engine(cost))

    def _of_members(
        self, engine: Engine, ranks: Ranks, numbers: range, lengths: HostArray
    ) -> Scanned:
        """Scan some members. If fewer than two columns vary, the path is 0 and the p-value is 1."""
        n, count = ranks.below.shape[2], self.n_resamples
        is_kept = to_host(ranks.sizes[:, :, 0]) < n
        n_columns = is_kept.sum(axis=1)
        by_tau = kendall.KendallSplits(engine, ranks.below, n_columns)
        splits: kendall.KendallSplits | copula.CopulaSplits = by_tau
        if self.statistic == "copula":
            splits = copula.CopulaSplits(engine, self._untied(engine, ranks, numbers), is_kept)
        stream = Stream(self.key, Purpose.MULTIPLIER, count)
        draws = multipliers.Multipliers(engine, stream, numbers.start, lengths, n)
        path, replicates = (
            np.where(n_columns[:, None] >= 2, values, 0.0)
            for values in (splits.path(), draws.map(splits.replicates))
        )

        statistic = path.max(axis=1)
        weighted, each = _weighted_peak(path), np.arange(len(path))
        location = weighted if self.locate == "weighted" else _first_peak(path)
        whole = by_tau.head[:, -1]
        # A part of fewer than two rows has no τ of its own.
        before = np.where(location >= 2, by_tau.head[each, location], whole)
        after = np.where(location <= n - 2, by_tau.tail[each, location], whole)
        pvalue = upper_tail(statistic, replicates, _ROUNDING * statistic)
        taus = np.column_stack([before, after, whole])
        gap = _volatility_gap(engine, ranks, location) * np.sign(np.abs(before) - np.abs(after))
        n_pairs = n_columns * (n_columns - 1) // 2
        return Scanned(
            statistic, pvalue, location, weighted, taus, n_pairs, gap, lengths, path, replicates
        )

    def _untied(self, engine: Engine, ranks: Ranks, numbers: range) -> Array:
        """Break ties at random, in each column apart. Row order would look like a trend."""
        if not any_true(ranks.tied):
            return ranks.below
        return untied(engine, ranks.below, self.key, numbers)


def _first_peak(path: HostArray) -> HostArray:
    return np.asarray((path >= path.max(axis=1, keepdims=True) * (1 - _ROUNDING)).argmax(axis=1))


def _weighted_peak(path: HostArray) -> HostArray:
    """The peak of ``path / (k (n - k))^0.4``, without the max(20, n / 50) splits at each end.

    The path has the factor k (n - k), which pulls its own peak towards the middle. A series of
    under 40 rows leaves out a quarter of them at each end.
    """
    n = path.shape[1]
    end = max(_FEWEST_ROWS_AT_AN_END, n // 50) if n >= 2 * _FEWEST_ROWS_AT_AN_END else n // 4
    k = np.arange(end, n - end + 1)
    return np.asarray(k[_first_peak(path[:, k] / (k * (n - k)) ** _WEIGHT_POWER)])


def _volatility_gap(engine: Engine, ranks: Ranks, location: HostArray) -> HostArray:
    """The two-sample z score, head minus tail, of the rows' distance from the columns' medians.

    Its mean depends on the margins alone, so a change of the copula leaves it near 0.
    """
    xp, n = engine.xp, ranks.below.shape[2]
    distances = xp.mean(xp.abs(mid_ranks(ranks.below, ranks.sizes) - (n + 1) / 2), axis=1)
    is_head = np.arange(n) < location[:, None]
    correlation = np.vecdot(standardised(to_host(distances) / n), standardised(is_head * 1.0))
    return np.asarray(correlation * n**0.5)
