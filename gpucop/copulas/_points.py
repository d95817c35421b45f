"""Taking a user's points to the backend, and the values at them back to the user."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, place_like, to_host
from gpucop._core.convert import convert
from gpucop._core.messages import counted, warn
from gpucop._engines import Engine, costs, engine_for, run_on
from gpucop.copulas._numerics import Unit

TOLERATED_ERROR = 0.01
"""The relative error of a probability above which a warning is given."""

AtPoints = Callable[[Engine, Unit], Array]
"""From ``(dim, m)`` points on an engine to an array whose first axis counts those points."""


def on_backend(formula: AtPoints, points: HostArray, fewest_rows: int = 1) -> HostArray:
    """Apply a formula to ``(m, dim)`` points, a chunk at a time, where the backend says."""
    cost = costs.array_code(points.shape[1], arrays=12, passes=10)

    def job(engine: Engine) -> HostArray:
        def evaluate_chunk(rows: slice) -> HostArray:
            return to_host(formula(engine, Unit.of(engine.asarray(points[rows].T.copy()))))

        # A lower cost makes larger chunks, but never beyond the memory budget.
        wanted = min(fewest_rows, engine.memory / (engine.threads * cost.bytes))
        return engine.collect(
            evaluate_chunk, len(points), cost * min(1, engine.chunk_size(cost) / wanted)
        )

    return run_on(engine_for(points, cost.repeated(len(points)) + costs.copy(points.size)), job)


def warn_of_lost_digits(values: HostArray, errors: HostArray | float) -> None:
    if (is_lost := errors > TOLERATED_ERROR * values).any():
        warn(
            f"At {counted(int(is_lost.sum()), 'point')}, the probability is a tiny difference of "
            f"larger ones, and its rounding error of up to {np.max(errors * is_lost):.0e} may be "
            "over 1% of it. Treat such a value only as a sign that the probability is about that "
            "small or smaller.",
            RuntimeWarning,
        )


def beside(u: Any, values: HostArray) -> Array:
    """Put the values on the device of the points `u`."""
    given = convert("u", u)
    return place_like(values, given.values if given.home is None else given.home)
