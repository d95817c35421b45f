"""The best eta = 1/df of profile likelihoods that have no derivative in it."""

from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.tasks import steps_in_progress
from gpucop._fitting import brent
from gpucop.copulas._elliptical.pair import LARGEST_ETA

_GRID = (0.0, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0, LARGEST_ETA)
_USUAL_EVALUATIONS = 12


def best_etas(
    count: int, heights: Callable[[HostArray, HostArray], HostArray], tolerance: float = 1e-4
) -> HostArray:
    """Return each member's best eta. One call of `heights` is a step of many searches."""
    with steps_in_progress(_USUAL_EVALUATIONS) as advance:

        def losses(members: HostArray, etas: HostArray) -> HostArray:
            advance()
            return np.asarray(-heights(members, etas))

        return brent.run_together([_search(tolerance) for _ in range(count)], losses)


def _search(tolerance: float) -> brent.Search:
    """Go up a coarse grid while the likelihood rises, and then refine by Brent's method."""
    best, least = 0, (yield 0.0)
    while best + 1 < len(_GRID) and (loss := (yield _GRID[best + 1])) < least:
        best, least = best + 1, loss
    if best == 0 and least <= (yield 1e-3):
        return 0.0
    low, high = _GRID[max(best - 1, 0)], _GRID[min(best + 1, len(_GRID) - 1)]
    refined = yield from brent.minimum(low, high, tolerance)
    return refined if (yield refined) < least else _GRID[best]
