"""The estimates of some families for a batch, which is ranked once. Nothing here warns."""

import functools
import operator
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpucop._censoring.pairs import CensoredPairs, members_cost
from gpucop._censoring.ties import has_heavy_ties
from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.table import Table
from gpucop._engines import Cost, Engine, costs, engine_for, run_on
from gpucop._fitting.family import Family, Fitted, launches_of
from gpucop._fitting.rows import Rows, upright_ranks
from gpucop._measures.members import Members

# A pass over tied rows evaluates both h-functions, at both ends of an interval.
_TIED_PASSES = 4


class Ranked(NamedTuple):
    """What all families share. Each field has one entry for each member."""

    below: HostArray
    sizes: HostArray
    taus: HostArray
    is_defined: HostArray
    is_heavy: HostArray
    """Whether its ties would bias a fit to mid-ranks."""

    def is_censored(self, ties: str) -> HostArray:
        """Say which members take their ties as intervals, under this value of `ties`."""
        chosen = {"auto": self.is_heavy, "censored": self.is_defined}
        return chosen.get(ties, np.zeros(len(self.below), bool))


def fit_midranks(
    table: Table,
    families: Sequence[Family],
    method: str,
    ties: str = "midrank",
    are_uniform: bool = False,
) -> tuple[Ranked, list[Fitted]]:
    """Rank the data, and fit each family to the mid-ranks.

    A member gets NaN if it is undefined, does not suit a family, or is left to `fit_ties`.

    Values that `are_uniform` are fitted as they are.
    """

    def fit_chunk(engine: Engine, _: slice, arrays: list[Array]) -> tuple[HostArray, ...]:
        ranks, xp = engine.rank(arrays[0]), engine.xp
        below, sizes = to_host(ranks.below), to_host(ranks.sizes)
        uniforms = xp.astype(arrays[0].mT, xp.float64) if are_uniform else None
        rows = Rows.of(engine, ranks, bool(sizes.max() > 1), uniforms)
        taus, count = rows.taus(), len(below)
        is_defined = families[0].can_fit(taus)
        ranked = Ranked(below, sizes, taus, is_defined, is_defined & has_heavy_ties(below, sizes))
        fits = [
            Fitted.plain(np.full((count, family.n_parameters), np.nan), np.full(count, np.nan))
            for family in families
        ]
        for degrees, members, places in _alike(
            families, taus, is_defined & ~ranked.is_censored(ties)
        ):
            shared = rows.of_members(members).upright(degrees)
            for place in places:
                family = families[place]
                fits[place].store(members, family.fit(shared, method, family.sign * taus[members]))
        return (*ranked, *(part for fit in fits for part in fit))

    members = Members([table])
    largest = max((family.cost()[0] for family in families), key=lambda cost: cost.bytes)
    cost = largest + costs.array_code(table.d**2, arrays=2)
    engine = members.engine(cost_of_fits(families))
    parts = members.walk(fit_chunk, cost, engine, lambda t: t.values if are_uniform else t.keys)
    starts = range(size := len(Ranked._fields), len(parts), width := len(Fitted._fields))
    return Ranked(*parts[:size]), [Fitted(*parts[start : start + width]) for start in starts]


def fit_ties(
    table: Table,
    families: Sequence[Family],
    ranked: Ranked,
    is_censored: HostArray,
    fits: Sequence[Fitted],
) -> None:
    """Write into `fits` the fits of the members whose ties are intervals."""
    if not len(chosen := np.flatnonzero(is_censored)):
        return
    cost = members_cost(table.n, table.d)

    def fit_chunk(engine: Engine, chunk: slice) -> None:
        taus = ranked.taus[chosen[chunk]]
        for degrees, alike, places in _alike(families, taus, np.ones(len(taus), bool)):
            members = chosen[chunk][alike]
            ranks = upright_ranks(ranked.below[members], ranked.sizes[members], degrees)
            shared = CensoredPairs(engine, *ranks)
            for place in places:
                fits[place].store(members, families[place].fit_censored(shared))

    job = (cost_of_fits(families).repeated(_TIED_PASSES) + cost.on_host()).repeated(len(chosen))
    run_on(
        engine_for(table.values, job),
        lambda engine: engine.map_chunks(functools.partial(fit_chunk, engine), len(chosen), cost),
    )


def cost_of_fits(families: Sequence[Family]) -> Cost:
    """Estimate the cost of one member's fits. On a GPU, the families are launched one by one."""
    passes = (cost.repeated(count) for cost, count in (family.cost() for family in families))
    return functools.reduce(operator.add, passes, launches_of(families))


def _alike(
    families: Sequence[Family], taus: HostArray, is_wanted: HostArray
) -> Iterator[tuple[int, HostArray, list[int]]]:
    """Group the families that see the same data. Yield the rotation, the members and the places."""
    groups: dict[tuple[int, bytes], list[int]] = {}
    for place, family in enumerate(families):
        key = family.degrees, (is_wanted & family.suits(taus)).tobytes()
        groups.setdefault(key, []).append(place)
    for (degrees, mask), places in groups.items():
        if len(members := np.flatnonzero(np.frombuffer(mask, bool))):
            yield degrees, members, places
