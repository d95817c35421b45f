"""The default check that rows may count as independent.

It never changes a method, because independent rows that were sorted look like a series too.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import HostArray, to_host, using_device_of
from gpucop._core.dates import order_if_shuffled
from gpucop._core.inputs import row_index
from gpucop._core.messages import warn
from gpucop._core.table import Table
from gpucop._engines.select import cpu_engine
from gpucop._series.autocorrelation import (
    centred_ranks,
    lagged_products,
    ljung_box_statistics,
    standardised,
)

MOST_MEMBERS = 32
MOST_ROWS = 2000
_FEWEST_ROWS = 20
_LEVEL_LAGS = 5
_LEVEL_FALSE_ALARMS = 0.02
_HARMLESS_INFLATION = 1.1
_VOLATILITY_LAGS = 10
_VOLATILITY_LIMIT = 2.75
_UNIFORM_KURTOSIS = 1.8

USE_THE_OPTION = "If the rows are a time series, pass time_series=True."
_CAVEATS = (
    "No method cures a trend, a season or a random walk, so difference prices and remove seasons "
    "first. Independent rows that were sorted look like a series too: for those, pass "
    "time_series=False."
)


def check_time_series(time_series: object) -> bool | None:
    if time_series is not None and not isinstance(time_series, bool | np.bool_):
        raise TypeError(f"time_series must be None, True or False; got {time_series!r}.")
    return None if time_series is None else bool(time_series)


@dataclass(frozen=True)
class Excerpt:
    """The part of some data that is checked: the last rows of a few members."""

    scores: HostArray
    """``(members, d, n)``: the centred ranks, in the order of time."""
    describe: Callable[[Sequence[int]], str]
    """Names the columns at some positions."""

    @classmethod
    def of_ranks(
        cls,
        below: HostArray,
        sizes: HostArray,
        order: HostArray | None,
        describe: Callable[[Sequence[int]], str],
    ) -> "Excerpt":
        """From the ``(members, d, n)`` ranks of whole data sets, and their `order_of_time`."""
        members, n = _spread_members(len(below)), below.shape[2]
        last = slice(-MOST_ROWS, None) if order is None else order[-MOST_ROWS:]
        # The last rows keep their ranks among all rows, which is as good for a check.
        return cls(centred_ranks(below[members][..., last], sizes[members][..., last], n), describe)

    @classmethod
    def of_tables(cls, tables: Sequence[Table], missing: HostArray | None = None) -> "Excerpt":
        """From arguments whose rows belong together. Their columns stand side by side.

        The ``(n, d)`` `missing` cells of a lone table get their column's mean score.
        """
        engine, order = cpu_engine(), order_of_time(tables)
        last = slice(max(tables[0].n - MOST_ROWS, 0), tables[0].n)
        scores = []
        for table in tables:
            with using_device_of(table.keys):
                keys = table.keys[_spread_members(table.n_members), ...]
                keys = to_host(keys[:, last, :]) if order is None else to_host(keys)[:, order[last]]
            ranks = engine.rank(keys)
            scores.append(centred_ranks(ranks.below, ranks.sizes))
        joined = scores[0] if len(scores) == 1 else np.concatenate(scores, axis=1)
        if missing is not None:
            present = ~missing[last if order is None else order[last]].T
            means = np.vecdot(joined, present) / np.maximum(present.sum(axis=1), 1)
            joined = (joined - means[..., None]) * present
        return cls(joined, functools.partial(_describe_across, tables))


def warn_if_serial(
    excerpt: Excerpt,
    *,
    levels: bool = True,
    volatility: bool = False,
    units: Sequence[Sequence[int]] | None = None,
    remedy: str = USE_THE_OPTION,
) -> None:
    """Warn if over a quarter of the members fail one of the checks that are asked for.

    A test of independence needs `levels` only, and looks at columns in different `units`. An
    interval needs `volatility` too.
    """
    members, d, n = excerpt.scores.shape
    if n < _FEWEST_ROWS:
        return
    if levels:
        flagged = autocorrelated_columns(excerpt.scores, units)
        if 4 * np.count_nonzero(flagged.any(axis=1)) > members:
            columns = excerpt.describe(np.flatnonzero(flagged.any(axis=0)).tolist())
            warn(
                f"The rows do not look independent: there is autocorrelation in {columns}. "
                f"P-values can then be far too small, and intervals too narrow. {remedy} {_CAVEATS}"
            )
            return
    if volatility and 4 * np.count_nonzero(has_persistent_volatility(excerpt.scores)) > members:
        warn(
            "The rows do not look independent: calm and wild stretches alternate in "
            f"{excerpt.describe(range(d))}, as in daily returns. Intervals can then be far too "
            f"narrow, with short blocks too, and p-values too small. {remedy} {_CAVEATS}"
        )


def autocorrelated_columns(
    scores: HostArray, units: Sequence[Sequence[int]] | None = None
) -> HostArray:
    """``(members, d)``: the columns whose autocorrelation, with another's, inflates a variance.

    A column is suspect if its Ljung–Box test rejects. By Bartlett's formula, two suspects multiply
    the variance of their correlation by ``1 + 2 Σ_h r_X(h) r_Y(h)``, so one alone does no harm.
    """
    _, d, n = scores.shape
    unit_of = np.arange(d)
    if units is not None:
        unit_of = np.full(d, -1)
        for unit, columns in enumerate(units):
            unit_of[list(columns)] = unit
    series = standardised(scores)
    early = lagged_products(series, _LEVEL_LAGS)
    limit = _ljung_box_limit(np.count_nonzero(unit_of >= 0))
    is_suspect = (ljung_box_statistics(early, n) > limit) & (unit_of >= 0)
    flagged = np.zeros_like(is_suspect)
    for member in np.flatnonzero(is_suspect.sum(axis=1) >= min(d, 2)):
        suspects = np.flatnonzero(is_suspect[member])
        own = series[member, suspects]
        tempered = _without_skew(early[member, suspects] * math.sqrt(n), _skewness(own)[:, None])
        holds_up = ljung_box_statistics(tempered / math.sqrt(n), n) > limit
        suspects, own = suspects[holds_up], own[holds_up]
        late = lagged_products(own, min(math.ceil(2 * math.sqrt(n)), n // 4))
        # A measure of a single column pairs it with itself.
        is_pair = (unit_of[suspects, None] != unit_of[suspects]) | (d == 1)
        inflates = (1 + 2 * late @ late.T > _HARMLESS_INFLATION) & is_pair
        flagged[member, suspects] = inflates.any(axis=1)
    return flagged


def has_persistent_volatility(scores: HostArray) -> HostArray:
    """For each member: whether the rows' mean distance from the medians is autocorrelated."""
    n = scores.shape[2]
    distances = standardised(np.abs(scores).sum(axis=1))
    # Σ_h r(h), by pairing each row with the sum of the rows that follow it closely.
    running = np.cumsum(distances, axis=1)
    following = -running
    following[:, :-_VOLATILITY_LAGS] += running[:, _VOLATILITY_LAGS:]
    deviates = np.vecdot(distances, following) * math.sqrt(n / _VOLATILITY_LAGS)
    if (deviates > _VOLATILITY_LIMIT).any():
        deviates = _without_skew(deviates, _skewness(distances) / math.sqrt(_VOLATILITY_LAGS))
    return np.asarray(deviates > _VOLATILITY_LIMIT)


def _skewness(series: HostArray) -> HostArray:
    """About that of an autocorrelation of these `standardised` values in a random order.

    With m rare events in n rows it counts their coincidences, and its skewness is √n / m. The
    fourth moment measures m, and gives 0 for ranks without ties.
    """
    n, squares = series.shape[-1], series * series
    return np.asarray(
        math.sqrt(n) * np.maximum(np.vecdot(squares, squares) - _UNIFORM_KURTOSIS / n, 0)
    )


def _without_skew(deviates: HostArray, skewness: HostArray) -> HostArray:
    """Large deviates as normal ones that are as rare, by Wilson and Hilferty's cube root."""
    skewness = np.maximum(skewness, 1e-6)
    root = np.cbrt(1 + skewness * np.maximum(deviates, 0) / 2)
    return np.asarray(np.minimum(deviates, 6 / skewness * (root - 1) + skewness / 6))


@functools.lru_cache(maxsize=64)
def _ljung_box_limit(d: int) -> float:
    from scipy.special import chdtri

    return float(chdtri(_LEVEL_LAGS, _LEVEL_FALSE_ALARMS / d))


def _spread_members(count: int) -> slice:
    return slice(0, count, -(-count // MOST_MEMBERS))


def order_of_time(tables: Sequence[Table]) -> HostArray | None:
    """A series whose rows were shuffled is still one, and only its dates can show that."""
    index, kept = row_index(tables), tables[0].kept_rows
    return order_if_shuffled(index if index is None or kept is None else index[kept])


def _describe_across(tables: Sequence[Table], positions: Sequence[int]) -> str:
    parts, start = [], 0
    for table in tables:
        if own := [p - start for p in positions if start <= p < start + table.d]:
            parts.append(table.describe_columns(own))
        start += table.d
    return " and ".join(parts)
