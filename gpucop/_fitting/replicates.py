"""Samples of fitted models, ranked and given the data's ties, a chunk at a time."""

import itertools
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from gpucop._core.arrays import Array, HostArray, gather
from gpucop._core.streams import Stream
from gpucop._core.tasks import as_range
from gpucop._engines import Cost, Engine, costs
from gpucop._fitting.family import Family, launches_of
from gpucop._fitting.rows import Rows

OfSamples = Callable[[Rows, HostArray], HostArray]
"""From some samples, and the parameters that each was drawn at, to a result for each."""


class Sampled(Protocol):
    """The part of a `Family` that draws replicates. A fitted vine has it too."""

    @property
    def d(self) -> int: ...

    def cost(self) -> tuple[Cost, float]: ...

    def draw(
        self, engine: Engine, stream: Stream, draws: range, parameters: HostArray
    ) -> Array: ...


def cost_of_replicates(family: Family, count: int, of_statistic: Cost | None = None) -> Cost:
    """Estimate the cost of ranking and fitting `count` samples."""
    cost, passes = family.cost()
    each = cost.repeated(passes) + costs.rank(family.n, family.d)
    return (each + of_statistic if of_statistic else each).repeated(count) + launches_of([family])


def runs_of(is_defined: HostArray, *traits: HostArray) -> Iterator[HostArray]:
    """Yield runs of defined members that are alike in these traits, since draws are consecutive."""
    keys = [*zip(is_defined, *traits, strict=True)]
    for key, run in itertools.groupby(range(len(keys)), keys.__getitem__):
        if key[0]:
            yield np.array([*run])


def fill_replicates(
    out: HostArray,
    family: Sampled,
    data: Rows,
    parameters: HostArray,
    stream: Stream,
    first_member: int,
    function: OfSamples,
) -> None:
    """Write `function` of each member's replicates into `out`, since a second copy might not fit.

    Of the `data`, only the ties are used.
    """
    engine, xp, count, d = data.engine, data.engine.xp, stream.replicates, family.d
    if data.is_tied:
        order = xp.argsort(data.below, axis=2)
        pattern = [xp.take_along_axis(part, order, axis=2) for part in (data.below, data.sizes)]

    def fill(part: slice) -> None:
        owners = np.arange(part.start, part.stop) // count
        draws = as_range(part, offset=first_member * count)
        samples = family.draw(engine, stream, draws, parameters[owners])
        rows = Rows.of(engine, engine.rank(samples.mT), data.is_tied)
        if data.is_tied:
            # A replicate's k-th smallest value takes the ranks of the data's k-th smallest.
            lines = engine.asarray((d * owners[:, None] + np.arange(d))[..., None])
            below, sizes = (
                gather(line, lines, xp.astype(rows.below, xp.int64)) for line in pattern
            )
            rows = Rows(engine, below, sizes, is_tied=True)
        out[part] = function(rows, parameters[owners])

    engine.map_chunks(fill, len(out), family.cost()[0])
