"""Noticing an experiment that draws the same random numbers in every chunk."""

import collections
import math
from collections.abc import Sequence

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import warn
from gpucop._study.chunks import Outputs
from gpucop._study.grid import Cell

# For a whole study. Short chunks of a boolean output are often identical by chance.
_FALSE_ALARMS = 1e-3


def warn_of_repeated_chunks(
    cells: Sequence[Cell], outputs: Sequence[Outputs], chunk_size: int
) -> None:
    """Warn once, if an output varies within a chunk and is identical in another of its cell."""
    log_limit = math.log(_FALSE_ALARMS / sum(map(len, outputs)))
    for cell, named in zip(cells, outputs, strict=True):
        for name, values in named.items():
            if _log_chance_of_repeats(values, chunk_size) < log_limit:
                warn(
                    f"Several chunks of the cell {cell} gave identical values of the output "
                    f"{name!r}, so the experiment seems to use a fixed seed. Its repetitions are "
                    "then copies, and the Monte Carlo errors are far too small. Draw all random "
                    "numbers from the argument rng that the experiment is given.",
                    RuntimeWarning,
                )
                return


def _log_chance_of_repeats(values: HostArray, chunk_size: int) -> float:
    """Bound the logarithm of the chance that independent chunks repeat as these do.

    Of K chunks, some m equal the first of them with a chance of at most ``C(K, m) P^(m - 1)``. P is
    the chance of that chunk's values, which is highest if they have the frequencies seen in it.
    """
    if len(values) <= chunk_size:
        return 0.0
    # A last chunk that was cut is compared with the start of the others.
    length = chunk_size if len(values) >= 2 * chunk_size else len(values) - chunk_size
    chunks = [values[s : s + length] for s in range(0, len(values) - length + 1, chunk_size)]
    by_content = collections.defaultdict(list)
    for chunk in chunks:
        by_content[hash(chunk.tobytes())].append(chunk)
    copies = max(by_content.values(), key=len)
    if len(copies) == 1 or _counts_the_repetitions(copies[0]):
        return 0.0
    frequencies = collections.Counter(entry.tobytes() for entry in copies[0]).values()
    log_chance = sum(count * math.log(count / length) for count in frequencies)
    return math.log(math.comb(len(chunks), len(copies))) + (len(copies) - 1) * log_chance


def _counts_the_repetitions(chunk: HostArray) -> bool:
    """Whether an output only counts, as ``numpy.arange(size)`` does, and so may rightly repeat."""
    return chunk.ndim == 1 and np.array_equal(chunk, chunk[0] + np.arange(len(chunk)))
