"""What a caller says about the rows, and the checks and resampling schemes that follow from it."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import TooFewRowsError, check_integer
from gpucop._core.messages import warn
from gpucop._core.streams import Purpose, Stream
from gpucop._core.table import Table
from gpucop._inference.block_length import automatic_block_lengths
from gpucop._inference.clusters import ClusterBootstrap, Clusters, DeletedClusters
from gpucop._inference.estimate import Estimand
from gpucop._inference.schemes import DeletedBlocks, DeletedGroups, MovingBlocks, Scheme
from gpucop._measures.members import Members
from gpucop._measures.statistic import Measure, Statistic
from gpucop._series.checks import check_time_series, warn_if_serial
from gpucop._series.excerpt import Excerpt
from gpucop._series.groups import group_count, usual_group_count

BlockLength = int | Literal["auto"]


class _NoClusters:
    """The default of `clusters`. Unlike an explicit None, it is not passed to a user's measure."""

    def __repr__(self) -> str:
        return "None"


NO_CLUSTERS: Any = _NoClusters()


def check_block_length(block_length: Any) -> BlockLength:
    if not isinstance(block_length, str):
        return check_integer("block_length", block_length, 1)
    if block_length != "auto":
        raise ValueError(
            f"block_length must be a positive integer or 'auto'; got {block_length!r}."
        )
    return "auto"


@dataclass(frozen=True)
class RowModel:
    """Independent rows, short blocks, clusters, or with `time_series` a few long groups."""

    time_series: bool | None
    block_length: BlockLength
    cluster_labels: Any = None
    clusters: Clusters | None = None
    """The clusters that `with_data` finds from those labels."""

    @classmethod
    def checked(
        cls,
        measure: Measure,
        time_series: Any,
        block_length: Any,
        options: dict[str, Any],
        clusters: Any = NO_CLUSTERS,
    ) -> "RowModel":
        """Check the arguments.

        A measure that takes `time_series` or `clusters` gets them in `options`.
        """
        block_length = check_block_length(block_length)
        if time_series is not None and "time_series" in _parameters_of(measure):
            options["time_series"], time_series = time_series, None
        time_series = check_time_series(time_series)
        clusters = _clusters_to_resample(measure, clusters, options)
        if clusters is None:
            return cls(time_series, block_length)
        if time_series or block_length != 1:
            raise ValueError(
                "clusters are taken as independent of each other, so they exclude time_series=True "
                "and block_length. For a series, let each cluster be a long stretch of time."
            )
        return cls(False, 1, clusters)

    def with_data(self, sources: Sequence[Any], members: Members) -> "RowModel":
        """Find the clusters among the rows that the `members` have kept of the `sources`."""
        if self.cluster_labels is None:
            return self
        return replace(self, clusters=Clusters.read(self.cluster_labels, sources, members.tables))

    def estimand(self, statistic: Statistic, members: Members) -> Estimand:
        count = self.clusters.count if self.clusters else None
        return replace(Estimand.of(statistic, members), n_clusters=count)

    @property
    def is_ordered(self) -> bool:
        """Whether the order of the rows matters."""
        return bool(self.time_series) or self.block_length != 1

    def warn_if_serial(self, tables: Sequence[Table], window: int | None = None) -> None:
        """Warn of serial dependence that the blocks miss.

        Only long ones allow for changing spread.
        """
        n, length = window or tables[0].n, self.block_length
        is_long = not isinstance(length, str) and length >= max(n // usual_group_count(n), 2)
        if self.time_series is None and not is_long:
            warn_if_serial(Excerpt.of_tables(tables), levels=length == 1, volatility=True)

    def group_count(self, members: Members) -> int | None:
        return group_count(members.n, self.block_length) if self.time_series else None

    def bootstrap(self, members: Members, stream: Stream) -> MovingBlocks:
        n, groups = members.n, self.group_count(members)
        if self.clusters:
            stream = replace(stream, purpose=Purpose.CLUSTER_BOOTSTRAP)
            ones = np.ones(members.count, int)
            return ClusterBootstrap(n, stream.replicates, ones, stream, clusters=self.clusters)
        length = n // groups if groups else self.block_length
        if isinstance(length, str):
            return MovingBlocks(n, stream.replicates, automatic_block_lengths(members), stream)
        if length >= n:
            raise TooFewRowsError(
                f"block_length must be less than the {n} rows, or every resample is the data "
                f"itself; got {length}."
            )
        return MovingBlocks(n, stream.replicates, np.full(members.count, length), stream, groups)

    def jackknife(self, members: Members, statistic: Statistic) -> Scheme:
        n, length, min_rows = members.n, self.block_length, statistic.min_rows
        if clusters := self.clusters:
            if (left := n - int(clusters.sizes.max())) < min_rows:
                raise TooFewRowsError(
                    f"The jackknife must leave at least {min_rows} rows, and the largest cluster "
                    f"leaves {left} of {n}."
                )
            length = round(n / clusters.count)
            if not statistic.is_smooth:
                _check_block_is_long(statistic.name, n, length)
            return DeletedClusters(n, clusters.count, np.full(members.count, length), clusters)
        if groups := self.group_count(members):
            return DeletedGroups(n, groups, np.full(members.count, n // groups))
        if isinstance(length, str):
            raise ValueError(
                "The jackknife needs an integer block_length; 'auto' serves the bootstrap, and "
                "time_series=True."
            )
        if n - length < min_rows:
            raise TooFewRowsError(
                f"The jackknife must leave at least {min_rows} rows, and block_length={length} "
                f"leaves {max(n - length, 0)} of {n}."
            )
        if not statistic.is_smooth:
            _check_block_is_long(statistic.name, n, length)
        return DeletedBlocks(n, n - length + 1, np.full(members.count, length))


def _check_block_is_long(name: str, n: int, length: int) -> None:
    problem = f"{name} jumps as rows are deleted, so the jackknife's errors are too large"
    if length == 1:
        raise ValueError(f"{problem}. Use gpucop.bootstrap, or time_series=True for a series.")
    if length * length < n:
        warn(f"{problem} with blocks as short as {length}. Use gpucop.bootstrap.", RuntimeWarning)


def _clusters_to_resample(measure: Measure, clusters: Any, options: dict[str, Any]) -> Any:
    """Return the labels, unless the measure takes them. They then go into its `options`."""
    if clusters is NO_CLUSTERS:
        return None
    parameters = _parameters_of(measure)
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    if "clusters" not in parameters and not takes_any:
        return clusters
    if "clusters" not in parameters and clusters is not None:
        warn(
            "The measure takes any keyword, so clusters is passed on to it, and the rows are "
            "resampled as if they were independent. To resample whole clusters, wrap the measure "
            "in a function that takes only the data, such as lambda x: measure(x)."
        )
    options["clusters"] = clusters
    return None


def _parameters_of(function: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}
