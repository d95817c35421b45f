"""When ties leave too few informative rows for a limiting distribution to be accurate.

Both thresholds count the rows that are expected to leave the commonest value of all the variables
at once. docs/levels.md has the evidence for them.
"""

import numpy as np

from gpucop._core.arrays import HostArray

# Below this no limiting distribution is accurate.
RARE_EVENTS = 10
# From this on, method="auto" trusts one.
COMMON_EVENTS = 100


def has_rare_pair(largest_groups: HostArray, n: int) -> HostArray:
    """Mark the data sets with a pair of columns below `RARE_EVENTS`.

    `largest_groups` is ``(members, d)``: the size of each column's largest group of ties.
    """
    # A constant column has its own warning.
    shares = np.sort(np.where(largest_groups < n, 1 - largest_groups / n, 1), axis=1)
    is_tied = largest_groups.max(axis=1) > 1
    return np.asarray((n * shares[:, 0] * shares[:, 1] < RARE_EVENTS) & is_tied)
