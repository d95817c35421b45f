"""A series as a few long groups of consecutive rows, which are nearly independent.

Short blocks miss volatility that persists for months. Few groups give a noisy standard error, and
a t quantile pays for that.
"""

from gpucop._core.arguments import TooFewRowsError
from gpucop._core.arrays import Array, namespace_of
from gpucop._core.messages import warn

_ROWS_IN_A_GROUP = 400
_FEWEST_GROUPS = 5
_MOST_GROUPS = 20
_FEWEST_ROWS = 2 * _FEWEST_GROUPS


def usual_group_count(n: int) -> int:
    return min(max(n // _ROWS_IN_A_GROUP, _FEWEST_GROUPS), _MOST_GROUPS)


def group_count(n: int, block_length: int | str = 1) -> int:
    """Count the groups for ``time_series=True``. A `block_length` of 1 or "auto" sets none."""
    if n < _FEWEST_ROWS:
        raise TooFewRowsError(
            f"time_series=True needs at least {_FEWEST_ROWS} rows, to cut them into "
            f"{_FEWEST_GROUPS} groups; there are {n}."
        )
    usual = usual_group_count(n)
    if isinstance(block_length, str) or block_length == 1:
        return usual
    if block_length > n // 2:
        raise TooFewRowsError(
            f"With time_series=True, block_length must be at most half of the {n} rows, to leave "
            f"two groups; got {block_length}."
        )
    if block_length < n // usual:
        warn(
            f"block_length={block_length} is shorter than the {n // usual} rows that "
            "time_series=True takes by itself. Short blocks miss a spread that changes slowly "
            "over time (volatility clustering), and intervals can then be far too narrow. Leave "
            "block_length out."
        )
    return n // int(block_length)


def variance_of_sum(values: Array, count: int) -> Array:
    """Estimate the variance of a series' sum, along the last axis, from `count` = G groups.

    It is ``G / (G - 1) Σ_g (group g's sum of centred values)²``: the method of batch means.
    """
    deviations = group_deviations(values, count)
    return namespace_of(values).sum(deviations * deviations, axis=-1)


def group_deviations(values: Array, count: int) -> Array:
    """Return ``(..., count)`` deviations, whose squares sum to `variance_of_sum`."""
    xp, n = namespace_of(values), values.shape[-1]
    sums = values - xp.mean(values, axis=-1, keepdims=True)
    if count < n:
        groups = [sums[..., g * n // count : (g + 1) * n // count] for g in range(count)]
        sums = xp.stack([xp.sum(group, axis=-1) for group in groups], axis=-1)
    return sums * (count / (count - 1)) ** 0.5
