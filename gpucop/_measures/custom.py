"""A user's own function, as a statistic."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, namespace_of
from gpucop._core.convert import as_array
from gpucop._engines import Cost, Engine, Resamples, costs
from gpucop._engines.select import engine_beside
from gpucop._measures.members import Members
from gpucop._measures.statistic import Measure, Statistic

_CONTRACT = (
    "A measure takes a batch of shape (..., n, d) and returns one number for each data set, so it "
    "should reduce over the last two axes. For a function f of one data set, pass "
    "numpy.vectorize(f, signature='(n,d)->()')."
)


class CustomStatistic(Statistic):
    """A user's function, which is called on the values of each resample, written out in full."""

    arguments = None

    def __init__(self, function: Measure, options: Mapping[str, Any]) -> None:
        self.name = getattr(function, "__name__", type(function).__name__)
        self._function = function
        self._options = options

    def choose_engine(self, members: Members, cost: Cost) -> Engine:
        return engine_beside(members.tables[0].values)

    def epsilon_of(self, members: Members) -> float:
        """Return the rounding error of the data's type, in which a user's function computes."""
        xp = namespace_of(members.tables[0].values)
        dtypes = [table.values.dtype for table in members.tables]
        floats = [dtype for dtype in dtypes if xp.isdtype(dtype, "real floating")]
        return max((float(xp.finfo(dtype).eps) / 2 for dtype in floats), default=0.0)

    def cost(self, n: int, widths: Sequence[int]) -> Cost:
        return costs.array_code(n * (sum(widths) + 1), arrays=4, passes=2)

    def evaluate(
        self, engine: Engine, prepared: Sequence[Array], resamples: Resamples | None
    ) -> Array:
        xp = engine.xp
        if resamples is None:
            # Copies, so that a function that works in place cannot change the user's data.
            batches = [xp.asarray(array, copy=True) for array in prepared]
        else:
            batches = [gather_rows(array, resamples) for array in prepared]
        shape = tuple(batches[0].shape)
        try:
            values = self._function(*batches, **self._options)
        except Exception as error:
            error.add_note(f"The measure {self.name} was given a batch {shape}. {_CONTRACT}")
            raise
        return xp.astype(engine.asarray(self._checked(values, shape)), xp.float64)

    def _checked(self, values: Any, shape: tuple[int, ...]) -> Array:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        values = as_array(values)
        if tuple(values.shape) != shape[:1]:
            raise ValueError(
                f"The measure {self.name} returned shape {tuple(values.shape)} for a batch of "
                f"shape {shape}, and {shape[:1]} is needed. {_CONTRACT}"
            )
        if not namespace_of(values).isdtype(values.dtype, ("bool", "integral", "real floating")):
            raise TypeError(
                f"The measure {self.name} must return real numbers; got {values.dtype}."
            )
        return values


def gather_rows(array: Array, resamples: Resamples) -> Array:
    """Write out the resamples of ``(members, n, d)`` data in full."""
    xp = namespace_of(array)
    _, n, d = array.shape
    positions = xp.reshape(resamples.rows + n * resamples.members[:, None], (-1,))
    rows = xp.take(xp.reshape(array, (-1, d)), positions, axis=0)
    return xp.reshape(rows, (*resamples.rows.shape, d))
