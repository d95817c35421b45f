"""The warnings of data, and of blocks, with which a change is found too easily."""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import among, warn
from gpucop._core.table import Table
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
# If no more of a batch than this are rejected, the level is not in doubt.
_UNSURPRISING_SHARE = 0.1
# The normal law's 1% point. Up to 3% of true changes pass it, since the split is chosen.
_CHANCE_VOLATILITY_GAP = 2.33


def warn_if_margins_move(table: Table) -> None:
    """A column's drift is the largest running sum of its standardised ranks, over n."""
    excerpt = Excerpt.of_tables([table], most_rows=table.n)
    # A standardised series has a sum of squares of 1, not of n.
    running = np.cumsum(standardised(excerpt.scores(_MOST_MEMBERS)), axis=2)
    is_moving = np.abs(running).max(axis=2) > max(_HARMFUL_DRIFT * table.n**0.5, _CHANCE_DRIFT)
    if is_moving.any(axis=1).mean() > 0.25:
        columns = excerpt.describe(np.flatnonzero(is_moving.any(axis=0)).tolist())
        warn(
            f"The level of {columns} moves over time, as with prices or a trend. That looks like a "
            "change of dependence, so the p-value can be far too small. Pass returns or "
            "differences, or remove the trend first."
        )


def warn_of_doubtful_changes(
    table: Table, is_found: HostArray, blocks: HostArray, volatility_gap: HostArray
) -> None:
    """Both faults only make p-values too small, so they matter only where a change `is_found`.

    `blocks` says how many block lengths the rows of each test span. A short series seldom shows
    that its volatility persists, but a change that volatility caused has a `volatility_gap`.
    """
    if is_found.mean() <= _UNSURPRISING_SHARE:
        return
    if (is_coarse := is_found & (blocks < _FEWEST_BLOCKS)).any():
        warn(
            f"A change was found{among(is_coarse)} with a block length of over a tenth of the "
            "rows, and such a test rejects far too often. Lower block_length, or use more rows.",
            RuntimeWarning,
        )
    splits_spells = (volatility_gap[is_found] > _CHANCE_VOLATILITY_GAP).mean() > 0.25
    if splits_spells or examine(Excerpt.of_tables([table]), levels=False).volatile:
        warn(
            "Calm and wild stretches follow each other in x. If the columns move together more in "
            "the wild ones, as stocks do, the test takes such spells for changes: it can reject "
            "most samples of a stationary GARCH factor. The parts do differ, but the p-value is no "
            "evidence of a lasting break.",
            RuntimeWarning,
        )
