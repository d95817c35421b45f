"""A fit's data and parameters with the batch flattened, which all inference on it starts from."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gpucop._censoring.pairs import CensoredPairs, members_cost
from gpucop._core.arrays import HostArray
from gpucop._core.limits import check_memory_fits
from gpucop._engines import Engine, costs, engine_for, run_on
from gpucop._fitting.family import Family
from gpucop._fitting.influence import influence_values
from gpucop._fitting.rows import Rows
from gpucop._series.groups import group_deviations

_ROUNDING = 1e-14


class Estimates(NamedTuple):
    family: Family
    method: str
    below: HostArray
    sizes: HostArray
    parameters: HostArray
    """The parameters as they are fitted, with 1/df in place of df."""
    is_defined: HostArray
    is_censored: HostArray

    def rows(self, engine: Engine, members: HostArray) -> Rows:
        below, sizes = (engine.asarray(part[members]) for part in (self.below, self.sizes))
        return Rows.in_order(engine, below, sizes, bool(self.sizes[members].max() > 1))

    def of_deviations(
        self,
        function: Callable[[HostArray], HostArray],
        shape: tuple[int, ...],
        at_limit: HostArray,
        n_groups: int | None,
    ) -> HostArray:
        """Apply `function` to ``(members, p, m)`` matrices D, whose covariances are D Dᵀ."""
        family, values = self.family, np.full((len(self.below), *shape), np.nan)
        n, d, p = family.n, family.d, family.n_parameters
        check_memory_fits(
            48 * n * p,
            f"The standard errors of {p:,} parameters take that much. Fit fewer columns.",
        )
        censored = np.flatnonzero(self.is_defined & self.is_censored)
        is_possible = self.method == "kendall" or p < n
        plain = np.flatnonzero(self.is_defined & ~self.is_censored & is_possible)

        def store(engine: Engine, chosen: HostArray, chunk: slice) -> None:
            members = chosen[chunk]
            ranks, parameters = (self.below[members], self.sizes[members]), self.parameters[members]
            if self.is_censored[members[0]]:
                influence = family.censored_influence(CensoredPairs(engine, *ranks), parameters)
            else:
                influence = influence_values(engine, family, *ranks, parameters, self.method)
            deviations = group_deviations(influence, n_groups or n) / n
            # Rows that all have one influence show no error, although there is one.
            is_lost = np.abs(deviations).max(axis=2) <= _ROUNDING * np.abs(parameters)
            deviations[at_limit[members] | is_lost] = np.nan
            values[members] = function(deviations)

        def job(engine: Engine) -> None:
            cost = costs.array_code(n * (p + d), arrays=8, passes=10 * d)
            for chosen, each in ((censored, members_cost(n, d)), (plain, cost)):
                if len(chosen):
                    engine.map_chunks(partial(store, engine, chosen), len(chosen), each)

        # Most of the work is on the host, so "auto" takes no GPU.
        if p:
            run_on(engine_for(self.below), job)
        return values
