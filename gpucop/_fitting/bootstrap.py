"""The parametric bootstrap: replicates are sampled, ranked, fitted and scored a chunk at a time."""

import itertools
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray, gather, to_host
from gpucop._core.streams import Stream
from gpucop._core.table import Table
from gpucop._core.tasks import as_range
from gpucop._engines import Engine, PairTerms, costs
from gpucop._fitting.data import rows_of
from gpucop._fitting.family import Family, Rows
from gpucop._measures.members import Members


class Bootstrapped(NamedTuple):
    """One entry for each member. One that cannot be fitted has NaN."""

    statistic: HostArray
    parameters: HostArray
    replicates: HostArray
    taus: HostArray
    is_tied: HostArray


class ParametricBootstrap:
    def __init__(
        self,
        table: Table,
        family: Family,
        statistic: str,
        method: str,
        matches: bool,
        stream: Stream,
    ) -> None:
        """With `matches`, a member with ties is fitted by `Family.match`, not by `method`."""
        self._members, self._family = Members([table]), family
        self._statistic, self._method, self._matches = statistic, method, matches
        self._stream = stream

    def run(self) -> Bootstrapped:
        n, d, count = self._family.n, self._family.d, self._stream.replicates
        cost, passes = self._family.cost()
        sums = costs.dominance_sums(n, d, n) if self._statistic == "cvm" else costs.pair_sums(n, d)
        whole = (cost.repeated(passes) + costs.rank(n, d) + sums).repeated(1 + count)
        whole += self._family.launches()
        cost += costs.array_code(count, arrays=2)
        return self._members.walk(self._of_chunk, cost, self._members.engine(whole))

    def _of_chunk(self, engine: Engine, chunk: slice, keys: list[Array]) -> Bootstrapped:
        """Take runs of members that are alike in their ties, since draws are consecutive."""
        ranks = engine.rank(keys[0])
        is_tied = to_host(ranks.tied)
        rows = rows_of(engine, ranks, bool(is_tied.any()))
        rows = rows.reversed() if self._family.is_reversed else rows
        taus, size = rows.taus(), len(is_tied)
        shapes = ((), (self._family.n_parameters,), (self._stream.replicates,))
        statistic, parameters, replicates = (np.full((size, *shape), np.nan) for shape in shapes)
        is_defined = self._family.can_fit(taus)
        for (defined, tied), run in itertools.groupby(
            range(size), lambda i: (is_defined[i], is_tied[i])
        ):
            if defined:
                own = np.array([*run])
                data = rows.of_members(own)._replace(is_tied=bool(tied))
                parameters[own], statistic[own] = self._of_data(data, taus[own])
                out = replicates[own[0] : own[-1] + 1].reshape(-1)
                self._fill_replicates(out, data, parameters[own], chunk.start + int(own[0]))
        return Bootstrapped(statistic, parameters, replicates, taus, is_tied)

    def _of_data(self, data: Rows, taus: HostArray) -> tuple[HostArray, HostArray]:
        if not (data.is_tied and self._matches):
            parameters = self._family.fit(data, self._method, taus).parameters
            return parameters, self._score(data, parameters)
        parameters = self._family.match(data, None)[0]
        # Under heavy ties a replicate can have the data's very ranks, and must then get the same
        # statistic. So the data are scored as a replicate is.
        return parameters, self._of_samples(data, parameters)

    def _fill_replicates(
        self, out: HostArray, data: Rows, parameters: HostArray, first_member: int
    ) -> None:
        """Write the members' replicates into `out`, since a second copy might not fit."""
        engine, xp, count = data.engine, data.engine.xp, self._stream.replicates
        if data.is_tied:
            order = xp.argsort(data.below, axis=2)
            pattern = [xp.take_along_axis(part, order, axis=2) for part in (data.below, data.sizes)]

        def fill(part: slice) -> None:
            owners, d = np.arange(part.start, part.stop) // count, self._family.d
            draws = as_range(part, offset=first_member * count)
            samples = self._family.draw(engine, self._stream, draws, parameters[owners])
            rows = rows_of(engine, engine.rank(samples.mT), data.is_tied)
            if data.is_tied:
                # A replicate's k-th smallest value takes the ranks of the data's k-th smallest.
                lines = engine.asarray((d * owners[:, None] + np.arange(d))[..., None])
                below, sizes = (
                    gather(line, lines, xp.astype(rows.below, xp.int64)) for line in pattern
                )
                rows = rows._replace(below=below, sizes=sizes)
            out[part] = self._of_samples(rows, parameters[owners])

        engine.map_chunks(fill, len(out), self._family.cost()[0])

    def _of_samples(self, rows: Rows, start: HostArray) -> HostArray:
        if rows.is_tied and self._matches:
            return self._family.match(rows, start)[1]
        return self._score(rows, self._family.refit(rows, self._method, start))

    def _score(self, rows: Rows, parameters: HostArray) -> HostArray:
        if self._statistic == "cvm":
            return self._family.distance(rows, parameters)
        return _distance_from_independence(rows.engine, self._family.rosenblatt(rows, parameters))


def _distance_from_independence(engine: Engine, levels: Array) -> HostArray:
    """``SnB = n/3^d - 2^(1-d) Σ_i Π (1 - E_i²) + Σ_ik Π min(1 - E_i, 1 - E_k) / n``

    The first column of the ``(members, d, n)`` `levels` E ascends, as a pair sum needs.
    """
    xp, (_, d, n) = engine.xp, levels.shape
    terms = PairTerms.of_all_rows(1 - levels, engine.rank(levels.mT).below)
    singles = xp.sum(xp.prod(1 - levels * levels, axis=1), axis=1)
    return to_host(n * 3.0**-d - 2.0 ** (1 - d) * singles + engine.pair_sums(terms) / n)
