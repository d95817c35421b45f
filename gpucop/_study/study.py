"""The public function that runs a study."""

import functools
import os
import secrets
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpucop._core.arguments import check_flag, check_integer
from gpucop._core.integers import ceil_div
from gpucop._core.limits import check_table_fits
from gpucop._core.messages import warn
from gpucop._core.streams import draw_key
from gpucop._core.tasks import steps_in_progress
from gpucop._study.checkpoint import Checkpoint, Manifest
from gpucop._study.chunks import Chunk, Experiment, Outputs, describe_difference
from gpucop._study.dispatch import check_executor, dispatch
from gpucop._study.grid import read_grid
from gpucop._study.ledger import Ledger
from gpucop._study.repeats import warn_of_repeated_chunks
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
    verify: bool = True,
) -> StudyResult:
    """Repeat an experiment in every cell of a grid, in this process or on a cluster.

    Parameters
    ----------
    experiment : callable
        ``experiment(size, rng, **parameters)`` simulates `size` repetitions as one batch, drawing
        only from the NumPy generator `rng`. It returns a dict of arrays of that length. A fixed
        seed would repeat every chunk, and draws a warning.
    grid : dict, or list of dicts
        A dict maps parameter names to lists of numbers or strings, which are crossed. A list of
        such dicts has the cells of each.
    n_repetitions : int
        The repetitions in each cell. Raising it never changes the earlier repetitions.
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
        The default is the function's. A checkpoint belongs to one name.
    verify : bool
        On resuming, compute one stored chunk again, to see that the experiment has not changed. If
        it differs beyond rounding, a finished study is returned with a warning, and an unfinished
        one is refused. False resumes anyway, as an experiment that records a clock needs.

    Returns
    -------
    StudyResult
        With `values(name, **parameters)`, `summary()`, `to_frame()` and `plot()`.

    Raises
    ------
    RuntimeError
        If the experiment fails. It names the cell, and its cause is the experiment's own error.
        Also if the executor stops.
    ValueError
        If new chunks would not match those in the checkpoint, which is left untouched.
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
    verify = check_flag("verify", verify)
    manifest = _manifest(_name_of(experiment) if name is None else name, chunk_size, rng)
    folder = None if checkpoint is None else Checkpoint(checkpoint)
    if folder:
        manifest = folder.open(manifest, adopt_seed=rng is None)

    chunks_each = ceil_div(n_repetitions, chunk_size)
    ledger = Ledger(cells, chunks_each, manifest, folder)
    is_verified = verify and ledger.n_reused > 0
    with steps_in_progress(ledger.n_missing + (1 if is_verified else 0)) as advance:
        if is_verified:
            _check_unchanged(experiment, executor, ledger, str(folder))
            advance()

        def keep(chunk: Chunk, outputs: Outputs) -> None:
            ledger.keep(chunk, outputs)
            advance()

        if ledger.n_missing:
            dispatch(experiment, ledger.missing(), executor, keep)
    outputs = tuple(ledger.joined(cell, n_repetitions) for cell in cells)
    warn_of_repeated_chunks(cells, outputs, chunk_size)
    counts = {"n_chunks": len(cells) * chunks_each, "n_reused_chunks": ledger.n_reused}
    return StudyResult(manifest.name, n_repetitions, manifest.seed, tuple(cells), outputs, **counts)


def _check_unchanged(experiment: Experiment, executor: Any, ledger: Ledger, folder: str) -> None:
    """Compute one stored chunk again. A finished study opens whatever comes of that."""
    chunk, stored = ledger.witness()
    found: Outputs = {}
    try:
        dispatch(experiment, [chunk], executor, lambda _, outputs: found.update(outputs))
    except RuntimeError as error:
        if ledger.n_missing:
            error.add_note(f"That chunk is in {folder}. verify=False does not compute it again.")
            raise
        warn(
            f"The results are those stored in {folder}, and could not be checked against this "
            f"experiment. {error} Pass verify=False to read them without that check.",
            RuntimeWarning,
        )
        return
    if (difference := describe_difference(stored, found)) is None:
        return
    problem = f"This experiment does not repeat {chunk} in {folder}: {difference}."
    if ledger.n_missing:
        raise ValueError(
            f"{problem} New chunks would be mixed with those of another experiment, so nothing was "
            "written. If the experiment has changed, use a new checkpoint. If the difference is "
            "harmless, as for an output that records a clock, pass verify=False to resume anyway."
        )
    warn(
        f"{problem} The results are the stored ones, not this experiment's. To run this "
        "experiment, use a new checkpoint; verify=False reads the stored ones without this check.",
        RuntimeWarning,
    )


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
