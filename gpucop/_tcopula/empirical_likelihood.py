"""Owen's empirical likelihood ratio for a mean of 0, in one or two dimensions."""

import numpy as np

from gpucop._core.arrays import HostArray

_NEWTON_STEPS = 200


def log_ratio(z: HostArray) -> float:
    """-2 log R for ``(1 or 2, n)`` values. It is infinite where 0 is not inside their hull."""
    scale = np.abs(z).max(axis=1, keepdims=True)
    if not np.isfinite(scale).all():
        return np.nan
    if not scale.all() or not _surrounds_zero(z := z / scale):
        return np.inf
    # Newton steps on the dual, damped so that every weight stays positive.
    shifts = np.ones(z.shape[1])
    for _ in range(_NEWTON_STEPS):
        weighted = z / shifts
        gradient = weighted.sum(axis=1)
        curvature = weighted @ weighted.T
        direction = (
            gradient / curvature[0] if len(z) == 1 else np.linalg.lstsq(curvature, gradient)[0]
        )
        decrement = float(gradient @ direction)
        change = direction @ weighted
        damping = max(-change.min(), 0) if decrement > 0.01 else 0
        shifts *= 1 + change / (1 + damping)
        if decrement < 1e-11:
            break
    return max(2 * float(np.log(shifts).sum()), 0.0)


def _surrounds_zero(z: HostArray) -> bool:
    if len(z) == 1:
        return bool(z.min() < 0 < z.max())
    angles = np.sort(np.arctan2(*z[:, z.any(axis=0)]))
    return bool(np.diff(angles, append=angles[0] + 2 * np.pi).max() < np.pi)
