"""Medovikov's weighted statistic for any weight, as an average over fixed Sobol points."""

from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, clip
from gpucop._core.tasks import run_tasks, split
from gpucop._engines import Arrangements, Cost, Engine, costs
from gpucop._independence.design import Design, Terms
from gpucop._independence.patterns import Patterns, fingerprint
from gpucop._weights.kinds import Joint
from gpucop._weights.quadrature import NOT_INTEGRABLE

_VALUES_AT_ONCE = 2**13
_PROBE_POINTS = 256
_NEAR, _NEARER = 2.0**-20, 2.0**-40
# An integrable weight has far less mass within _NEARER of the boundary than within _NEAR.
_LEAST_DECAY = 0.5


class JointWeightDesign(Design):
    """``W = n ∫ (C_n - Π)² w``, where the integral is a mean over the weight's points."""

    n_outputs = 1
    has_output_axis = False

    def __init__(self, weight: Joint, estimator: str, d: int) -> None:
        from scipy.stats import qmc

        self.units = [(column,) for column in range(d)]
        self._checkerboard = estimator == "checkerboard"
        points = qmc.Sobol(d, scramble=False).random(weight.n_points) + 0.5 / weight.n_points
        weights = _values(weight, points)
        _check_integrable(weight, points[:_PROBE_POINTS], weights)
        if not weights.any():
            raise ValueError(f"The weight is 0 at all of the {weight.n_points} points of the rule.")
        self._points, self._weights = points[weights > 0], weights[weights > 0] / len(points)
        # The mean of the statistic is of the order of the weighted variance of the process.
        products = self._points.prod(axis=1)
        self._scale = float(self._weights @ (products * (1 - products)))
        digest = fingerprint(weights.astype(np.float32)).hex()[:12]
        self.options = f"{estimator} copula, joint weight {digest}"

    def why_no_limit(self, patterns: Patterns) -> str:
        return "weights.Joint"

    def cost(self, patterns: Patterns) -> Cost:
        rows = patterns.n * len(self.units)
        # Counted low, so that a chunk holds enough replicates to share each block of points.
        return costs.array_code(rows, 4, len(self._points) / 10) + costs.array_code(
            _VALUES_AT_ONCE, 4
        )

    def prepare(self, engine: Engine, patterns: Patterns) -> Terms:
        fields = (1.0 * patterns.below, 1.0 * patterns.sizes, self._points.T, self._weights)
        scales = np.full((len(patterns), 1), self._scale)
        return Terms(list(map(engine.asarray, fields)), scales, np.full(len(patterns), patterns.n))

    def evaluate(self, engine: Engine, terms: Terms, arrangements: Arrangements) -> Array:
        """C_n at a point is the mean over rows of Π_i (how much of the row's tie group it passes).

        The empirical copula counts a group only once it is passed whole.
        """
        xp, members = engine.xp, arrangements.members
        below, sizes, points, weights = terms.payload
        count, d, n = arrangements.rows.shape
        # Tabulate for each pattern, or where patterns outnumber replicates, for each replicate.
        if below.shape[0] > count:
            below, sizes = xp.take(below, members, axis=0), xp.take(sizes, members, axis=0)
            members = xp.arange(count, device=engine.device)
        rows = [
            xp.reshape(arrangements.rows[:, i, :] + n * members[:, None], (-1,)) for i in range(d)
        ]
        total: Any = 0.0

        def add_points(block: slice) -> None:
            nonlocal total
            u = points[:, block]
            product: Any = None
            for i in range(d):
                passed = (n * u[i, :] - below[:, i, :, None]) / sizes[:, i, :, None]
                passed = clip(passed, 0.0, 1.0)
                table = xp.reshape(
                    passed if self._checkerboard else xp.floor(passed), (-1, u.shape[1])
                )
                factor = xp.take(table, rows[i], axis=0)
                if i:
                    factor *= product
                product = factor
            copula = xp.mean(xp.reshape(product, (count, n, -1)), axis=1)
            squares = (copula - xp.prod(u, axis=0)) ** 2
            total = total + xp.sum(squares * weights[block], axis=1)

        run_tasks(add_points, split(len(self._points), max(1, _VALUES_AT_ONCE // n)))
        return total[:, None] * (n / self._scale)


def _values(weight: Joint, points: HostArray) -> HostArray:
    with np.errstate(all="ignore"):
        values = np.asarray(weight.w(points.copy()))
    if values.shape not in ((), (len(points),)) or values.dtype.kind not in "biuf":
        raise ValueError(
            f"A joint weight takes points of shape (m, d) and returns m real numbers; for "
            f"{points.shape} it returned {values.dtype} of shape {values.shape}."
        )
    values = np.broadcast_to(values.astype(np.float64), len(points))
    if (bad := np.flatnonzero(~(values >= 0))).size:
        raise ValueError(
            f"The weight must not be negative or NaN, and is {values[bad[0]]:.3g} at "
            f"u = {points[bad[0]].round(4)}."
        )
    return values


def _check_integrable(weight: Joint, points: HostArray, at_points: HostArray) -> None:
    """Watch the mass near each face of the cube, and near its lowest and highest corners."""
    d = points.shape[1]
    diverges = not np.isfinite(at_points).all()
    for axes in (*np.eye(d, dtype=bool), np.ones(d, bool)):
        for end in (0, 1):
            near, nearer = (
                _values(weight, np.where(axes, np.abs(end - gap * (1 + points)), points)).mean()
                for gap in (_NEAR, _NEARER)
            )
            shrinkage = (_NEARER / _NEAR) ** axes.sum()
            diverges |= np.isinf(nearer) or 0 < _LEAST_DECAY * near < nearer * shrinkage
    if diverges:
        raise ValueError(f"The weight {NOT_INTEGRABLE}")
