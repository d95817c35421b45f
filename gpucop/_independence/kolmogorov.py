"""The Kolmogorov–Smirnov statistics: equation 8 of Genest and Rémillard (2004)."""

import math
from collections.abc import Sequence

import numpy as np

from gpucop._core.arrays import Array, HostArray, gather
from gpucop._core.limits import working_memory
from gpucop._core.tasks import run_tasks
from gpucop._engines import Arrangements, Cost, Engine, costs
from gpucop._independence.design import SubsetDesign, Terms
from gpucop._independence.patterns import Patterns, Units
from gpucop._independence.subsets import SubsetFamily

_POINT_BYTES = 40
_MOST_POINTS = 2**31 - 1


class KolmogorovDesign(SubsetDesign):
    """Finds each supremum on the grid of the observed values, between which the process is
    constant.
    """

    def __init__(self, units: Units, family: SubsetFamily) -> None:
        super().__init__(units, family, "Kolmogorov–Smirnov")

    def why_no_limit(self, patterns: Patterns) -> str:
        return "statistic='ks'"

    def cost(self, patterns: Patterns) -> Cost:
        counts = (_levels(patterns).max(axis=(0, 2)) + 1).tolist()
        grids = [math.prod(counts[patterns.unit_columns[unit]]) for unit in self.family.units]
        points = math.prod(sorted(grids)[-self.family.max_size :])
        memory = working_memory()
        if _POINT_BYTES * points > memory or points > _MOST_POINTS:
            raise ValueError(
                f"statistic='ks' needs a grid of about 10^{math.log10(points):.1f} points, and the "
                f"memory budget of {memory:,} bytes holds {memory // _POINT_BYTES:,}. Lower "
                "max_size, use statistic='cvm', or raise the option memory."
            )
        rows = patterns.n * len(counts) * self.family.n_factors
        return costs.array_code(points + rows, _POINT_BYTES / 8, passes=20 * self.n_outputs)

    def prepare(self, engine: Engine, patterns: Patterns) -> Terms:
        levels = _levels(patterns)
        counts = (levels.max(axis=(0, 2)) + 1).tolist()
        payload = (engine.asarray(levels), counts, patterns.unit_columns)
        return Terms(
            payload, np.ones((len(patterns), self.n_outputs)), np.full(len(patterns), patterns.n)
        )

    def evaluate(self, engine: Engine, terms: Terms, arrangements: Arrangements) -> Array:
        """``sup |Σ_j Π_{u in A} (1{X_uj ≤ x_u} - F_u(x_u))| / √n``, from counts on the grid."""
        xp, family = engine.xp, self.family
        levels, counts, unit_columns = terms.payload
        _, d, n = levels.shape
        # Each unit's rows as points of its own grid, and its distribution function there.
        points, shapes = [], [counts[columns] for columns in unit_columns]
        for unit, columns in enumerate(unit_columns):
            point: Array = 0
            for column in range(columns.start, columns.stop):
                lines = arrangements.members[:, None] * d + column
                point = point * counts[column] + gather(
                    levels, lines, arrangements.rows[:, unit, :]
                )
            points.append(point)
        margins = [_cumulate(engine, *unit) / n for unit in zip(points, shapes, strict=True)]

        def supremum(subset: tuple[int, ...]) -> Array:
            units = [family.units[factor] for factor in subset]
            joint: Array = 0
            for factor, unit in zip(subset, units, strict=True):
                window = slice(family.shifts[factor], family.shifts[factor] + family.length(n))
                joint = joint * margins[unit].shape[1] + points[unit][:, window]
            process = _cumulate(engine, joint, [size for unit in units for size in shapes[unit]])
            count, before = process.shape[0], 1
            # A unit's last point holds the sum without its indicator, which centring subtracts.
            for margin in (margins[unit] for unit in units):
                process = xp.reshape(process, (count, before, margin.shape[1], -1))
                process = process - margin[:, None, :, None] * process[:, :, -1:, :]
                before *= margin.shape[1]
            return xp.max(xp.abs(xp.reshape(process, (count, -1))), axis=1)

        return xp.stack(run_tasks(supremum, family.subsets), axis=1) / math.sqrt(n)


def _levels(patterns: Patterns) -> HostArray:
    """Each value's place among its column's distinct ones."""
    occurs = np.zeros(patterns.below.shape, bool)
    np.put_along_axis(occurs, patterns.below, True, axis=2)
    return np.take_along_axis(occurs.cumsum(axis=2) - 1, patterns.below, axis=2)


def _cumulate(engine: Engine, points: Array, shape: Sequence[int]) -> Array:
    """``(replicates, points)``: how many rows lie at or below each point of a grid."""
    xp, count = engine.xp, points.shape[0]
    grid = xp.astype(engine.multiplicities(points, math.prod(shape)), xp.float64)
    for axis, size in enumerate(shape):
        grid = xp.cumulative_sum(
            xp.reshape(grid, (count * math.prod(shape[:axis]), size, -1)), axis=1
        )
    return xp.reshape(grid, (count, -1))
