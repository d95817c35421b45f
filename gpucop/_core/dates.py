"""Recognising the labels of rows as dates, and putting such rows in the order of time."""

import datetime
import re
from typing import Any

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import warn

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY, _MONTH, _YEAR = r"(?P<day>\d\d?)", r"(?P<month>\d\d?)", r"(?P<year>\d{4}|\d\d)"
_MONTH_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_TIME = (
    r"(?:[ t]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|[+-]\d\d:?\d\d)?)?"
)
_FORMATS = [
    re.compile(date + _TIME)
    for date in (
        rf"(?P<year>\d{{4}})(?:[-/m]|-?q|\.(?=\d+\.)){_MONTH}(?:[-/.]{_DAY})?",
        rf"(?P<year>\d{{4}})(?P<month>\d\d){_DAY}",
        rf"{_MONTH}[-/.]{_DAY}[-/.]{_YEAR}",
        rf"{_DAY}[-/.]{_MONTH}[-/.]{_YEAR}",
        rf"{_MONTH_NAME}[ -](?:{_DAY},? )?{_YEAR}",
        rf"{_DAY}[ -]{_MONTH_NAME}[ -]{_YEAR}",
    )
]
# Text in this form sorts as its dates do.
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_NAME_OF_TIME = re.compile(r"date|time|year|month|quarter|week|day|period", re.IGNORECASE)
# Levels of a MultiIndex with these names refine its dates, in this order.
_UNITS_OF_TIME = ("quarter", "month", "week", "day", "hour", "minute", "second", "time")
# As in strptime, a year of two digits from this one on is of the last century.
_FIRST_SHORT_YEAR = 69
_GLANCE_ROWS = 6


def is_yyyymmdd(numbers: HostArray) -> bool:
    """Whether all these whole numbers spell dates, as 20240131 does."""
    day = numbers % 100
    return is_yyyymm(numbers // 100) and bool(((day >= 1) & (day <= 31)).all())


def is_yyyymm(numbers: HostArray) -> bool:
    year, month = np.divmod(numbers, 100)
    return bool(((year >= 1800) & (year <= 2200) & (month >= 1) & (month <= 12)).all())


def looks_like_date(text: str) -> bool:
    return any(pattern.fullmatch(text.strip().lower()) for pattern in _FORMATS)


def time_order(labels: Any) -> HostArray | None:
    """The positions of the rows from the oldest to the newest, if their labels say so.

    It is None for rows that are in order already, and for labels that are not dates. Rows with
    no date come last. Where the dates can be read in two ways that disagree, it warns.
    """
    orders = _possible_orders(labels)
    if len(orders) > 1:
        warn(
            "The rows are not in the order of their dates, and text such as "
            f"{str(np.asarray(labels)[0])!r} can have the day or the month first, so they are left "
            "as they are. The order of the rows matters here: parse the dates, and sort by them."
        )
    return orders[0] if len(orders) == 1 else None


def order_if_shuffled(index: Any) -> HostArray | None:
    """Return the time order of a shuffled pandas index, without a warning.

    It is None if the dates run forwards or backwards, which a look at a few rows decides.
    """
    if index is None or _is_known_to_ascend(index):
        return None
    start = _readings(index[:_GLANCE_ROWS])
    if not start or any(_runs_one_way(times) for times in start):
        return None
    return next(iter(_possible_orders(index)), None)


def _possible_orders(labels: Any) -> list[HostArray]:
    """List the orders that sort the labels: none if they are sorted, and two if ambiguous."""
    if labels is None or _is_known_to_ascend(labels):
        return []
    readings = _readings(labels)
    if any(_ascends(times) for times in readings):
        return []
    # A file that is sorted backwards under one reading is hardly shuffled under the other.
    for times in readings:
        if _ascends(times[::-1]):
            # Rows that share a date are newest first too.
            return [len(times) - 1 - np.argsort(times[::-1], kind="stable")]
    orders = [np.argsort(times, kind="stable") for times in readings]
    return orders[:1] if orders and np.array_equal(orders[0], orders[-1]) else orders


def _is_known_to_ascend(labels: Any) -> bool:
    """Ask a pandas index whether it ascends. It remembers that, so the usual case is free."""
    if _has_levels(labels) or not getattr(labels, "is_monotonic_increasing", False):
        return False
    if labels.dtype.kind in "Mmiuf" or not len(labels):
        return True
    first = labels.array[0] if hasattr(labels, "iloc") else labels[0]
    return not isinstance(first, str) or bool(_ISO_DATE.match(first))


def _ascends(times: HostArray) -> bool:
    dated = times[times == times]
    return bool((dated[1:] >= dated[:-1]).all())


def _runs_one_way(times: HostArray) -> bool:
    return _ascends(times) or _ascends(times[::-1])


def _readings(labels: Any) -> list[HostArray]:
    """Values that sort as the dates do: one array for each way to read them, if there is any."""
    if _has_levels(labels):
        return _read_levels(labels)
    values = np.asarray(labels)
    if values.ndim != 1 or not len(values):
        return []
    if values.dtype.kind in "Mm":
        return [values]
    if values.dtype.kind in "iuf":
        return [values] if _numbers_are_dates(values, getattr(labels, "name", "")) else []
    return _read_objects(values)


def _has_levels(labels: Any) -> bool:
    """Whether this is a pandas MultiIndex."""
    return hasattr(type(labels), "levels")


def _read_levels(index: Any) -> list[HostArray]:
    """Read the levels of a MultiIndex that hold dates, and those that refine them, as one time.

    Levels such as a name are ignored. In (year, month), only the year holds dates by itself.
    """
    dated: list[list[HostArray]] = []
    refining: dict[int, HostArray] = {}
    for position, name in enumerate(index.names):
        level = index.get_level_values(position)
        units = [rank for rank, unit in enumerate(_UNITS_OF_TIME) if unit in str(name).lower()]
        is_small = level.dtype.kind in "iuf" and not (np.asarray(level) >= 1000).any()
        if units and is_small:
            refining[units[0]] = np.asarray(level)
        elif readings := _readings(level):
            dated.append(readings)
    if not dated:
        return []
    # A time of day comes after its date, whichever level is first.
    dated.sort(key=lambda readings: readings[0].dtype.kind == "m")
    finer = [readings[0] for readings in dated[1:]] + [refining[unit] for unit in sorted(refining)]
    return [_joined(times, finer) for times in dated[0]]


def _joined(times: HostArray, finer: list[HostArray]) -> HostArray:
    """Return numbers that sort by `times`, and where those are equal, by each of `finer`."""
    if not finer:
        return times
    codes = np.column_stack([np.unique(key, return_inverse=True)[1] for key in (times, *finer)])
    return np.where(times == times, np.unique(codes, axis=0, return_inverse=True)[1], np.nan)


def _numbers_are_dates(numbers: HostArray, name: object) -> bool:
    """Say whether a numeric index holds dates. Most hold only the rows' earlier positions."""
    numbers = numbers[np.isfinite(numbers)]
    if is_yyyymmdd(numbers):
        return True
    if not _NAME_OF_TIME.search(str(name)):
        return False
    # Small numbers that rise and fall again are days or months within a longer period.
    return bool(numbers.min() >= 1000 or _ascends(numbers[::-1]))


def _read_objects(values: HostArray) -> list[HostArray]:
    """Read dates from Python objects. Labels that are no dates, such as "Total", become NaN."""
    start = values[:_GLANCE_ROWS].tolist()
    if hasattr(start[0], "ordinal"):
        return [np.array([getattr(period, "ordinal", np.nan) for period in values], float)]
    if hasattr(start[0], "calendar"):
        # These are cftime's dates, in a climate model's calendar.
        return [np.array([(item - start[0]).total_seconds() for item in values])]
    if any(isinstance(item, datetime.date) for item in start):
        is_dated = np.array([isinstance(item, datetime.date) and item == item for item in values])
        found = [[_seconds(item) for item in values[is_dated]]]
    elif any(isinstance(item, str) and looks_like_date(item) for item in start):
        is_dated = np.array([isinstance(item, str) for item in values])
        if not (found := _read_texts(values[is_dated].tolist())):
            is_dated[is_dated] = [looks_like_date(text) for text in values[is_dated]]
            found = _read_texts(values[is_dated].tolist())
    else:
        return []
    readings = np.full((len(found), len(values)), np.nan)
    readings[:, is_dated] = np.reshape(found, (len(found), is_dated.sum()))
    return list(readings)


def _seconds(moment: datetime.date) -> float:
    if not isinstance(moment, datetime.datetime):
        moment = datetime.datetime.combine(moment, datetime.time())
    return (moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)).timestamp()


def _read_texts(texts: list[str]) -> list[list[float]]:
    """Seconds since 1970, for each format that fits every text."""
    readings = []
    for pattern in _FORMATS:
        try:
            readings.append([_seconds(_parse(text, pattern)) for text in texts])
        except ValueError:
            continue
    return readings


def _parse(text: str, pattern: re.Pattern[str]) -> datetime.datetime:
    if not (match := pattern.fullmatch(text.strip().lower())):
        raise ValueError(text)
    year, month = int(match["year"]), match["month"]
    if year < 100:
        year += 1900 if year >= _FIRST_SHORT_YEAR else 2000
    hour, minute, second = (float(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    zone = datetime.datetime.strptime(match["zone"].upper(), "%z").tzinfo if match["zone"] else None
    number = int(month) if month.isdecimal() else _MONTHS.index(month) + 1
    midnight = datetime.datetime(year, number, int(match["day"] or 1), tzinfo=zone)
    return midnight + datetime.timedelta(hours=hour, minutes=minute, seconds=second)
