"""The check that the margins stay put, as both tests assume."""

import numpy as np

from gpucop._core.messages import warn
from gpucop._core.table import Table
from gpucop._series.autocorrelation import standardised
from gpucop._series.excerpt import Excerpt

_MOST_MEMBERS = 32
# A mean that moves by one standard deviation halfway has a drift of about this.
_HARMFUL_DRIFT = 0.2
# In units of 1/√n. Independent rows pass it in under one column of 100,000.
_CHANCE_DRIFT = 2.5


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
