"""Integrating a weight over many bins at once, through jumps and singular ends."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import Legendre, leggauss

from gpucop._core.arrays import HostArray
from gpucop._core.integers import ceil_div
from gpucop._core.tasks import run_tasks, split

NOT_INTEGRABLE = (
    "is not integrable, or too nearly so to integrate. Anderson–Darling's 1 / (u (1 - u)) is such "
    "a weight: its statistic is infinite. Bound the weight near the ends, or use weights.Power."
)

_GAUSS_NODES, _GAUSS_WEIGHTS = leggauss(6)
# Lobatto's rule has the same degree. It includes the ends, so no jump hides from the comparison.
_LOBATTO_NODES = np.array([-1, *Legendre.basis(6).deriv().roots().real, 1])
_LOBATTO_WEIGHTS = 2 / (42 * Legendre.basis(6)(_LOBATTO_NODES) ** 2)
_NODES = (np.concatenate([_GAUSS_NODES, _LOBATTO_NODES]) + 1) / 2
_FEWEST_PIECES = 512
_BINS_AT_ONCE = 2**13
_MOST_PIECES = 2**20
_TOLERANCE = 1e-11
# The share of the weight that may lie in pieces too narrow for floats to split.
_UNRESOLVED_SHARE = 1e-4


def bin_moments(weight: Callable[[HostArray], HostArray], edges: HostArray, name: str) -> HostArray:
    """``(3, bins)``: the integrals of w, V w and V² w, where V runs from 0 to 1 over each bin."""
    count = len(edges) - 1
    pieces = ceil_div(_FEWEST_PIECES, count)
    parts = run_tasks(
        lambda bins: _integrate(weight, edges[bins.start : bins.stop + 1], pieces, name),
        split(count, _BINS_AT_ONCE),
    )
    moments = np.concatenate([moments for moments, _ in parts], axis=1)
    whole = moments[0].sum()
    if not np.isfinite(whole) or sum(rest for _, rest in parts) > _UNRESOLVED_SHARE * whole:
        raise ValueError(f"{name} {NOT_INTEGRABLE}")
    return moments


def _integrate(
    weight: Callable[[HostArray], HostArray], edges: HostArray, pieces: int, name: str
) -> tuple[HostArray, float]:
    """Halve each piece until two rules agree on it. Also return the mass on which they never do."""
    widths = np.diff(edges)
    owner, part = np.divmod(np.arange(len(widths) * pieces), pieces)
    # A piece is kept in its bin's own coordinate V.
    start, length = part / pieces, np.full(len(owner), 1 / pieces)
    moments, unresolved, floor = np.zeros((3, len(widths))), 0.0, None
    while len(owner):
        if len(owner) > _MOST_PIECES:
            raise ValueError(f"{name} varies too quickly to integrate. Pass a smoother weight.")
        v = start[:, None] + length[:, None] * _NODES
        u = np.clip(edges[owner, None] + widths[owner, None] * v, 1e-300, 1 - 2.0**-53)
        values, span = weight(u), widths[owner] * length
        terms = values[:, :6] * _GAUSS_WEIGHTS * span[:, None] / 2
        mass = terms.sum(axis=1)
        if not np.isfinite(mass).all():
            raise ValueError(f"{name} {NOT_INTEGRABLE}")
        floor = floor or _TOLERANCE * np.median(mass) or _TOLERANCE * mass.mean()
        check = (values[:, 6:] * _LOBATTO_WEIGHTS).sum(axis=1) * span / 2
        agree = np.abs(check - mass) <= _TOLERANCE * mass + floor
        done = agree | (span < np.maximum(2.0**-46 * u[:, -1], 1e-280))
        unresolved += mass[done & ~agree].sum()
        for power in range(3):
            integrals = (terms * v[:, :6] ** power).sum(axis=1)
            moments[power] += np.bincount(owner[done], integrals[done], len(widths))
        owner, length = np.repeat(owner[~done], 2), np.repeat(length[~done] / 2, 2)
        start = np.repeat(start[~done], 2) + length * (np.arange(len(owner)) % 2)
    return moments, unresolved
