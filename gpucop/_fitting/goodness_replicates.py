"""The statistic of the test of fit, on the data and on the replicates of a parametric bootstrap."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.streams import Stream
from gpucop._core.table import Table
from gpucop._engines import Engine, PairTerms, costs
from gpucop._fitting.family import Family
from gpucop._fitting.replicates import cost_of_replicates, fill_replicates, runs_of
from gpucop._fitting.rows import Rows
from gpucop._measures.members import Members


class Bootstrapped(NamedTuple):
    """The outcome for each member. A member that cannot be fitted has NaN."""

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
        sums = costs.dominance_sums(n, d, n) if self._statistic == "cvm" else costs.pair_sums(n, d)
        engine = self._members.engine(cost_of_replicates(self._family, 1 + count, sums))
        cost = self._family.cost()[0] + costs.array_code(count, arrays=2)
        return self._members.walk(self._test_chunk, cost, engine)

    def _test_chunk(self, engine: Engine, chunk: slice, keys: list[Array]) -> Bootstrapped:
        ranks, family, stream = engine.rank(keys[0]), self._family, self._stream
        is_tied = to_host(ranks.tied)
        rows = Rows.of(engine, ranks, bool(is_tied.any())).upright(family.degrees)
        taus, size = rows.taus(), len(is_tied)
        shapes = ((), (family.n_parameters,), (stream.replicates,))
        statistic, parameters, replicates = (np.full((size, *shape), np.nan) for shape in shapes)
        for run in runs_of(family.can_fit(taus), is_tied):
            data = replace(rows.of_members(run), is_tied=bool(is_tied[run[0]]))
            parameters[run], statistic[run] = self._of_data(data, taus[run])
            out, first = replicates[run[0] : run[-1] + 1].reshape(-1), chunk.start + int(run[0])
            fill_replicates(out, family, data, parameters[run], stream, first, self._of_samples)
        return Bootstrapped(statistic, parameters, replicates, taus, is_tied)

    def _of_data(self, data: Rows, taus: HostArray) -> tuple[HostArray, HostArray]:
        if not (data.is_tied and self._matches):
            parameters = self._family.fit(data, self._method, taus).parameters
            return parameters, self._score(data, parameters)
        parameters = self._family.match(data, None)[0]
        # Under heavy ties a replicate can have the data's very ranks, and must then get the same
        # statistic. So the data are scored as a replicate is.
        return parameters, self._of_samples(data, parameters)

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
