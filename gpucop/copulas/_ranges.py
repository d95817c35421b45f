"""Checking that a model's parameter lies within its range."""

import numpy as np

from gpucop._core.arguments import check_number


def check_within(
    name: str, value: object, low: float, high: float, where: str = "", ends: str = "[]"
) -> float:
    """Check a number between `low` and `high`. Round brackets in `ends` leave an end out."""
    accepted = f"{name} must lie within {ends[0]}{low:.4g}, {high:.4g}{ends[1]}{where}"
    try:
        number = check_number(name, value)
    except ValueError:
        number = np.nan
    left_out = [end for end, bracket in zip((low, high), ends, strict=True) if bracket in "()"]
    if not low <= number <= high or number in left_out:
        raise ValueError(f"{accepted}; got {value!r}.")
    return number
