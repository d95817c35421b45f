"""The formulas of the Gaussian and t copulas, for a batch of parameters on any engine.

eta is 1/df, and 0 is the Gaussian copula. `x` holds the ``(batch, d, n)`` quantiles of the points.
The ``(batch, d, d)`` `correlation` and the ``(batch,)`` `eta` are on the host. With R = L Lᵀ, the
whitened quantiles are w = L⁻¹ x, and Q_k sums the squares of their first k.
"""

import math

import numpy as np

from gpucop._core.arrays import Array, HostArray, inner, small_product
from gpucop._engines import Engine

AS_GOOD_AS_ZERO = 2.0**-200
"""A power of two so small that log(1 + eta t) / eta is t to the last bit."""
GAUSSIAN_DF = 1e9
"""From here on, the t copula is the Gaussian one within the accuracy of the special functions."""

_SERIES_LIMIT = 1 / 50
# A thinner product would be mostly the padding of `matrix_product`'s tiles.
_FEWEST_TILED_COLUMNS = 6


def pair_constant(eta: float) -> tuple[float, float]:
    """log Γ(ν/2 + 1) + log Γ(ν/2) - 2 log Γ(ν/2 + ½), and its derivative in eta."""
    if eta <= _SERIES_LIMIT:
        value = eta / 2 - eta**3 / 12 + eta**5 / 10 - 17 * eta**7 / 56
        return value, 1 / 2 - eta**2 / 4 + eta**4 / 2 - 17 * eta**6 / 8
    from scipy.special import digamma

    half = 0.5 / eta
    value = math.log(half) + 2 * (math.lgamma(half) - math.lgamma(half + 0.5))
    return value, float(digamma(half + 0.5) - digamma(half) - eta) / eta**2


def log_constant(eta: float, d: int) -> float:
    """log Γ((ν + d)/2) + (d - 1) log Γ(ν/2) - d log Γ((ν + 1)/2)"""
    steps = sum(math.log1p(k * eta) for k in range(d - 2, 0, -2))
    return steps + d // 2 * pair_constant(eta)[0]


def normals(engine: Engine, uniforms: Array, factor: HostArray) -> Array:
    """Correlated normal variables, from the first d lines of `uniforms` and a square root of R."""
    xp, d, root = engine.xp, factor.shape[-1], engine.asarray(factor)
    independent = engine.special("ndtri", uniforms[:, :d, :])
    # BLAS would round differently for each shape, and a seed must give one sample.
    if d < _FEWEST_TILED_COLUMNS:
        return sum(root[..., i, None] * independent[:, i, None, :] for i in range(d))
    if factor.ndim == 3:
        return engine.matrix_product(root, independent)
    # All draws side by side, so that their one root is not copied for each.
    lines = xp.reshape(xp.permute_dims(independent, (1, 0, 2)), (1, d, -1))
    product = engine.matrix_product(root[None, ...], lines)
    return xp.permute_dims(xp.reshape(product, (d, uniforms.shape[0], -1)), (1, 0, 2))


def whitened(engine: Engine, x: Array, correlation: HostArray) -> tuple[Array, HostArray]:
    """w, and ``(batch,)`` log det L."""
    factor = np.linalg.cholesky(correlation)
    log_root = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
    return small_product(engine.asarray(np.linalg.inv(factor)), x), log_root


def log_density(engine: Engine, x: Array, correlation: HostArray, eta: HostArray) -> Array:
    """``(batch, n)``. With M(t) = log(1 + eta t) / eta, it is

    log_constant - log det L + ((1 + eta) Σ_i M(x_i²) - (1 + d eta) M(Q_d)) / 2.
    """
    xp, d, (w, log_root) = engine.xp, x.shape[1], whitened(engine, x, correlation)
    form = inner(w.mT, w.mT)
    if not eta.any():
        return (inner(x.mT, x.mT) - form) / 2 - engine.asarray(log_root[:, None])
    constants = np.array([log_constant(own, d) for own in eta.tolist()]) - log_root
    rate = engine.asarray(np.maximum(eta, AS_GOOD_AS_ZERO)[:, None])
    margins = (1 + rate) * xp.sum(xp.log1p(rate[..., None] * x * x), axis=1)
    varying = (margins - (1 + d * rate) * xp.log1p(rate * form)) / (2 * rate)
    return engine.asarray(constants[:, None]) + varying


def later_levels(engine: Engine, x: Array, correlation: HostArray, eta: HostArray) -> Array:
    """Rosenblatt's transform, without its first column.

    Given k columns, ``w_(k+1) √((1 + k eta) / (1 + eta Q_k))`` is t with df + k degrees of freedom.
    """
    xp, w = engine.xp, whitened(engine, x, correlation)[0]
    if not eta.any():
        return engine.special("ndtr", w[:, 1:, :])
    df = 1 / np.maximum(eta, 1 / GAUSSIAN_DF)[:, None, None]
    degrees = engine.asarray(df + np.arange(1, x.shape[1])[:, None])
    forms = xp.cumulative_sum(w[:, :-1, :] ** 2, axis=1)
    return engine.special(
        "stdtr", degrees, w[:, 1:, :] * xp.sqrt(degrees / (engine.asarray(df) + forms))
    )


def tail_coefficients(correlation: HostArray, df: HostArray) -> HostArray:
    """``2 T_(df+1)(-√((df + 1)(1 - ρ) / (1 + ρ)))``, for the upper and the lower tail alike."""
    from scipy.special import stdtr

    degrees = np.minimum(df, 1e300)[..., None, None] + 1
    with np.errstate(divide="ignore", over="ignore"):
        limit = np.sqrt(degrees * (1 - correlation) / (1 + correlation))
    return np.asarray(2 * stdtr(degrees, -limit))
