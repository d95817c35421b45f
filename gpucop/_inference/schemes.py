"""Resampling schemes. Each is a rule for drawing rows, and a formula for the standard error."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray
from gpucop._core.streams import MOST_REPLICATES, Stream
from gpucop._engines.interface import Engine
from gpucop._inference.block_length import automatic_block_lengths
from gpucop._measures.members import Members


class Scheme(Protocol):
    @property
    def method(self) -> str: ...

    @property
    def n_replicates(self) -> int: ...

    @property
    def block_lengths(self) -> HostArray:
        """One for each member."""

    def rows(self, engine: Engine, draws: range) -> Array:
        """The rows of some replicates, which are numbered member by member."""

    def standard_error(self, replicates: HostArray) -> HostArray: ...


@dataclass(frozen=True)
class MovingBlocks:
    """Künsch's moving-block bootstrap. Blocks of one row give the ordinary bootstrap."""

    n: int
    block_lengths: HostArray
    stream: Stream
    method: str = "bootstrap"

    @property
    def n_replicates(self) -> int:
        return self.stream.replicates

    def rows(self, engine: Engine, draws: range) -> Array:
        xp, n = engine.xp, self.n
        first, last = draws.start // self.n_replicates, (draws.stop - 1) // self.n_replicates
        lengths = self.block_lengths[first : last + 1]
        shortest = int(lengths.min())
        uniforms = engine.uniforms(self.stream, draws, 1, -(-n // shortest))[:, 0, :]
        position = xp.arange(n, device=engine.device)
        if shortest == lengths.max():
            uniforms *= n - shortest + 1
            starts = xp.astype(uniforms, xp.int64)
            if shortest == 1:
                return starts
            return xp.take(starts, position // shortest, axis=1) + position % shortest
        length = engine.asarray(self.block_lengths[np.asarray(draws) // self.n_replicates, None])
        starts = xp.astype(uniforms * xp.astype(n - length + 1, xp.float64), xp.int64)
        return xp.take_along_axis(starts, position // length, axis=1) + position % length

    def standard_error(self, replicates: HostArray) -> HostArray:
        """The standard deviation of the replicates that are defined."""
        defined = np.isfinite(replicates)
        count = defined.sum(axis=-1)
        mean = np.where(defined, replicates, 0).sum(axis=-1) / np.maximum(count, 1)
        squares = (np.where(defined, replicates - mean[..., None], 0) ** 2).sum(axis=-1)
        return np.where(count > 1, np.sqrt(squares / np.maximum(count - 1, 1)), np.nan)


@dataclass(frozen=True)
class DeletedBlocks:
    """Künsch's delete-l jackknife: leave out each run of `length` rows in turn."""

    n: int
    length: int
    n_members: int
    method: str = "jackknife"

    @property
    def n_replicates(self) -> int:
        return self.n - self.length + 1

    @property
    def block_lengths(self) -> HostArray:
        return np.full(self.n_members, self.length)

    def rows(self, engine: Engine, draws: range) -> Array:
        xp = engine.xp
        start = xp.arange(draws.start, draws.stop, device=engine.device) % self.n_replicates
        position = xp.arange(self.n - self.length, device=engine.device)
        return xp.where(position < start[:, None], position, position + self.length)

    def standard_error(self, replicates: HostArray) -> HostArray:
        """The formula of section 4.2 of Gaißer, Ruppert and Schmid."""
        spread: HostArray = np.where(np.isfinite(replicates), replicates, np.nan).std(axis=-1)
        return spread * ((self.n - self.length) / math.sqrt(self.n * self.length))


def check_resample_count(n_resamples: Any) -> int:
    return check_integer("n_resamples", n_resamples, 2, MOST_REPLICATES)


def is_ordered(block_length: Any) -> bool:
    """Whether the order of the rows matters with this block length."""
    if not isinstance(block_length, str):
        return check_integer("block_length", block_length, 1) > 1
    if block_length != "auto":
        raise ValueError(
            f"block_length must be a positive integer or 'auto'; got {block_length!r}."
        )
    return True


def bootstrap_block_lengths(block_length: Any, members: Members) -> HostArray:
    if isinstance(block_length, str):
        return automatic_block_lengths(members)
    if block_length >= members.n:
        raise ValueError(
            f"block_length must be less than the {members.n} rows, or every resample is the data "
            f"itself; got {block_length}."
        )
    return np.full(members.count, int(block_length))


def deleted_blocks(block_length: Any, members: Members, min_rows: int) -> DeletedBlocks:
    if isinstance(block_length, str):
        raise ValueError(
            "The jackknife needs an integer block_length; 'auto' serves the bootstrap."
        )
    if members.n - block_length < min_rows:
        raise ValueError(
            f"The jackknife must leave at least {min_rows} rows, and block_length={block_length} "
            f"leaves {max(members.n - block_length, 0)} of {members.n}."
        )
    return DeletedBlocks(members.n, int(block_length), members.count)
