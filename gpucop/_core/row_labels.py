"""Finding columns that label the rows, as a counter or a date does, and are no variables."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.dates import is_yyyymm, is_yyyymmdd

# What pandas, Polars, R and databases call a saved index.
_NAME_OF_AN_INDEX = re.compile(
    r"unnamed: \d+|level_\d+|index|id|row[ _.]?(id|nr|no|num|number|names?)|\.\.\.1|", re.IGNORECASE
)
# In fewer rows, a run of whole numbers may well be data.
_FEWEST_COUNTED_ROWS = 20
_FEWEST_DATED_ROWS = 8
_GLANCE_ROWS = 4
_EXAMINED_ROWS = 1000
# Business days step by one day in about 78% of rows.
_USUAL_STEP_SHARE = 0.7
_LARGEST_INTEGER = 2.0**64
_SMALLEST_DATE = 20_000
_SPREADSHEET_DAYS = (_SMALLEST_DATE, 80_000)
_UNIX_SECONDS = (1e8, 5e9)


def row_label_columns(values: Array, names: Sequence[Hashable] | None = None) -> dict[int, str]:
    """Find the columns of ``(n, d)`` values that label rows, and describe each by its position.

    A lone column is never one: whoever passes it by itself means it, as in a test for a trend.
    """
    n, d = values.shape
    if d < 2 or n < _GLANCE_ROWS:
        return {}
    head = to_host(values[:_GLANCE_ROWS, :]).astype(np.float64)
    is_whole = (np.floor(head) == head).all(axis=0) & np.isfinite(head[0])
    if not is_whole.any():
        return {}
    rises, falls = (head[1:] > head[:-1]).all(axis=0), (head[1:] < head[:-1]).all(axis=0)
    is_named = np.array([bool(_NAME_OF_AN_INDEX.fullmatch(str(name))) for name in names or ()])
    is_named = is_named if names else np.zeros(d, bool)
    suspects = np.flatnonzero(is_whole & (rises | falls | is_named | (head[0] >= _SMALLEST_DATE)))
    found = {}
    for column in suspects.tolist():
        numbers = to_host(values[: min(n, _EXAMINED_ROWS), column]).astype(np.float64)
        if role := _role(numbers[np.isfinite(numbers)], is_named[column]):
            found[column] = role
    return {} if found and not is_named.any() and _holds_ranks(values) else found


def _role(numbers: HostArray, is_named_as_index: bool) -> str | None:
    is_integer = (np.floor(numbers) == numbers) & (np.abs(numbers) < _LARGEST_INTEGER)
    if not is_integer.all() or numbers.min() == numbers.max():
        return None
    if len(numbers) >= _FEWEST_DATED_ROWS and _holds_dates(numbers):
        return "holds dates as integers"
    is_index = is_named_as_index and len(np.unique(numbers)) == len(numbers)
    is_counter = len(numbers) >= _FEWEST_COUNTED_ROWS and _usual_step(numbers) == 1
    return "counts the rows" if is_index or is_counter else None


def _holds_dates(numbers: HostArray) -> bool:
    """Say whether these are dates: yyyymmdd, yyyymm, a spreadsheet's days, or Unix time."""
    if is_yyyymmdd(numbers):
        return True
    step, first = _usual_step(numbers), numbers[0]
    if step in (1, 7) and (is_yyyymm(numbers) or _is_within(first, _SPREADSHEET_DAYS)):
        return bool(step == 7 or (np.abs(np.diff(numbers)) > 1).any())
    return any(
        step and step % unit == 0 and _is_within(first / unit, _UNIX_SECONDS)
        for unit in (1e0, 1e3, 1e6, 1e9)
    )


def _is_within(number: float, ends: tuple[float, float]) -> bool:
    return ends[0] <= number <= ends[1]


def _usual_step(numbers: HostArray) -> float:
    """The size of most steps of a column that always rises or always falls, or else 0."""
    steps = np.diff(numbers) * np.sign(numbers[-1] - numbers[0])
    smallest = float(steps.min())
    return smallest if smallest > 0 and (steps == smallest).mean() >= _USUAL_STEP_SHARE else 0.0


def _holds_ranks(values: Array) -> bool:
    """Say whether all columns have the same sum, as ranks do. Sorted ranks look like a counter."""
    columns = to_host(values).astype(np.float64)
    if not (np.abs(columns) < _LARGEST_INTEGER).all():
        return False
    sums = columns.sum(axis=0)
    return bool((sums == sums[0]).all())
