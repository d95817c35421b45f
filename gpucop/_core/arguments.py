"""Checks of scalar arguments. Each error names the argument and what it accepts."""

import numbers
from collections.abc import Collection

import numpy as np

# Below this, the squares of t quantiles leave the range of float64.
FEWEST_DEGREES_OF_FREEDOM = 0.1


class TooFewRowsError(ValueError):
    """The data are too short for what was asked. In a batch with gaps, such a member is NaN."""


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    accepted = ", ".join(map(repr, choices))
    raise ValueError(f"{name} must be one of {accepted}; got {value!r}.")


def check_integer(name: str, value: object, minimum: int, maximum: int | None = None) -> int:
    accepted = f"of at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
    message = f"{name} must be an integer {accepted}; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(message)
    if value < minimum or (maximum is not None and value > maximum):
        raise ValueError(message)
    return int(value)


def check_within_rows(name: str, value: object, minimum: int, maximum: int) -> int:
    """As `check_integer`, for a `maximum` that the number of rows sets."""
    if isinstance(value, int | np.integer) and value > max(maximum, minimum - 1):
        raise TooFewRowsError(
            f"{name} must be an integer from {minimum} to {maximum}; got {value!r}."
        )
    return check_integer(name, value, minimum, maximum)


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number; got {value!r}.")
    if not np.isfinite(float(value)):
        raise ValueError(f"{name} must be finite; got {value!r}.")
    return float(value)


def check_probability(name: str, value: object) -> float:
    probability = check_number(name, value)
    if not 0 < probability < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {value!r}.")
    return probability


def check_degrees_of_freedom(df: object) -> float:
    is_infinite = isinstance(df, float | np.floating) and df == np.inf
    value = np.inf if is_infinite else check_number("df", df)
    if value < FEWEST_DEGREES_OF_FREEDOM:
        raise ValueError(f"df must lie within [{FEWEST_DEGREES_OF_FREEDOM}, inf]; got {df!r}.")
    return value
