"""Autocorrelations of many series at once. Time runs along the last axis."""

import numpy as np

from gpucop._core.arrays import HostArray

# Scores are of order 1, so a mean square below this is the rounding error of a constant.
_ROUNDING = 1e-24
# Up to this many lags, direct sums are quicker than two Fourier transforms.
_MOST_DIRECT_LAGS = 16


def centred_ranks(below: HostArray, sizes: HostArray, n: int | None = None) -> HostArray:
    """u - ½, where u = (mid-rank - ½) / n. Give n if these are only some of the rows."""
    n = n or below.shape[-1]
    scores = sizes * (0.5 / n)
    scores += below * (1 / n)
    scores -= 0.5
    return np.asarray(scores)


def standardised(series: HostArray) -> HostArray:
    """Each series with a sum of 0 and a sum of squares of 1. A constant one is all 0."""
    n = series.shape[-1]
    centred = series - series.sum(axis=-1, keepdims=True) / n
    squares = np.vecdot(centred, centred)[..., None]
    centred /= np.sqrt(np.where(squares > _ROUNDING * n, squares, np.inf))
    return np.asarray(centred)


def lagged_products(series: HostArray, last_lag: int) -> HostArray:
    """``Σ_t x_t x_{t+h}`` for h = 1 to `last_lag`: the autocorrelations of `standardised` x."""
    if last_lag <= _MOST_DIRECT_LAGS:
        products = np.empty((*series.shape[:-1], last_lag))
        for lag in range(1, last_lag + 1):
            products[..., lag - 1] = np.vecdot(series[..., lag:], series[..., :-lag])
        return products
    from scipy.fft import irfft, next_fast_len, rfft

    # The padding keeps the end of a series from meeting its start.
    size = next_fast_len(series.shape[-1] + last_lag, real=True)
    spectrum = rfft(series, size)
    return np.asarray(irfft(spectrum.real**2 + spectrum.imag**2, size)[..., 1 : last_lag + 1])


def ljung_box_statistics(autocorrelations: HostArray, n: int) -> HostArray:
    """``n (n + 2) Σ r_h² / (n - h)``, from the lags 1, 2, ... along the last axis."""
    lags = np.arange(1, autocorrelations.shape[-1] + 1)
    return np.asarray(autocorrelations**2 @ (n * (n + 2) / (n - lags)))
