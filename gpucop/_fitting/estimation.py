"""The estimates of some families for a batch, which is ranked once. Nothing here warns."""

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucop._censoring.pairs import members_cost
from gpucop._censoring.ties import has_heavy_ties
from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.table import Table
from gpucop._engines import Engine, costs, cpu_engine
from gpucop._fitting.data import rows_of
from gpucop._fitting.family import Family, Fitted, reversed_ranks
from gpucop._measures.members import Members


class Ranked(NamedTuple):
    """What all families share. Each field has one entry for each member."""

    below: HostArray
    sizes: HostArray
    taus: HostArray
    is_defined: HostArray
    is_heavy: HostArray
    """Whether its ties would bias a fit to mid-ranks."""

    def is_censored(self, ties: str) -> HostArray:
        """Which members take their ties as intervals, under this value of the argument `ties`."""
        chosen = {"auto": self.is_heavy, "censored": self.is_defined}
        return chosen.get(ties, np.zeros(len(self.below), bool))

    def below_for(self, family: Family) -> HostArray:
        return reversed_ranks(self.below, self.sizes) if family.is_reversed else self.below


def fit_midranks(
    table: Table, families: Sequence[Family], method: str, ties: str = "midrank"
) -> tuple[Ranked, list[Fitted]]:
    """Members that are undefined, or that `ties` leaves to `fit_ties`, get NaN."""

    def fit_chunk(engine: Engine, _: slice, keys: list[Array]) -> tuple[HostArray, ...]:
        ranks = engine.rank(keys[0])
        below, sizes = to_host(ranks.below), to_host(ranks.sizes)
        rows = rows_of(engine, ranks, bool(sizes.max() > 1))
        taus, count = rows.taus(), len(below)
        is_defined = families[0].can_fit(taus)
        ranked = Ranked(below, sizes, taus, is_defined, is_defined & has_heavy_ties(below, sizes))
        parts, plain = [*ranked], np.flatnonzero(is_defined & ~ranked.is_censored(ties))
        for family in families:
            empty = np.full((count, family.n_parameters), np.nan)
            found = Fitted.plain(empty, np.full(count, np.nan))
            if len(plain):
                own = rows.of_members(plain)
                own = own.reversed() if family.is_reversed else own
                found.store(plain, family.fit(own, method, taus[plain]))
            parts += found
        return tuple(parts)

    members, prices = Members([table]), [family.cost() for family in families]
    jobs = (cost.repeated(passes) for cost, passes in prices)
    whole = functools.reduce(operator.add, [*jobs, *(family.launches() for family in families)])
    largest = max((cost for cost, _ in prices), key=lambda cost: cost.bytes)
    cost = largest + costs.array_code(table.d**2, arrays=2)
    parts, size = members.walk(fit_chunk, cost, members.engine(whole)), len(Ranked._fields)
    starts = range(size, len(parts), width := len(Fitted._fields))
    return Ranked(*parts[:size]), [Fitted(*parts[start : start + width]) for start in starts]


def fit_ties(family: Family, ranked: Ranked, is_censored: HostArray, found: Fitted) -> None:
    """Write into `found` the fits of the members whose ties are intervals."""
    if len(chosen := np.flatnonzero(is_censored)):
        below = ranked.below_for(family)

        def fit_chunk(chunk: slice) -> None:
            members = chosen[chunk]
            found.store(members, family.fit_censored(below[members], ranked.sizes[members]))

        cpu_engine().map_chunks(fit_chunk, len(chosen), members_cost(family.n, family.d))
