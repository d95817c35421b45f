"""An interval for the one parameter of a pair, by inverting the distribution of its estimate.

Ranks are free of the margins, so that distribution can be simulated exactly at any τ. The interval
holds the values at which the observed estimate is in neither tail. Samples get the data's ties, so
the fit to mid-ranks serves under any ties: its bias is the same in the samples.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.streams import Stream
from gpucop._core.tasks import run_tasks
from gpucop._engines import Engine, engine_for, run_on
from gpucop._fitting.estimates import Estimates
from gpucop._fitting.replicates import cost_of_replicates, fill_replicates
from gpucop._fitting.rows import Rows
from gpucop.copulas._pairs.record import LARGEST_TAU

# Samples are drawn on a lattice in atanh τ, whose step is this over √n: about a standard error.
_LATTICE_STEP = 0.7
_USUAL_TABLES = 8
_MOST_KEPT_TABLES = 256
# Equal ranks must count as equal estimates, in whatever order their rows were summed.
_EQUAL_WITHIN = 1e-7


def simulated_interval(estimates: Estimates, tail: float, stream: Stream) -> HostArray:
    """Return the ``(2, members, 1)`` ends. All members with the same ties share their samples."""
    ends, members = np.full((len(estimates.below), 2), np.nan), np.flatnonzero(estimates.is_defined)

    def job(engine: Engine) -> None:
        inversion = _Inversion(engine, estimates, stream)
        for member, taus in zip(
            members,
            run_tasks(lambda chosen: inversion.taus(chosen, tail), members.tolist()),
            strict=True,
        ):
            ends[member] = np.sort(estimates.family.at_tau(taus))

    cost = cost_of_replicates(estimates.family, _USUAL_TABLES * stream.replicates)
    run_on(engine_for(estimates.below, cost), job)
    return ends.T[..., None]


class _Inversion:
    def __init__(self, engine: Engine, estimates: Estimates, stream: Stream) -> None:
        self._engine, self._estimates, self._stream = engine, estimates, stream
        self._family, self._step = estimates.family, _LATTICE_STEP / math.sqrt(estimates.family.n)
        strongly_negative, negative, positive = self._family.at_tau(np.array([-0.9, -0.1, 0.1]))
        self._direction = np.sign(positive - negative)
        self._last = int(math.atanh(LARGEST_TAU) / self._step)
        self._first = 0 if strongly_negative == negative else -self._last
        self._table = functools.lru_cache(_MOST_KEPT_TABLES)(self._simulate)

    def taus(self, member: int, tail: float) -> HostArray:
        """Return the ends of one member's interval, as values of τ."""
        from scipy.special import ndtri

        rows = self._estimates.rows(self._engine, np.array([member]))
        (observed,), ((tau,),) = self._estimate(rows), rows.taus()
        below, sizes = self._estimates.below[member], self._estimates.sizes[member]
        order = below.argsort(axis=1)
        ties = np.array([np.take_along_axis(a, order, axis=1) for a in (below, sizes)], np.int32)
        pattern = ties.tobytes()
        slack = _EQUAL_WITHIN * (1 + abs(observed))

        def score(floor: float, place: int) -> float:
            """The share of simulated estimates above `floor`, on the normal scale."""
            count = np.count_nonzero(self._table(pattern, place) > floor)
            return float(ndtri((count + 0.5) / (self._stream.replicates + 1)))

        start = int(math.atanh(tau) / self._step)
        low = self._root(functools.partial(score, observed - slack), ndtri(tail), start)
        high = self._root(functools.partial(score, observed + slack), -ndtri(tail), start)
        return np.asarray(np.tanh(self._step * np.array([low, high])))

    def _root(self, score: Callable[[int], float], target: float, start: int) -> float:
        """Find where a score rises through `target`. Beyond the lattice, that is infinite."""
        low = high = min(max(start, self._first), self._last)
        stride = 1
        while score(low) > target:
            if low == self._first:
                return -math.inf
            low, high, stride = max(low - stride, self._first), low, 2 * stride
        while score(high) <= target:
            if high == self._last:
                return math.inf
            low, high, stride = high, min(high + stride, self._last), 2 * stride
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if score(middle) > target else (middle, high)
        return low + (target - score(low)) / (score(high) - score(low))

    def _simulate(self, pattern: bytes, place: int) -> HostArray:
        """Return the estimates of samples at a place of the lattice, which take these ranks."""
        below, sizes = np.frombuffer(pattern, np.int32).reshape(2, 1, 2, -1).copy()
        engine, out = self._engine, np.empty(self._stream.replicates)
        data = Rows(engine, engine.asarray(below), engine.asarray(sizes), bool(sizes.max() > 1))
        theta = self._family.at_tau(np.tanh([[place * self._step]]))
        fill_replicates(out, self._family, data, theta, self._stream, 0, self._estimate)
        return out

    def _estimate(self, rows: Rows, _: HostArray | None = None) -> HostArray:
        """Return estimates that rise with τ. Identical or mirrored columns get an infinite one."""
        taus = rows.taus()
        found = np.copysign(np.inf, taus[:, 0])
        if len(fittable := np.flatnonzero(self._family.can_fit(taus))):
            fitted = self._family.fit(
                rows.of_members(fittable), self._estimates.method, taus[fittable]
            )
            found[fittable] = self._direction * fitted.parameters[:, 0]
        return found
