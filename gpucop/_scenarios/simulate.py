"""Streaming a model's scenarios through a function, on threads, a GPU or an executor."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucop._core.arguments import check_choice, check_integer
from gpucop._core.arrays import HostArray
from gpucop._core.inputs import MOST_ROWS
from gpucop._core.integers import ceil_div
from gpucop._core.limits import check_table_fits
from gpucop._core.streams import Purpose, Stream, draw_key
from gpucop._core.tasks import as_range, split, steps_in_progress
from gpucop._engines import Cost, Engine, costs, run_on
from gpucop._engines.select import engine_making
from gpucop._scenarios.joint import JointDistribution
from gpucop._scenarios.reduction import UserFunction, Weights
from gpucop._scenarios.result import Simulation
from gpucop._study.chunks import Chunk, Outputs
from gpucop._study.dispatch import check_executor, dispatch
from gpucop._study.grid import Cell
from gpucop.copulas import Copula
from gpucop.copulas._given import Given
from gpucop.copulas._simulate import BLOCK_ROWS, Device, Method, Recipe

SCRAMBLINGS = 16
# A task carries the model with it, so it should take far longer than unpickling that.
_TASK_SECONDS = 2.0
_FEWEST_TASKS = 16

Keep = Callable[[int, HostArray], None]
"""A function that stores the values of some draws, given the number of the first."""


def simulate(
    model: Copula | JointDistribution,
    function: Any,
    n: int,
    *,
    given: Given = None,
    method: Method = "random",
    rng: Any = None,
    device: Device = None,
    executor: Any = None,
) -> Simulation:
    """Draw `n` scenarios a chunk at a time, and keep only a function of each.

    Parameters
    ----------
    model : JointDistribution, or a model from gpucop.copulas
    function : callable, or weights
        A callable maps ``(rows, dim)`` scenarios to ``(rows,)`` or ``(rows, k)``. It gets the
        chunks one at a time, in any order. A vector or a ``(dim, k)`` matrix of weights means
        ``chunk @ weights``, is aligned by any labels, and runs wherever the backend chooses.
    n : int
    given : dict, optional
        The variables that are fixed or kept within ranges, as for the model's `sample`.
    method : {"random", "sobol"}
        "random" takes the rows of ``model.sample(n, rng=rng)``. "sobol" pools 16 scramblings of
        Sobol' points, which usually gives smaller errors.
    rng : None, int or numpy.random.Generator
        A seed gives the same scenarios under any memory, threads, device and executor.
    device : {None, "cpu", "cuda"}
        With "cuda", a callable gets CuPy arrays. Otherwise it gets NumPy arrays.
    executor : concurrent.futures executor or dask.distributed.Client, optional
        Its workers share the scenarios, as for `study`.

    Returns
    -------
    Simulation
        With `values`, `mean()`, `quantile(p)`, `expected_shortfall(p)`, `exceedance(x)` and
        `plot()`. A NaN from the function is kept, counted and warned of.

    Examples
    --------
    >>> import gpucop
    >>> from scipy import stats
    >>> joint = gpucop.JointDistribution(gpucop.copulas.Gaussian(0.5), [stats.norm()] * 2)
    >>> losses = gpucop.simulate(joint, [1, 1], 10**5, method="sobol", rng=0)
    >>> print(losses.quantile(0.99).estimate.round(1))  # 2.326 times the root of 3
    4.0
    """
    if not isinstance(model, Copula | JointDistribution):
        raise TypeError(
            "model must be a gpucop.JointDistribution or a model from gpucop.copulas, such as the "
            f".copula of a fit; got {type(model).__name__}."
        )
    is_sobol = check_choice("method", method, ("random", "sobol")) == "sobol"
    n = check_integer("n", n, 2 * SCRAMBLINGS if is_sobol else 1, MOST_ROWS)
    check_table_fits(n, "Lower n.")
    check_choice("device", device or "cpu", ("cpu", "cuda"))
    check_executor(executor)
    reduction: Weights | UserFunction = (
        UserFunction(function)
        if callable(function)
        else Weights(function, model.dim, model.columns)
    )
    members = SCRAMBLINGS if is_sobol else 1
    recipe = model._recipe(given).by(method, ceil_div(n, members))
    job = _Job(recipe, reduction, n, members, draw_key(rng), device)
    values = _Values(job)
    if executor is None:
        job.run(job.draws, values.keep)
    else:
        _share(job, executor, values.keep)
    starts = job.first_row(job.blocks * np.arange(members)) if is_sobol else None
    found = Simulation(values.array, method, reduction.names, starts)
    found._warn_of_missing("the risk measures of those outputs will be NaN")
    return found


@dataclass(frozen=True)
class _Job:
    """A simulation, as `members` samples of nearly equal length.

    A draw is one block of a sample.
    """

    recipe: Recipe
    reduction: Weights | UserFunction
    n: int
    members: int
    key: int
    device: Device

    @property
    def length(self) -> int:
        return min(ceil_div(self.n, self.members), BLOCK_ROWS)

    @property
    def blocks(self) -> int:
        return ceil_div(ceil_div(self.n, self.members), BLOCK_ROWS)

    @property
    def draws(self) -> range:
        return range(self.members * self.blocks)

    def first_row(self, draws: Any) -> Any:
        """Return where the scenarios of these draws start among all n."""
        (member, block), (each, extra) = divmod(draws, self.blocks), divmod(self.n, self.members)
        within = np.minimum(block * BLOCK_ROWS, each + (member < extra))
        return member * each + np.minimum(member, extra) + within

    def cost(self, n_draws: int) -> Cost:
        rows = n_draws * self.length
        stays = isinstance(self.reduction, Weights) or self.device == "cuda"
        copied = costs.copy(rows * (1 if stays else self.recipe.dim))
        return costs.array_code(rows, 0, self.recipe.row_passes) + copied

    def run(self, draws: range, keep: Keep) -> None:
        """Run some draws.

        The first runs alone, which shows at once whether the function is usable.
        """
        chosen, home = engine_making(self.device, self.cost(len(draws)))
        stream = Stream(self.key, Purpose.SAMPLE, self.blocks)

        def of_draws(engine: Engine, some: range) -> None:
            counts = np.diff(self.first_row(np.arange(some.start, some.stop + 1)))
            if length := int(counts.max()):
                columns = self.recipe.blocks(engine, stream, some, length)
                keep(
                    some.start,
                    self.reduction(engine, columns, np.arange(length) < counts[:, None], home),
                )

        def on_engine(engine: Engine) -> None:
            of_draws(engine, draws[:1])
            if rest := draws[1:]:
                engine.map_chunks(
                    lambda chunk: of_draws(engine, as_range(chunk, rest.start)),
                    len(rest),
                    self.recipe.cost_of_block(self.length),
                )

        run_on(chosen, on_engine)

    def __call__(self, size: int, _: Any, first_block: int, n_blocks: int) -> Outputs:
        """Run as the experiment of a study. Scenarios have addresses, and need no generator."""
        values = _Values(self, draws := range(first_block, first_block + n_blocks))
        self.run(draws, values.keep)
        return {"values": values.array}


class _Values:
    """The values of some draws. Their shape is known once the first have come."""

    array: HostArray

    def __init__(self, job: _Job, draws: range | None = None) -> None:
        draws = draws or job.draws
        self._job, self._start = job, int(job.first_row(draws.start))
        self._count, self._is_allocated = int(job.first_row(draws.stop)) - self._start, False

    def keep(self, first_draw: int, values: HostArray) -> None:
        if not self._is_allocated:
            shape = (self._count, *values.shape[1:])
            check_table_fits(math.prod(shape), "Lower n, or return fewer values for a scenario.")
            self.array, self._is_allocated = np.empty(shape), True
        if values.shape[1:] != self.array.shape[1:]:
            raise ValueError(
                "function must return the same number of values for every scenario, and it "
                f"returned the shapes (rows, {self.array[0].size}) and {values.shape}."
            )
        start = int(self._job.first_row(first_draw)) - self._start
        self.array[start : start + len(values)] = values


def _share(job: _Job, executor: Any, keep: Keep) -> None:
    """Share a job among workers. This process tries the first block, unless it needs a GPU."""
    draws = job.draws
    if job.device != "cuda":
        job.run(draws[:1], keep)
        draws = draws[1:]
    size = min(_TASK_SECONDS / job.cost(1).cpu_seconds(1), len(draws) / _FEWEST_TASKS)
    chunks = []
    for number, part in enumerate(split(len(draws), max(int(size), 1))):
        task_draws = draws[part]
        if rows := int(job.first_row(task_draws.stop) - job.first_row(task_draws.start)):
            cell = Cell({"first_block": task_draws.start, "n_blocks": len(task_draws)})
            chunks.append(Chunk(job.key, cell, number, rows))
    with steps_in_progress(len(chunks)) as advance:

        def keep_chunk(chunk: Chunk, outputs: Outputs) -> None:
            first: Any = chunk.cell.parameters["first_block"]
            keep(first, outputs["values"])
            advance()

        dispatch(job, chunks, executor, keep_chunk)
