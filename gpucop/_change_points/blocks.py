"""Spreading blocks of an n x n job over an engine's threads, none of which is ever whole."""

from collections.abc import Callable, Sequence

from gpucop._core.tasks import Returned, Task
from gpucop._engines import Cost, Engine


def map_blocks(
    engine: Engine, function: Callable[[Task], Returned], blocks: Sequence[Task], cost: Cost
) -> list[Returned]:
    """``function(block)`` for each block, in order. `cost` is that of one."""
    chunks = engine.map_chunks(lambda chunk: [*map(function, blocks[chunk])], len(blocks), cost)
    return [found for chunk in chunks for found in chunk]
