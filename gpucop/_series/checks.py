"""The default check that rows may count as independent.

It never changes a method, because independent rows that were sorted look like a series too.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.merged_warnings import is_group_checked
from gpucop._core.messages import warn
from gpucop._series.autocorrelation import lagged_products, ljung_box_statistics, standardised
from gpucop._series.excerpt import Excerpt

_MOST_MEMBERS = 32
# A batch passes at once if this many of its members all do.
_FIRST_MEMBERS = 8
_FEWEST_ROWS = 20
_LEVEL_LAGS = 5
_LEVEL_FALSE_ALARMS = 0.02
_HARMLESS_INFLATION = 1.1
_VOLATILITY_LAGS = 10
_VOLATILITY_LIMIT = 2.75
_UNIFORM_KURTOSIS = 1.8
_FEWEST_ROWS_OF_A_CLASS = 5

USE_THE_OPTION = "If the rows are a time series, pass time_series=True."
FILTER_FIRST = (
    "This test has no form for a time series: filter each column first with a time series model, "
    "and test the residuals."
)
_REMOVE_TRENDS = (
    "First remove any trend or season, and take differences of a random walk, since no method "
    "allows for those."
)
_IF_ONLY_SORTED = (
    "If the rows are independent and were only sorted or grouped, pass time_series=False."
)


def check_time_series(time_series: object) -> bool | None:
    if time_series is not None and not isinstance(time_series, bool | np.bool_):
        raise TypeError(f"time_series must be None, True or False; got {time_series!r}.")
    return None if time_series is None else bool(time_series)


def warn_if_serial(
    excerpt: Excerpt,
    *,
    levels: bool = True,
    volatility: bool = False,
    units: Sequence[Sequence[int]] | None = None,
    remedy: str = USE_THE_OPTION,
) -> None:
    """Warn if the data fail one of the checks that are asked for.

    A test of independence needs `levels` only, and looks at columns in different `units`. An
    interval needs `volatility` too.
    """
    if not is_group_checked():
        return
    found = examine(excerpt, levels=levels, volatility=volatility, units=units)
    if found.autocorrelated:
        problem = (
            f"there is autocorrelation in {excerpt.describe(found.autocorrelated)}. P-values can "
            "then be far too small, and intervals too narrow."
        )
    elif found.volatile:
        problem = (
            f"the spread of {excerpt.describe(found.volatile)} stays high or low for long "
            "stretches (volatility clustering). Intervals can then be far too narrow, even with a "
            "short block_length, and p-values too small."
        )
    else:
        return
    if columns := _sorted_columns(excerpt.scores(_FIRST_MEMBERS)):
        warn(
            f"The rows are sorted by {excerpt.describe(columns)}. If they are independent "
            "observations that were only put in that order, the results are valid, and "
            "time_series=False silences this warning. If their order is that of time, the rows do "
            f"not look independent: {problem} {remedy} {_REMOVE_TRENDS}"
        )
    else:
        warn(
            f"The rows do not look independent: {problem} {remedy} {_REMOVE_TRENDS} "
            f"{_IF_ONLY_SORTED}"
        )


def _sorted_columns(scores: HostArray) -> list[int]:
    """Find the columns that never rise or never fall, or whose classes each stand together."""

    def is_sorted(line: HostArray) -> bool:
        # A missing entry has the score 0, as the median has.
        line = line[line != 0]
        steps = np.diff(line)
        n_runs = 1 + np.count_nonzero(steps)
        if n_runs == 1:
            return False
        is_grouped = n_runs <= len(line) / _FEWEST_ROWS_OF_A_CLASS and n_runs == len(
            np.unique(line)
        )
        return bool(is_grouped or steps.min() >= 0 or steps.max() <= 0)

    lines = scores.swapaxes(0, 1)
    return [column for column, members in enumerate(lines) if all(map(is_sorted, members))]


class Findings(NamedTuple):
    """The columns that fail each check. Volatility is reported only without autocorrelation."""

    autocorrelated: Sequence[int] = ()
    volatile: Sequence[int] = ()


def examine(
    excerpt: Excerpt,
    *,
    levels: bool = True,
    volatility: bool = True,
    units: Sequence[Sequence[int]] | None = None,
) -> Findings:
    """Run the checks. A batch fails one if over a quarter of its data sets do."""
    if excerpt.n < _FEWEST_ROWS:
        return Findings()
    is_large = excerpt.n_members > _FIRST_MEMBERS
    for most_members in (_FIRST_MEMBERS, _MOST_MEMBERS) if is_large else (_FIRST_MEMBERS,):
        scores = excerpt.scores(most_members)
        flagged = _autocorrelated_columns(scores, units) if levels else {}
        n_volatile = _count_persistent_volatility(scores) if volatility else 0
        if not flagged and not n_volatile:
            return Findings()
    members, d, _ = scores.shape
    if 4 * len(flagged) > members:
        return Findings(autocorrelated=np.unique(np.concatenate([*flagged.values()])).tolist())
    return Findings(volatile=range(d) if 4 * n_volatile > members else ())


def _autocorrelated_columns(
    scores: HostArray, units: Sequence[Sequence[int]] | None
) -> dict[int, HostArray]:
    """Find, by member, the columns whose autocorrelation, with another's, inflates a variance.

    A column is suspect if its Ljung–Box test rejects. By Bartlett's formula, two suspects multiply
    the variance of their correlation by ``1 + 2 Σ_h r_X(h) r_Y(h)``, so one alone does no harm.
    A measure of a single column pairs it with itself.
    """
    _, d, n = scores.shape
    limit = _ljung_box_limit(d if units is None else sum(map(len, units)))
    # A column that is not constant has a sum of squares of at least 1.
    early = (
        lagged_products(scores, _LEVEL_LAGS) / np.maximum(np.vecdot(scores, scores), 1)[..., None]
    )
    is_suspect = ljung_box_statistics(early, n) > limit
    if np.count_nonzero(is_suspect) < min(d, 2):
        return {}

    unit_of = np.full(d, -1)
    for unit, columns in enumerate(units or [[column] for column in range(d)]):
        unit_of[list(columns)] = unit
    is_suspect &= unit_of >= 0
    flagged = {}
    for member in np.flatnonzero(is_suspect.sum(axis=1) >= min(d, 2)).tolist():
        suspects = np.flatnonzero(is_suspect[member])
        suspect_scores = standardised(scores[member, suspects])
        deviates = _without_skew(
            early[member, suspects] * math.sqrt(n), _skewness(suspect_scores)[:, None]
        )
        holds_up = ljung_box_statistics(deviates / math.sqrt(n), n) > limit
        suspects, suspect_scores = suspects[holds_up], suspect_scores[holds_up]
        late = lagged_products(suspect_scores, min(math.ceil(2 * math.sqrt(n)), n // 4))
        is_pair = (unit_of[suspects, None] != unit_of[suspects]) | (d == 1)
        inflates = (1 + 2 * late @ late.T > _HARMLESS_INFLATION) & is_pair
        if inflates.any():
            flagged[member] = suspects[inflates.any(axis=1)]
    return flagged


def _count_persistent_volatility(scores: HostArray) -> int:
    """Count the members whose rows' mean distance from the medians is autocorrelated."""
    n = scores.shape[2]
    distances = standardised(np.abs(scores).sum(axis=1) / n)
    deviates = lagged_products(distances, _VOLATILITY_LAGS).sum(axis=1)
    deviates *= math.sqrt(n / _VOLATILITY_LAGS)
    if deviates.max() <= _VOLATILITY_LIMIT:
        return 0
    deviates = _without_skew(deviates, _skewness(distances) / math.sqrt(_VOLATILITY_LAGS))
    return int(np.count_nonzero(deviates > _VOLATILITY_LIMIT))


def _skewness(series: HostArray) -> HostArray:
    """Approximate the skewness of an autocorrelation of `standardised` values in a random order.

    With m rare events in n rows it counts their coincidences, and its skewness is √n / m. The
    fourth moment measures m, and gives 0 for ranks without ties.
    """
    n, squares = series.shape[-1], series * series
    return np.asarray(
        math.sqrt(n) * np.maximum(np.vecdot(squares, squares) - _UNIFORM_KURTOSIS / n, 0)
    )


def _without_skew(deviates: HostArray, skewness: HostArray) -> HostArray:
    """Turn large deviates into normal ones that are as rare, by Wilson and Hilferty's cube root."""
    skewness = np.maximum(skewness, 1e-6)
    root = np.cbrt(1 + skewness * np.maximum(deviates, 0) / 2)
    return np.asarray(np.minimum(deviates, 6 / skewness * (root - 1) + skewness / 6))


@functools.lru_cache(maxsize=64)
def _ljung_box_limit(d: int) -> float:
    from scipy.special import chdtri

    return float(chdtri(_LEVEL_LAGS, _LEVEL_FALSE_ALARMS / d))
