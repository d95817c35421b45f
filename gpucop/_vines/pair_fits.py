"""Fitting all the pairs of one tree. Each family is one batch, with its rotations as members."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.tasks import run_tasks
from gpucop._fitting import search
from gpucop._fitting.family import Family
from gpucop._fitting.maxima import FEWEST_USUAL_ROWS, Maximum, maximum_of
from gpucop._vines.levels import Group, Levels
from gpucop.copulas._pairs.record import PairFamily

# Criteria that differ by less are tied, which is far above the difference between two devices.
_TIED_CRITERIA = 1e-6
# On fewer rows in all members together, threads would only wait for each other's Python code.
_FEWEST_SHARED_ROWS = 10_000


class PairFits(NamedTuple):
    """One family's fit for each of some members."""

    kinds: HostArray
    """The place of the family among the `Candidates`."""
    parameters: HostArray
    """``(members, most parameters)``, as they are fitted. The unused ones are NaN."""
    log_likelihoods: HostArray
    taus: HostArray
    """Kendall's τ of the member's data."""

    def pick(self, members: HostArray | slice) -> "PairFits":
        return PairFits(*(part[members] for part in self))

    @classmethod
    def joined(cls, parts: Sequence["PairFits"]) -> "PairFits":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Candidates:
    """The families that the edges can have. The earliest wins a tie."""

    def __init__(self, families: Sequence[Family]) -> None:
        self.families = families
        self.counts = np.array([family.n_parameters for family in families])
        self._degrees = np.array([family.degrees for family in families])
        self._signs = np.array([family.sign for family in families])
        self._records = [*dict.fromkeys(family.record for family in families)]
        self._record_of = np.array([self._records.index(family.record) for family in families])

    def of_the_right_sign(self, taus: HostArray) -> HostArray:
        """Mark the ``(members, families)`` to try: of rotations, those with the sign of τ."""
        is_same = self._record_of[:, None] == self._record_of
        has_both_signs = (is_same & (self._signs[:, None] != self._signs)).any(axis=1)
        return np.asarray(~has_both_signs | ((taus[:, None] < 0) == (self._signs < 0)))

    def best(
        self,
        levels: Levels,
        members: HostArray,
        taus: HostArray,
        is_tried: HostArray,
        penalties: HostArray,
    ) -> PairFits:
        """Fit each member by the families that it tries, and take the least criterion.

        That is the family's penalty less twice its log-likelihood.
        """

        def fit_chunk(chunk: slice) -> PairFits:
            parameters, heights = self._fit(levels, members[chunk], taus[chunk], is_tried[chunk])
            # A family whose likelihood is not a number loses to all others that were tried.
            criteria = np.where(is_tried[chunk], np.fmin(penalties - 2 * heights, 1e300), np.inf)
            kinds = (criteria <= criteria.min(axis=1, keepdims=True) + _TIED_CRITERIA).argmax(
                axis=1
            )
            chosen = np.arange(len(kinds)), kinds
            return PairFits(kinds, parameters[chosen], heights[chosen], taus[chunk])

        return PairFits.joined(levels.in_chunks(fit_chunk, len(members)))

    def _fit(
        self, levels: Levels, members: HostArray, taus: HostArray, is_tried: HostArray
    ) -> Maximum:
        """Return ``(members, families, p)`` parameters, and the log-likelihoods."""
        parameters = np.full((*is_tried.shape, self.counts.max()), np.nan)
        heights = np.zeros(is_tried.shape)
        # Records that see the same data share it, and the fits of the families nested in them.
        batches: dict[bytes, list[tuple[PairFamily, HostArray, HostArray]]] = {}
        for number, record in enumerate(self._records):
            tried, kinds = np.nonzero(is_tried & (self._record_of == number))
            if record and len(tried):
                order = np.lexsort([self._degrees[kinds], tried])
                key = np.array([tried[order], self._degrees[kinds[order]]]).tobytes()
                batches.setdefault(key, []).append((record, tried[order], kinds[order]))

        def fit_batch(batch: list[tuple[PairFamily, HostArray, HostArray]]) -> None:
            _, tried, kinds = batch[0]
            likelihood_of = levels.likelihoods(members[tried], self._degrees[kinds])
            upright_taus = (self._signs[kinds] * taus[tried])[:, None]
            known: dict[PairFamily, Maximum] = {}
            for record, _, kinds in batch:
                found, heights[tried, kinds] = maximum_of(
                    record, likelihood_of, upright_taus, known
                )
                parameters[tried, kinds, : found.shape[1]] = found

        is_large = len(members) * levels.n >= _FEWEST_SHARED_ROWS
        run_tasks(fit_batch, [*batches.values()], levels.engine.threads if is_large else 1)
        return parameters, heights

    def refitted(self, levels: Levels, members: HostArray, fits: PairFits) -> PairFits:
        """Find new parameters for samples of these `fits`, and leave the other fields alone."""
        parameters = fits.parameters.copy()
        for record, chosen, degrees, start in self.groups(fits):
            if record:
                taus = (self._signs[fits.kinds[chosen]] * fits.taus[chosen])[:, None]
                found = _refit(
                    levels, members[chosen], Group(record, chosen, degrees, start), record, taus
                )
                parameters[chosen, : found.shape[1]] = found
        return fits._replace(parameters=parameters)

    def groups(self, fits: PairFits) -> Iterator[Group]:
        numbers = self._record_of[fits.kinds]
        for number in np.unique(numbers).tolist():
            kinds = fits.kinds[chosen := np.flatnonzero(numbers == number)]
            parameters = fits.parameters[chosen, : self.counts[kinds[0]]]
            yield Group(self._records[number], chosen, self._degrees[kinds], parameters)


def _refit(
    levels: Levels, members: HostArray, group: Group, record: PairFamily, taus: HostArray
) -> HostArray:
    """Refit one family. Where it may have several maxima, a replicate chooses as the data did."""

    def fit_chunk(chunk: slice) -> HostArray:
        likelihood_of = levels.likelihoods(members[chunk], group.degrees[chunk])
        if record.nested or levels.n < FEWEST_USUAL_ROWS:
            return maximum_of(record, likelihood_of, taus[chunk], {})[0]
        start = group.parameters[chunk]
        return likelihood_of(record).climb(np.arange(len(start)), start, search.EXACT)

    return np.concatenate(levels.in_chunks(fit_chunk, len(members)))
