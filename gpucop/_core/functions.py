"""Calling a user's function of one number on an array of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray


def evaluate_at(function: Callable[..., Any], points: HostArray, subject: str) -> HostArray:
    """float64 of the shape of `points`. The function may take arrays, or only scalars."""
    flat = points.flatten()
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(flat))
        except (TypeError, ValueError):
            values = np.array([function(point) for point in points.flat])
    if values.shape not in ((), flat.shape) or values.dtype.kind not in "biuf":
        raise ValueError(
            f"{subject} must return one real number for each point; for {flat.size} points it "
            f"returned {values.dtype} of shape {values.shape}."
        )
    return np.broadcast_to(values.astype(np.float64), flat.shape).reshape(points.shape)
