"""The warnings of a change that is found too easily, or dated badly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray, to_host
from gpucop._core.merged_warnings import is_group_checked
from gpucop._core.messages import among, warn
from gpucop._core.table import Table
from gpucop._inference.unequal_ties import MOST_EXAMINED_MEMBERS, differ_in_ties
from gpucop._series.autocorrelation import standardised
from gpucop._series.checks import examine
from gpucop._series.excerpt import Excerpt

_MOST_MEMBERS = 32
# A mean that moves by one standard deviation halfway has a drift of about this.
_HARMFUL_DRIFT = 0.2
# In units of 1/√n. Independent rows pass it in under one column of 100,000.
_CHANCE_DRIFT = 2.5
# With 5 blocks, the 5% test rejects 9 to 20% of independent samples, and with 2 about half.
_FEWEST_BLOCKS = 10
# The normal distribution's 1% point. Up to 3% of true changes pass it, since the split is chosen.
_CHANCE_VOLATILITY_GAP = 2.33


class Change(NamedTuple):
    """A change that was found in the rows of one member from `start` up to `stop`."""

    member: int
    start: int
    stop: int
    row: int
    weighted_row: int
    block_length: int
    volatility_gap: float

    @property
    def is_pulled_to_the_middle(self) -> bool:
        """Whether the weighted date lies outside the middle half, and far from this one."""
        n, place = self.stop - self.start, self.weighted_row - self.start
        return not n / 4 <= place <= 3 * n / 4 and abs(self.weighted_row - self.row) > n / 50


def warn_if_margins_move(table: Table) -> None:
    """Warn if a column's level drifts.

    The drift is the largest running sum of its standardised ranks, divided by n.
    """
    excerpt = Excerpt.of_tables([table], most_rows=table.n)
    # A standardised series has a sum of squares of 1, not of n.
    running = np.cumsum(standardised(excerpt.scores(_MOST_MEMBERS)), axis=2)
    is_moving = np.abs(running).max(axis=2) > max(_HARMFUL_DRIFT * table.n**0.5, _CHANCE_DRIFT)
    if is_moving.any(axis=1).mean() > 0.25 and is_group_checked():
        columns = excerpt.describe(np.flatnonzero(is_moving.any(axis=0)).tolist())
        warn(
            f"The level of {columns} moves over time, as with a trend or a random walk. That "
            "looks like a change of dependence, so the p-value can be far too small. Remove the "
            "trend first, or pass the changes from each row to the next."
        )


def warn_of_doubtful_changes(table: Table, changes: Sequence[Change]) -> None:
    """Warn of what makes p-values too small. That matters only where a change was found."""
    coarse = [c for c in changes if c.stop - c.start < _FEWEST_BLOCKS * c.block_length]
    if coarse:
        warn(
            f"A change was found{_among(table, coarse)} with a block length of over a tenth of the "
            "rows, and such a test rejects far too often. Lower block_length, or use more rows.",
            RuntimeWarning,
        )
    # A short series seldom shows that its volatility persists, but a change that volatility caused
    # has a gap in it.
    spells = [change for change in changes if change.volatility_gap > _CHANCE_VOLATILITY_GAP]
    if _is_common(spells, changes) or examine(Excerpt.of_tables([table]), levels=False).volatile:
        warn(
            "The spread of x changes over time, with long calm and long turbulent periods. If the "
            "columns move together more in the turbulent ones, the test takes such periods for "
            "changes, and can reject most samples of a stationary series. So the parts do differ, "
            "but the p-value is no evidence of a lasting change. To test for that, use "
            "change_point_test with lasting=True.",
            RuntimeWarning,
        )
    warn_of_unequal_ties(table, changes)


def warn_of_unequal_ties(table: Table, changes: Sequence[Change]) -> None:
    changes = changes[:MOST_EXAMINED_MEMBERS] if table.batch_shape else changes

    def columns_that_differ(change: Change) -> HostArray:
        keys = to_host(table.with_members(np.array([change.member])).keys)
        head, tail = keys[:, change.start : change.row], keys[:, change.row : change.stop]
        return np.flatnonzero(differ_in_ties(head, tail))

    columns = {change: columns_that_differ(change) for change in changes}
    if _is_common([change for change in changes if len(columns[change])], changes):
        named = table.describe_columns(np.unique(np.concatenate([*columns.values()])).tolist())
        warn(
            f"The parts before and after a change differ clearly in the ties of {named}, as when "
            "one part was recorded more coarsely. The test takes that for a change of dependence, "
            "so the p-value can be far too small. Round the whole series to the coarser precision.",
            RuntimeWarning,
        )


def warn_of_doubtful_dates(table: Table, changes: Sequence[Change]) -> None:
    if pulled := [change for change in changes if change.is_pulled_to_the_middle]:
        shift = pulled[0].weighted_row - pulled[0].row
        warn(
            f"A change seems to lie near one end of the rows that were searched"
            f"{_among(table, pulled)}, and the statistic's peak dates such a change too close to "
            f"their middle. locate='weighted' allows for that, and moves the first such date "
            f"{abs(shift):,} rows {'later' if shift > 0 else 'earlier'}. locate='peak' keeps the "
            "peak, without this warning.",
            RuntimeWarning,
        )


def _is_common(some: Sequence[Change], changes: Sequence[Change]) -> bool:
    """Whether `some` concern over a quarter of the members in which a change was found."""
    return 4 * len({c.member for c in some}) > len({c.member for c in changes})


def _among(table: Table, changes: Sequence[Change]) -> str:
    return among(np.isin(np.arange(table.n_members), [change.member for change in changes]))
