"""Rows that come in independent clusters, such as the patients of a hospital."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from gpucop._core.arguments import TooFewRowsError
from gpucop._core.arrays import HostArray, to_host
from gpucop._core.inputs import row_index
from gpucop._core.messages import among, counted, warn
from gpucop._core.table import Table
from gpucop._core.tasks import by_value, run_tasks
from gpucop._core.unequal_members import Group, UnequalMembersError
from gpucop._engines import Cost, Engine, costs
from gpucop._inference.pivot import Pivot
from gpucop._inference.schemes import DeletedGroups, MovingBlocks, OfRows

# As for the groups of a time series, fewer leave too few degrees of freedom for a standard error.
_FEWEST_EFFECTIVE_CLUSTERS = 5


@dataclass(frozen=True)
class Clusters:
    """The G clusters of each data set. Missing values can leave data sets with different rows."""

    rows: HostArray
    """``(members, n)``: the rows, cluster by cluster."""
    sizes: HostArray
    """``(members, G)``: the number of rows in each cluster."""

    @classmethod
    def read(cls, labels: Any, sources: Sequence[Any], tables: Sequence[Table]) -> Self:
        """Find the clusters of the `tables`, from `labels` with one entry for each input row."""
        table, codes = tables[0], _codes_of(labels, tables)
        codes = np.atleast_2d(codes if table.kept_rows is None else codes[table.kept_rows])
        rows = np.argsort(codes, axis=1, kind="stable")
        is_last = np.diff(np.take_along_axis(codes, rows, axis=1), append=-1) != 0
        counts = is_last.sum(axis=1)
        if counts.min() < counts.max():
            groups = [
                Group(members, table.n, [each.with_members(members) for each in tables])
                for members in by_value(counts)
            ]
            raise UnequalMembersError(sources, tables, groups)
        if counts[0] < 2:
            raise TooFewRowsError("clusters must have at least 2 labels among the complete rows.")
        sizes = np.diff(np.nonzero(is_last)[1].reshape(len(rows), -1), prepend=-1)
        found = cls(
            *(np.broadcast_to(array, (table.n_members, array.shape[1])) for array in (rows, sizes))
        )
        found._warn_if_few()
        return found

    @property
    def count(self) -> int:
        return int(self.sizes.shape[1])

    @property
    def effective_count(self) -> HostArray:
        """Kish's 1 / Σ w², where w are the clusters' shares of the rows. Equal sizes give G."""
        return np.asarray(self.rows.shape[1] ** 2 / (self.sizes**2).sum(axis=1))

    @property
    def df(self) -> HostArray:
        return np.asarray(np.maximum(self.effective_count - 1, 1))

    def _warn_if_few(self) -> None:
        if (is_few := self.effective_count < _FEWEST_EFFECTIVE_CLUSTERS - 1e-9).any():
            warn(
                f"The data have {counted(self.count, 'cluster')}, which carry less information "
                f"than {_FEWEST_EFFECTIVE_CLUSTERS} of equal size{among(is_few)}. The standard "
                "error is then very rough, and an interval can be too narrow. Use more clusters.",
                RuntimeWarning,
            )

    def variance_of_sum(self, values: HostArray, members: slice) -> HostArray:
        """Estimate the variance of the sum of ``(members, n)`` values as Σ S² / (1 - w).

        S is a cluster's sum, and w its share of the rows.

        The values are centred, which shrinks the variance of a cluster's sum by 1 - w.
        """
        ordered = np.take_along_axis(values, self.rows[members], axis=1)
        running = np.cumsum(ordered - ordered.mean(axis=1, keepdims=True), 1)
        sizes = self.sizes[members]
        sums = np.diff(np.take_along_axis(running, sizes.cumsum(axis=1) - 1, axis=1), prepend=0)
        return np.asarray((sums**2 / (1 - sizes / values.shape[1])).sum(axis=1))

    def evaluate(
        self,
        engine: Engine,
        owners: HostArray,
        chosen: Callable[[HostArray], HostArray],
        function: OfRows,
        cost: Cost,
    ) -> HostArray:
        """Evaluate replicates that are unions of clusters. Those of one length make a batch.

        `owners` has each replicate's member, and `chosen` lists the clusters of some replicates.
        """
        values, sizes = np.empty(len(owners)), self.sizes[owners[0] : owners[-1] + 1]
        starts = sizes.cumsum(axis=1) - sizes

        def parts_of(places: HostArray) -> tuple[HostArray, HostArray]:
            at = owners[places, None] - owners[0], chosen(places)
            return starts[at], sizes[at]

        def fill(places: HostArray) -> None:
            first, sizes = (part.ravel() for part in parts_of(places))
            positions = np.arange(sizes.sum()) + (first - sizes.cumsum() + sizes).repeat(sizes)
            rows = self.rows[owners[places, None], positions.reshape(len(places), -1)]
            values[places] = function(engine.asarray(places), engine.asarray(rows))

        numbers = np.arange(len(owners))
        lengths = engine.collect(lambda c: parts_of(numbers[c])[1].sum(axis=1), len(owners), cost)
        cost *= max(lengths.max() / self.rows.shape[1], 1)

        def fill_alike(places: HostArray) -> None:
            engine.map_chunks(lambda chunk: fill(places[chunk]), len(places), cost)

        run_tasks(fill_alike, by_value(lengths))
        return values


def _codes_of(labels: Any, tables: Sequence[Table]) -> HostArray:
    """Number the distinct labels, which may be of any type."""
    n, index = tables[0].n_input_rows, row_index(tables)
    values = (
        np.asarray(labels) if not hasattr(labels, "__cuda_array_interface__") else to_host(labels)
    )
    if values.shape != (n,):
        raise ValueError(
            f"clusters must have one label for each of the {n:,} rows; its shape is {values.shape}."
        )
    if index is not None and hasattr(labels, "iloc") and not labels.index.equals(index):
        raise ValueError(
            "The indexes of clusters and of the data disagree. Align them, or pass "
            "clusters.to_numpy() to pair the rows by position."
        )
    numbers: dict[Any, int] = {}
    codes = np.array([numbers.setdefault(label, len(numbers)) for label in values.tolist()])
    if np.ma.is_masked(labels) or any(
        label is None or (label == label) is not True for label in numbers
    ):
        raise ValueError("clusters has missing labels. Fill them, or drop those rows.")
    return codes


@dataclass(frozen=True)
class ClusterBootstrap(MovingBlocks):
    """Draw G whole clusters with replacement, so that a resample can have any number of rows."""

    clusters: Clusters = field(kw_only=True)

    def evaluate(self, engine: Engine, draws: range, function: OfRows, cost: Cost) -> HostArray:
        count = self.clusters.count

        def draw(part: slice) -> HostArray:
            uniforms = to_host(engine.uniforms(self.stream, draws[part], 1, count))[:, 0]
            return (count * uniforms).astype(np.min_scalar_type(count))

        drawn = engine.collect(draw, len(draws), costs.uniforms(count))
        owners = np.asarray(draws) // self.n_replicates
        return self.clusters.evaluate(engine, owners, drawn.__getitem__, function, cost)

    def pivot(self, estimate: HostArray, standard_error: HostArray) -> Pivot:
        """Widen the error: resampling G clusters gives a variance that is 1 / G too small."""
        scale = standard_error / np.sqrt(1 - 1 / self.clusters.effective_count)
        return Pivot(estimate, scale, df=self.clusters.df)


@dataclass(frozen=True)
class DeletedClusters(DeletedGroups):
    """The jackknife that leaves out each cluster in turn."""

    clusters: Clusters

    def evaluate(self, engine: Engine, draws: range, function: OfRows, cost: Cost) -> HostArray:
        owners, deleted = np.divmod(np.asarray(draws), self.n_replicates)
        others = np.arange(self.n_replicates - 1)
        return self.clusters.evaluate(
            engine, owners, lambda at: others + (others >= deleted[at, None]), function, cost
        )

    def pivot(self, estimate: HostArray, standard_error: HostArray) -> Pivot:
        return Pivot(estimate, standard_error, df=self.clusters.df)
