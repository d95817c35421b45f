"""Running sums whose rounding error does not grow with their length."""

import numpy as np

from gpucop._core.arrays import HostArray


def sums_to_the_end(values: HostArray) -> HostArray:
    """``Σ_{k ≥ j} values[..., k]``, good to the last digit.

    A plain running sum of a million like terms loses four digits, which the statistic of two rare
    events needs. So each value is split into a round part, whose sums are exact, and a rest.
    """
    exponent = np.frexp(np.abs(values).sum(axis=-1, keepdims=True))[1]
    grid = np.ldexp(1.0, np.maximum(exponent, -900) - 51)
    coarse = np.rint(values / grid) * grid
    exact, rest = (np.cumsum(part[..., ::-1], axis=-1) for part in (coarse, values - coarse))
    return np.asarray((exact + rest)[..., ::-1])
