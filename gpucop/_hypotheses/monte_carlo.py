"""What the resampling tests of this folder share: their options, replicates and p-values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.limits import check_table_fits
from gpucop._core.messages import among, warn
from gpucop._core.results import HypothesisTest
from gpucop._core.streams import MOST_REPLICATES, Purpose, Stream, draw_key
from gpucop._core.table import Table
from gpucop._core.tasks import as_range
from gpucop._engines import Cost, Engine
from gpucop._series.checks import FILTER_FIRST, check_time_series, warn_if_serial
from gpucop._series.excerpt import Excerpt

LARGEST_SUSPECT_PVALUE = 0.1
"""A warning that a p-value may be too small is left out for one that is larger than this."""


@dataclass(frozen=True)
class Resampling:
    """The checked options of a test."""

    count: int
    key: int
    time_series: bool | None

    @classmethod
    def checked(cls, n_resamples: Any, rng: Any, time_series: Any, fewest: int = 1) -> "Resampling":
        count = check_integer("n_resamples", n_resamples, fewest, MOST_REPLICATES)
        check_table_fits(count, "Lower n_resamples.", 3 * count)
        return cls(count, draw_key(rng), check_time_series(time_series))

    def of_independent_rows(self) -> "Resampling":
        if self.time_series:
            raise ValueError(f"time_series=True is not offered. {FILTER_FIRST}")
        return self

    def warn_if_serial(self, tables: Sequence[Table]) -> None:
        if self.time_series is None:
            warn_if_serial(Excerpt.of_tables(tables), volatility=True, remedy=FILTER_FIRST)

    def stream(self, purpose: Purpose) -> Stream:
        return Stream(self.key, purpose, self.count)

    def replicates(
        self, engine: Engine, members: slice, function: Callable[[Array, range], Array], cost: Cost
    ) -> HostArray:
        """Return ``(members, count)`` replicates, where `cost` is the cost of one.

        `function` gets some replicates' members, counted within this chunk, and their draws.
        """

        def replicate_chunk(chunk: slice) -> HostArray:
            draws = as_range(chunk, offset=members.start * self.count)
            return to_host(function(engine.arange(chunk) // self.count, draws))

        count = (members.stop - members.start) * self.count
        return engine.collect(replicate_chunk, count, cost).reshape(-1, self.count)

    def result(
        self, table: Table, found: Sequence[HostArray], how: str, title: str
    ) -> HypothesisTest:
        """Make the result from `found`, which has each member's statistic and p-value."""
        statistic, pvalue = map(table.batched, found)
        return HypothesisTest(
            statistic, pvalue, how, title, _origin=table.origin, _n_replicates=self.count
        )


def warn_of_undefined(pvalues: HostArray, reason: str) -> None:
    if (is_undefined := np.isnan(pvalues)).any():
        warn(f"The test is undefined{among(is_undefined)}, and so NaN: {reason}", RuntimeWarning)
