"""One line of the report, and the comparison of two results that decides it."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from harness.catalog import numbers_of

OK, WRONG, FAILED, SKIPPED = "ok", "WRONG", "FAILED", "skipped"
# A maximum in df is found to about this. The kernels' known answers are held to far less.
TOLERANCE = 1e-6


class Row(NamedTuple):
    name: str
    verdict: str
    cells: tuple[str, ...] = ()
    """The columns of the section's table, or for FAILED and SKIPPED, the reason."""


def attempt(name: str, check: Callable[[], Row]) -> Row:
    """An error costs one row. After a CUDA error the later rows of this process fail too."""
    try:
        return check()
    except Exception as error:
        first_line = str(error).strip().partition("\n")[0]
        return Row(name, FAILED, (f"{type(error).__name__}: {first_line}",))


def difference(found: object, expected: object, ignored: Collection[str] = ()) -> float:
    """The largest difference in any array of two results, relative to its largest value."""
    ours, theirs = numbers_of(found), numbers_of(expected)
    if not theirs or ours.keys() != theirs.keys():
        return np.inf
    return max(_array_difference(ours[name], theirs[name]) for name in theirs.keys() - {*ignored})


def _array_difference(found: np.ndarray, expected: np.ndarray) -> float:
    found, expected = (np.asarray(array, np.float64) for array in (found, expected))
    is_finite = np.isfinite(expected)
    if found.shape != expected.shape or not np.array_equal(
        np.where(np.isfinite(found), 0, found), np.where(is_finite, 0, expected), equal_nan=True
    ):
        return np.inf
    found, expected = found[is_finite], expected[is_finite]
    return float(np.abs(found - expected).max(initial=0) / np.abs(expected).max(initial=1e-9))


def verdict_on(error: float, tolerance: float = TOLERANCE) -> str:
    return OK if error <= tolerance else WRONG
