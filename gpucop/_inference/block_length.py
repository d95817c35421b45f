"""The block length of Politis and White (2004), with the correction of Patton et al. (2009)."""

import math

import numpy as np

from gpucop._core.arguments import TooFewRowsError
from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._engines import Engine, costs
from gpucop._measures.members import Members
from gpucop._measures.pseudo_observations import mid_ranks
from gpucop._series.autocorrelation import lagged_products

MIN_ROWS = 10


def automatic_block_lengths(members: Members) -> HostArray:
    """Choose each data set's block length: the longest that the ranks of any column need."""
    n = members.n
    if n < MIN_ROWS:
        raise TooFewRowsError(
            f"block_length='auto' needs at least {MIN_ROWS} rows; got {n}. Give an integer."
        )

    def longest(engine: Engine, _: slice, keys: list[Array]) -> HostArray:
        ranks = [
            to_host(mid_ranks(ranked.below, ranked.sizes)) for ranked in map(engine.rank, keys)
        ]
        return np.asarray(optimal_lengths(np.concatenate(ranks, axis=1)).max(axis=1))

    lengths = members.walk(longest, costs.rank(n, sum(members.widths)) * 2)
    return np.asarray(np.maximum(np.ceil(lengths), 1), np.int64)


def optimal_lengths(series: HostArray) -> HostArray:
    """Compute the best length of moving or circular blocks for each series on the last axis.

    The length is ``(1.5 n G² / g²)^(1/3)``, with g = Σ_h R(h) and G = Σ_h |h| R(h) over the
    autocovariances R. Both sums take a flat-top window, which is twice as wide as the first lag
    that starts a run of insignificant autocorrelations.
    """
    n = series.shape[-1]
    quiet_run = max(5, int(math.log10(n)))
    last_lag = math.ceil(math.sqrt(n)) + quiet_run
    centred = series - series.mean(axis=-1, keepdims=True)

    # Each lag is scaled by the sums of squares without the first, and without the last, lag + 1
    # terms. That is the convention of the arch package, whose numbers users will compare.
    squares = centred**2
    whole = squares.sum(axis=-1, keepdims=True)
    products = np.concatenate([whole, lagged_products(centred, last_lag)], axis=-1)
    heads, tails = (
        whole - s[..., :last_lag].cumsum(axis=-1) for s in (squares, squares[..., ::-1])
    )
    limit = 2 * math.sqrt(math.log10(n) / n) * np.sqrt(np.maximum(heads * tails, 0))
    quiet = np.abs(products[..., :last_lag]) < limit
    runs = np.lib.stride_tricks.sliding_window_view(quiet, quiet_run, axis=-1).all(axis=-1)
    bandwidth = np.where(runs.any(axis=-1), 2 * np.maximum(runs.argmax(axis=-1), 1), last_lag)

    lags = np.arange(1, last_lag + 1)
    flat_top = np.clip(2 * (1 - lags / np.minimum(bandwidth, last_lag)[..., None]), 0, 1)
    slope = 2 * (flat_top * lags * products[..., 1:]).sum(axis=-1)
    spectrum = products[..., 0] + 2 * (flat_top * products[..., 1:]).sum(axis=-1)
    ratio = np.divide(slope, spectrum, out=np.zeros_like(slope), where=spectrum != 0)
    longest = math.ceil(min(3 * math.sqrt(n), n / 3))
    lengths: HostArray = np.minimum(np.cbrt(1.5 * n * ratio**2), longest)
    return lengths
