"""What all copula models share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Literal

from gpucop._core.arguments import check_integer, check_table_fits
from gpucop._core.arrays import Array, HostArray, join, place_like
from gpucop._core.convert import convert
from gpucop._core.streams import Purpose, Stream, draw_key
from gpucop._engines.interface import Cost, Engine
from gpucop._engines.select import engine_making
from gpucop._measures.empirical_copula import read_unit_points

Size = int | tuple[int, ...]
Device = Literal["cpu", "cuda"] | None

_SMALLEST, _LARGEST = 2.0**-1022, 1 - 2.0**-53


class Copula(ABC):
    dim: int

    def sample(self, n: int, size: Size = (), rng: Any = None, device: Device = None) -> Array:
        """Draw samples of `n` rows, strictly inside the unit cube.

        Parameters
        ----------
        n : int
        size : int or tuple of int
            The batch axes: the result has the shape ``(*size, n, dim)``.
        rng : None, int or numpy.random.Generator
            A seed gives the same sample on both backends, up to rounding.
        device : {None, "cpu", "cuda"}
            "cuda" returns a CuPy array. Either way the work runs on the configured backend.
        """
        return simulate(self._rows, self._n_uniforms, self.dim, n, size, rng, device)

    def cdf(self, u: Any) -> Array:
        """The copula at points `u` of shape ``(..., dim)``. The result lives where `u` does."""
        points = read_unit_points(u, self.dim)
        values = self._cdf(points.reshape(-1, self.dim)).reshape(points.shape[:-1])
        return place_like(values, convert("u", u).values)

    def _rows(self, engine: Engine, uniforms: Array) -> Array:
        xp = engine.xp
        return xp.minimum(xp.maximum(self._transform(engine, uniforms), _SMALLEST), _LARGEST)

    @property
    def _n_uniforms(self) -> int:
        return self.dim

    @abstractmethod
    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        """From independent ``(batch, _n_uniforms, n)`` to dependent ``(batch, dim, n)``."""

    @abstractmethod
    def _cdf(self, u: HostArray) -> HostArray:
        """At ``(m, dim)`` points."""


def simulate(
    transform: Callable[[Engine, Array], Array],
    n_uniforms: int,
    dim: int,
    n: Any,
    size: Any,
    rng: Any,
    device: Any,
) -> Array:
    """Each member of the batch is a transform of its own lines of the random table."""
    n = check_integer("n", n, 1, 2**31 - 2)
    axes = size if isinstance(size, tuple | list) else (size,)
    shape = tuple(check_integer("size", axis, 1) for axis in axes)
    count = math.prod(shape)
    check_table_fits(count * n * dim, "Lower n or size.")
    stream = Stream(draw_key(rng), Purpose.SAMPLE, replicates=1)
    cost = Cost(bytes=64 * n * n_uniforms, work=n * n_uniforms * (1000 + 10 * dim))
    engine, model = engine_making(device, cost.work * count)
    xp = engine.xp

    def draw(members: range) -> Array:
        columns = transform(engine, engine.uniforms(stream, members, n_uniforms, n))
        return xp.reshape(xp.permute_dims(columns, (0, 2, 1)), (-1,))

    with engine.active():
        sample = xp.reshape(join(engine.map_chunks(draw, count, cost)), (*shape, n, dim))
    return place_like(sample, model)
