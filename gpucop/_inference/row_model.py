"""What a caller says about the rows, and the checks and resampling schemes that follow from it."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.messages import warn
from gpucop._core.streams import Stream
from gpucop._core.table import Table
from gpucop._inference.block_length import automatic_block_lengths
from gpucop._inference.schemes import DeletedBlocks, DeletedGroups, MovingBlocks, Scheme
from gpucop._measures.members import Members
from gpucop._measures.statistic import Measure, Statistic
from gpucop._series.checks import check_time_series, warn_if_serial
from gpucop._series.excerpt import Excerpt
from gpucop._series.groups import group_count, usual_group_count

BlockLength = int | Literal["auto"]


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
    """Independent rows, short blocks, or with `time_series` a few long groups."""

    time_series: bool | None
    block_length: BlockLength

    @classmethod
    def checked(
        cls, measure: Measure, time_series: Any, block_length: Any, options: dict[str, Any]
    ) -> "RowModel":
        """A user's measure that has its own parameter `time_series` gets it, through `options`."""
        block_length = check_block_length(block_length)
        if time_series is not None and _has_parameter(measure, "time_series"):
            options["time_series"], time_series = time_series, None
        return cls(check_time_series(time_series), block_length)

    @property
    def is_ordered(self) -> bool:
        """Whether the order of the rows matters."""
        return bool(self.time_series) or self.block_length != 1

    def warn_if_serial(self, tables: Sequence[Table], window: int | None = None) -> None:
        """Blocks allow for autocorrelation, but only long ones for volatility that persists."""
        n, length = window or tables[0].n, self.block_length
        is_long = not isinstance(length, str) and length >= max(n // usual_group_count(n), 2)
        if self.time_series is None and not is_long:
            warn_if_serial(Excerpt.of_tables(tables), levels=length == 1, volatility=True)

    def group_count(self, members: Members) -> int | None:
        return group_count(members.n, self.block_length) if self.time_series else None

    def bootstrap(self, members: Members, stream: Stream) -> MovingBlocks:
        n, groups = members.n, self.group_count(members)
        length = n // groups if groups else self.block_length
        if isinstance(length, str):
            return MovingBlocks(n, stream.replicates, automatic_block_lengths(members), stream)
        if length >= n:
            raise ValueError(
                f"block_length must be less than the {n} rows, or every resample is the data "
                f"itself; got {length}."
            )
        return MovingBlocks(n, stream.replicates, np.full(members.count, length), stream, groups)

    def jackknife(self, members: Members, statistic: Statistic) -> Scheme:
        n, length, min_rows = members.n, self.block_length, statistic.min_rows
        if groups := self.group_count(members):
            return DeletedGroups(n, groups, np.full(members.count, n // groups))
        if isinstance(length, str):
            raise ValueError(
                "The jackknife needs an integer block_length; 'auto' serves the bootstrap, and "
                "time_series=True."
            )
        if n - length < min_rows:
            raise ValueError(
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


def _has_parameter(function: Any, name: str) -> bool:
    try:
        return name in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False
