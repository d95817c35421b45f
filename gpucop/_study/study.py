"""The public function that runs a study."""

import functools
import os
import secrets
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpucop._core.arguments import check_integer, check_table_fits
from gpucop._core.progress import Progress
from gpucop._core.streams import draw_key
from gpucop._study.checkpoint import Checkpoint, Manifest
from gpucop._study.chunks import Chunk, Experiment, Outputs, layout
from gpucop._study.dispatch import check_executor, dispatch
from gpucop._study.grid import Cell, read_grid
from gpucop._study.result import StudyResult


def study(
    experiment: Experiment,
    grid: Mapping[str, Any] | Sequence[Mapping[str, Any]],
    *,
    n_repetitions: int,
    chunk_size: int = 250,
    rng: Any = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    name: str | None = None,
) -> StudyResult:
    """Repeat an experiment in every cell of a grid, in this process or on a cluster.

    Parameters
    ----------
    experiment : callable
        ``experiment(size, rng, **parameters)`` simulates `size` repetitions as one batch, drawing
        only from the NumPy generator `rng`. It returns a dict of arrays of that length.
    grid : dict, or list of dicts
        Maps parameter names to lists of numbers or strings, which are crossed. A list of such
        dicts has the cells of each.
    n_repetitions : int
        In each cell. Raising it never changes the earlier repetitions.
    chunk_size : int
        The `size` of every call. The last chunk is computed whole, and then cut.
    rng : None, int or numpy.random.Generator
        A chunk's numbers depend on this, the cell's parameters and the chunk's number alone. With
        a checkpoint, None adopts the stored seed.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Each chunk then runs on one thread, under the caller's other options. It is left open.
    checkpoint : path, optional
        A folder that keeps finished chunks. A rerun resumes, and more repetitions or cells extend
        it. One from another seed, `chunk_size` or `name` is refused.
    name : str, optional
        The default is the function's. Change it whenever the experiment changes.

    Returns
    -------
    StudyResult
        With `values(name, **parameters)`, `summary()`, `to_frame()` and `plot()`.

    Raises
    ------
    RuntimeError
        If the experiment fails. It names the cell, and its cause is the experiment's own error.
    OSError
        If a chunk cannot be written. Those written before are kept.

    Examples
    --------
    >>> import gpucop
    >>> def power(size, rng, rho):
    ...     x = gpucop.copulas.Gaussian(rho).sample(50, size, rng)
    ...     return {"reject": gpucop.independence_test(x, rng=rng).pvalue <= 0.05}
    >>> result = gpucop.study(power, {"rho": [0, 0.9]}, n_repetitions=250, rng=0)
    >>> print(result.values("reject", rho=0.9).mean())
    1.0
    """
    if not callable(experiment):
        raise TypeError(f"experiment must be a function of size and rng; got {experiment!r}.")
    cells = read_grid(grid)
    n_repetitions = check_integer("n_repetitions", n_repetitions, 1)
    chunk_size = check_integer("chunk_size", chunk_size, 1)
    check_table_fits(len(cells) * n_repetitions, "Lower n_repetitions, or split the grid.")
    check_executor(executor)
    manifest = _manifest(_name_of(experiment) if name is None else name, chunk_size, rng)
    folder = None if checkpoint is None else Checkpoint(checkpoint)
    if folder:
        manifest = folder.open(manifest, adopt_seed=rng is None)

    ledger = _Ledger(cells, -(-n_repetitions // chunk_size), manifest, folder)
    try:
        dispatch(experiment, ledger.missing(), executor, ledger.keep)
    finally:
        ledger.progress.close()
    outputs = tuple(ledger.joined(cell, n_repetitions) for cell in cells)
    return StudyResult(manifest.name, n_repetitions, manifest.seed, tuple(cells), outputs)


def _name_of(experiment: Any) -> str:
    while isinstance(experiment, functools.partial):
        experiment = experiment.func
    return str(getattr(experiment, "__name__", type(experiment).__name__))


def _manifest(name: Any, chunk_size: int, rng: Any) -> Manifest:
    if not isinstance(name, str):
        raise TypeError(f"name must be a string; got {name!r}.")
    # An unseeded study draws an integer, so that it can still be repeated.
    rng = secrets.randbits(53) if rng is None else rng
    seed = int(rng) if isinstance(rng, int | np.integer) else None
    return Manifest(name, chunk_size, draw_key(rng), seed)


class _Ledger:
    """The chunks that are done, in memory and in the checkpoint."""

    def __init__(
        self, cells: list[Cell], chunks_each: int, manifest: Manifest, folder: Checkpoint | None
    ) -> None:
        self._cells, self._chunks_each = cells, chunks_each
        self._manifest, self._folder = manifest, folder
        self._done: dict[str, dict[int, Outputs]] = {cell.identity: {} for cell in cells}
        # All stored chunks come first, so that no new one of another layout is written among them.
        if folder:
            for chunk in self.missing():
                if outputs := folder.load(chunk):
                    self._record(chunk, outputs)
        done = sum(map(len, self._done.values()))
        self.progress = Progress(len(cells) * chunks_each - done)

    def missing(self) -> Iterator[Chunk]:
        for cell in self._cells:
            for number in range(self._chunks_each):
                if number not in self._done[cell.identity]:
                    yield Chunk(self._manifest.key, cell, number, self._manifest.chunk_size)

    def keep(self, chunk: Chunk, outputs: Outputs) -> None:
        self._record(chunk, outputs)
        if self._folder:
            self._folder.save(chunk, outputs)
        self.progress.advance()

    def _record(self, chunk: Chunk, outputs: Outputs) -> None:
        done = self._done[chunk.cell.identity]
        if done and layout(outputs) != (known := layout(next(iter(done.values())))):
            remedy = " If the experiment has changed, use a new checkpoint." if self._folder else ""
            raise ValueError(
                f"The outputs of {chunk} have the names and shapes {layout(outputs)}, and those of "
                f"its other chunks {known}.{remedy}"
            )
        done[chunk.number] = outputs

    def joined(self, cell: Cell, n_repetitions: int) -> Outputs:
        done = self._done.pop(cell.identity)
        return {
            name: np.concatenate([done[i][name] for i in range(self._chunks_each)])[:n_repetitions]
            for name in done[0]
        }
