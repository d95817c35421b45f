"""Filling a batch of samples from the table of random numbers, a block of rows at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

from gpucop._core.arguments import check_choice, check_integer
from gpucop._core.arrays import Array, device_of, namespace_of, place_like, using_device_of
from gpucop._core.inputs import MOST_ROWS
from gpucop._core.integers import ceil_div
from gpucop._core.limits import check_table_fits
from gpucop._core.streams import Purpose, Stream, draw_key
from gpucop._core.tasks import as_range
from gpucop._engines import Cost, Engine, costs, run_on
from gpucop._engines.select import engine_making
from gpucop.copulas import _sobol

Method = Literal["random", "sobol"]
Size = int | tuple[int, ...]
Device = Literal["cpu", "cuda"] | None
Transform = Callable[[Engine, Array], Array]

# Each block of a sample is one replicate of its stream, so changing this changes seeded samples.
BLOCK_ROWS = 4096
# Chunks are sized as if no row cost more, since array operations need thousands of rows to pay.
_MOST_ROW_PASSES = 500


@dataclass(frozen=True)
class Recipe:
    rows: Transform
    """From ``(batch, n_uniforms, n)`` uniforms to ``(batch, dim, n)``, each row by itself."""
    n_uniforms: int
    dim: int
    row_passes: float
    """Roughly how many array operations one row takes."""
    along_time: Transform | None = None
    """A later step that turns whole samples ``(batch, n, dim)`` into series."""
    attempts: Callable[[Engine, Stream, range, int], Array] | None = None
    """A function that draws further lines by rejection, which `rows` gets before the uniforms."""
    method: str = "random"

    def by(self, method: str, n: int) -> "Recipe":
        """Check that `method` can give samples of n rows, and return the recipe that uses it."""
        is_sobol = check_choice("method", method, ("random", "sobol")) == "sobol"
        if is_sobol and (n > _sobol.MOST_POINTS or self.n_uniforms > _sobol.MOST_DIMENSIONS):
            raise ValueError(
                f"method='sobol' offers up to {_sobol.MOST_POINTS:,} points in "
                f"{_sobol.MOST_DIMENSIONS:,} dimensions, and this takes {n:,} in "
                f"{self.n_uniforms:,}. Use method='random'."
            )
        return replace(self, method=method)

    def blocks(self, engine: Engine, stream: Stream, draws: range, length: int) -> Array:
        """Return the first `length` rows of some blocks, as ``(len(draws), dim, length)``."""
        address = stream, draws, self.n_uniforms, length
        if self.method == "sobol":
            uniforms = _sobol.sobol_points(engine, *address, BLOCK_ROWS)
        else:
            uniforms = engine.uniforms(*address)
        if self.attempts:
            kept = self.attempts(engine, stream, draws, length)
            uniforms = engine.xp.concat([kept, uniforms], axis=1)
        return self.rows(engine, uniforms)

    def cost_of_block(self, length: int) -> Cost:
        width = max(self.n_uniforms, self.dim)
        return costs.array_code(length, 6 * width, min(self.row_passes, _MOST_ROW_PASSES))


def simulate(
    recipe: Recipe, n: Any, size: Any, rng: Any, device: Any, method: str = "random"
) -> Array:
    n = check_integer("n", n, 1, MOST_ROWS)
    recipe = recipe.by(method, n)
    axes = size if isinstance(size, tuple | list) else (size,)
    shape = tuple(check_integer("size", axis, 1) for axis in axes)
    count, dim = math.prod(shape), recipe.dim
    check_table_fits(count * n * dim, "Lower n or size.")
    stream = Stream(draw_key(rng), Purpose.SAMPLE, replicates=ceil_div(n, BLOCK_ROWS))
    job = costs.array_code(count * n, 0, recipe.row_passes) + costs.copy(count * n * dim)
    chosen, model = engine_making(device, job)
    home = namespace_of(model)
    with using_device_of(model):
        samples = home.empty((count, n, dim), dtype=home.float64, device=device_of(model))

    def fill(engine: Engine) -> None:
        _draw_rows(engine, recipe, stream, samples)
        if recipe.along_time:
            _link_rows(engine, recipe.along_time, samples)

    run_on(chosen, fill)
    return samples.reshape(*shape, n, dim)


def _draw_rows(engine: Engine, recipe: Recipe, stream: Stream, samples: Array) -> None:
    """Fill ``(count, n, dim)`` `samples`. A draw is one block of one sample's rows."""
    count, n, dim = samples.shape
    blocks, length = stream.replicates, min(n, BLOCK_ROWS)

    def draw(chunk: slice) -> None:
        draws = as_range(chunk)
        # Wide rows come one block at a time, and a last block then need not be whole.
        needed = min(length, n - draws.start % blocks * length) if len(draws) == 1 else length
        columns = recipe.blocks(engine, stream, draws, needed)
        rows = place_like(columns, samples).swapaxes(1, 2)
        if blocks == 1:
            samples[chunk] = rows
            return
        for member in range(draws.start // blocks, ceil_div(draws.stop, blocks)):
            first = max(draws.start, member * blocks)
            sample_rows = rows[first - draws.start : (member + 1) * blocks - draws.start].reshape(
                -1, dim
            )
            start = first % blocks * length
            samples[member, start : start + len(sample_rows)] = sample_rows[: n - start]

    engine.map_chunks(draw, count * blocks, recipe.cost_of_block(length))


def _link_rows(engine: Engine, along_time: Transform, samples: Array) -> None:
    count, n, dim = samples.shape

    def link(part: slice) -> None:
        samples[part] = place_like(along_time(engine, engine.asarray(samples[part])), samples)

    engine.map_chunks(link, count, costs.array_code(n * dim, arrays=5, passes=30))
