"""Autocorrelations of many series at once. Time runs along the last axis."""

import functools

import numpy as np

from gpucop._core.arrays import HostArray

# Scores are of order 1, so a mean square below this is the rounding error of a constant.
_ROUNDING = 1e-24
# Up to this many lags, direct sums are quicker than two Fourier transforms.
_MOST_DIRECT_LAGS = 16


def centred_ranks(below: HostArray, sizes: HostArray) -> HostArray:
    """Return u - ½, where u = (mid-rank - ½) / n."""
    n = below.shape[-1]
    scores = sizes * (0.5 / n)
    scores += below * (1 / n)
    scores -= 0.5
    return np.asarray(scores)


def standardised(series: HostArray) -> HostArray:
    """Scale each series to a sum of 0 and a sum of squares of 1. A constant one becomes all 0."""
    n = series.shape[-1]
    centred = series - series.sum(axis=-1, keepdims=True) / n
    squares = np.vecdot(centred, centred)[..., None]
    centred /= np.sqrt(np.where(squares > _ROUNDING * n, squares, np.inf))
    return np.asarray(centred)


def lagged_products(series: HostArray, last_lag: int) -> HostArray:
    """``Σ_t x_t x_{t+h}`` for h = 1 to `last_lag`: the autocorrelations of `standardised` x."""
    if not series.size:
        return np.zeros((*series.shape[:-1], last_lag))
    if last_lag <= _MOST_DIRECT_LAGS:
        *others, n = series.shape
        padded = np.zeros((*others, n + last_lag + 1))
        padded[..., :n] = series
        # A view with one line for each lag. NumPy's sliding_window_view takes longer than the sums.
        strides = (*padded.strides, padded.itemsize)
        later = np.ndarray((*others, last_lag, n), float, padded, padded.itemsize, strides)
        return np.asarray(np.vecdot(later, series[..., None, :]))
    from scipy.fft import irfft, next_fast_len, rfft

    # The padding keeps the end of a series from meeting its start.
    size = next_fast_len(series.shape[-1] + last_lag, real=True)
    spectrum = rfft(series, size)
    return np.asarray(irfft(spectrum.real**2 + spectrum.imag**2, size)[..., 1 : last_lag + 1])


def ljung_box_statistics(autocorrelations: HostArray, n: int) -> HostArray:
    """``n (n + 2) Σ r_h² / (n - h)``, from the lags 1, 2, ... along the last axis."""
    return np.asarray(autocorrelations**2 @ _ljung_box_weights(n, autocorrelations.shape[-1]))


@functools.lru_cache(maxsize=16)
def _ljung_box_weights(n: int, last_lag: int) -> HostArray:
    return float(n) * (n + 2) / (n - np.arange(1, last_lag + 1))
