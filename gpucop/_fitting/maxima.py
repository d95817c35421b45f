"""The highest maximum of a record's likelihood, for untied rows and for tied ones alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from gpucop._core.arrays import Array, HostArray, namespace_of, to_host
from gpucop._fitting import search
from gpucop._fitting.space import Space
from gpucop.copulas._pairs.record import LARGEST_TAU, Nested, PairFamily

FEWEST_USUAL_ROWS = 30
"""In fewer rows a likelihood often has several maxima, and the likeliest start can mislead."""

# A maximum must beat a nested family by more than rounding, or else it is that family.
_LEAST_GAIN = 1e-7
# By simulation, a start that lies so far below another seldom leads to a higher maximum.
_LARGEST_SHORTFALL = 3.0

Maximum = tuple[HostArray, HostArray]
"""``(members, p)`` parameters, and the ``(members,)`` log-likelihoods there."""


class Likelihood(ABC):
    """One family's log-likelihood on a batch. A method may be asked for a member several times."""

    def __init__(self, space: Space, n: int, least_gain: float = 0.0) -> None:
        """Set up a likelihood of n rows.

        A `least_gain` lets a search end early, as `search.maximum` says.
        """
        self.space, self.n, self._least_gain = space, n, least_gain

    @abstractmethod
    def heights(self, members: HostArray, parameters: HostArray) -> HostArray:
        """Return the log-likelihood of each of these members at its parameters."""

    @abstractmethod
    def steps(self, members: HostArray, points: HostArray) -> HostArray:
        """Return what `search.maximum` needs, at points of the search."""

    @abstractmethod
    def of_rows(self, parameters: HostArray) -> Array:
        """Return the ``(members, n)`` terms of all members' log-likelihoods."""

    def settled(self, members: HostArray, parameters: HostArray) -> Maximum:
        """Return the ends of some climbs, with their heights."""
        return parameters, self.heights(members, parameters)

    def climb(self, members: HostArray, starts: HostArray, tolerance: float) -> HostArray:
        """Return the parameters at which a climb from each of these starts ends."""
        return self.space.maximum(
            lambda climbs, at: self.steps(members[climbs], at),
            np.clip(starts, *self.space.limits),
            tolerance,
            self._least_gain,
        )

    def maxima(self, starts: HostArray, n_climbs: int, known: Sequence[Maximum] = ()) -> Maximum:
        """Climb from the likeliest of each member's ``(members, k, p)`` starts and `known` points.

        Return ``(members, climbs, p)`` ends and their heights, which are -∞ for a climb not made.
        """
        (count, k, p), starts = starts.shape, np.clip(starts, *self.space.limits)
        tops = np.concatenate([starts, *(point[:, None] for point, _ in known)], axis=1)
        is_tried = np.ones(tops.shape[:2], bool)
        if tops.shape[1] > 1 and self.n >= FEWEST_USUAL_ROWS:
            start_heights = self.heights(np.arange(count).repeat(k), starts.reshape(-1, p)).reshape(
                count, k
            )
            at_starts = np.column_stack([start_heights, *(height for _, height in known)])
            best = np.arange(count)[:, None], np.argsort(-at_starts, kind="stable")[:, :n_climbs]
            tops, at_starts = tops[best], at_starts[best]
            is_tried = ~(at_starts < at_starts[:, :1] - _LARGEST_SHORTFALL)
        members, heights = np.nonzero(is_tried)[0], np.full(is_tried.shape, -np.inf)
        ends = self.climb(members, tops[is_tried], search.EXACT)
        tops[is_tried], heights[is_tried] = self.settled(members, ends)
        return tops, heights


def highest(candidates: HostArray, heights: HostArray, handicaps: Array = 0.0) -> Maximum:
    """Choose each member's best of ``(members, k, p)`` candidates. The first wins a tie."""
    best = np.arange(len(heights)), np.fmax(heights - handicaps, -np.inf).argmax(axis=1)
    return candidates[best], heights[best]


def starts_of(record: PairFamily, taus: HostArray) -> HostArray:
    """Return ``(members, k, p)`` starts, from the ``(members, pairs)`` values of τ."""
    tau = np.clip(taus.mean(axis=1), -LARGEST_TAU, LARGEST_TAU)
    if record.start:
        return record.start(tau)
    if record.kendall:
        return record.kendall.theta(tau)[:, None, None]
    return np.tile(Space(record.parameters).middle(), (len(taus), 1, 1))


def maximum_of(
    record: PairFamily,
    likelihood_of: Callable[[PairFamily], Likelihood],
    taus: HostArray,
    known: dict[PairFamily, Maximum],
) -> Maximum:
    """Fit a record, and first the families nested in it. `known` keeps all fits to these data."""
    if record in known:
        return known[record]
    likelihood = likelihood_of(record)
    inner = [maximum_of(nested.family, likelihood_of, taus, known) for nested in record.nested]
    embedded = [
        (_embedded(record, nested, theta), height)
        for nested, (theta, height) in zip(record.nested, inner, strict=True)
    ]
    tops, heights = likelihood.maxima(starts_of(record, taus), record.n_climbs, embedded)
    if record.suspect_rows:
        baseline = likelihood_of(record.nested[0].family).of_rows(inner[0][0])
        for climb in np.flatnonzero((heights > inner[0][1][:, None] + _LEAST_GAIN).any(axis=0)):
            leads = likelihood.of_rows(tops[:, climb]) - baseline
            rest = _without_the_best(leads, record.suspect_rows(tops[:, climb]))
            heights[rest <= 0, climb] = -np.inf
    known[record] = highest(
        np.concatenate([*(point[:, None] for point, _ in embedded), tops], axis=1),
        np.column_stack([*(height for _, height in inner), heights]),
        np.repeat([0, _LEAST_GAIN], [len(inner), heights.shape[1]]),
    )
    return known[record]


def _embedded(record: PairFamily, nested: Nested, theta: HostArray) -> HostArray:
    """Write ``(members, 1)`` parameters of a nested family as ``(members, p)`` of the record."""
    held = np.array([nested.held.get(parameter.name) for parameter in record.parameters], float)
    return np.where(np.isnan(held), theta, held)


def _without_the_best(leads: Array, counts: HostArray) -> HostArray:
    """Sum each member's ``(members, n)`` leads, but for its count of the largest."""
    xp, n = namespace_of(leads), leads.shape[1]
    ascending, cut = xp.sort(leads, axis=1), max(n - int(counts.max()), 0)
    is_kept = np.arange(cut, n) < n - counts[:, None]
    of_largest = (to_host(ascending[:, cut:]) * is_kept).sum(axis=1)
    return np.asarray(to_host(xp.sum(ascending[:, :cut], axis=1)) + of_largest)
