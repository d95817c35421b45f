"""Elementary functions in forms that neither overflow nor cancel, for any array namespace."""

import functools
import operator
from collections.abc import Sequence

import numpy as np

from gpucop._core.arrays import Array, HostArray, clip, namespace_of
from gpucop._engines import Engine

# exp(-NEGLIGIBLE) vanishes beside 1, and exp(LARGEST_EXPONENT) is still finite.
NEGLIGIBLE = 40.0
LARGEST_EXPONENT = 700.0
TINY = 1e-300
# Up to this many terms, no generator's polynomial can overflow or vanish.
_MOST_PLAIN_TERMS = 12


def constant(engine: Engine, values: HostArray) -> Array:
    """Bring parameters from the host into an engine's arithmetic. One number needs no copy."""
    return engine.asarray(values) if np.ndim(values) else float(values)


def total(columns: Sequence[Array]) -> Array:
    return functools.reduce(operator.add, columns)


def below_largest(columns: Sequence[Array]) -> list[Array]:
    """The largest of d columns, row by row, and then the d - 1 others less that."""
    xp, largest, others = namespace_of(columns[0]), columns[0], []
    for column in columns[1:]:
        others.append(xp.minimum(largest, column))
        largest = xp.maximum(largest, column)
    return [largest, *(other - largest for other in others)]


def log_polynomial(engine: Engine, log_coefficients: HostArray, x: Array) -> Array:
    """``log Σ_i a_i x^i`` for x ≥ 0, by Horner's rule. The first axis has log a_0, log a_1, ..."""
    xp, powers = engine.xp, reversed(range(len(log_coefficients) - 1))
    if len(log_coefficients) > _MOST_PLAIN_TERMS:
        logs, log_x = engine.asarray(log_coefficients), xp.log(xp.maximum(x, TINY))
        value = logs[-1, ...]
        for power in powers:
            value = xp.logaddexp(value + log_x, logs[power, ...])
        return value
    shift = log_coefficients.max(axis=0)
    coefficients = engine.asarray(np.exp(log_coefficients - shift))
    value = coefficients[-1, ...]
    for power in powers:
        value = value * x + coefficients[power, ...]
    return xp.log(value) + constant(engine, shift)


def inside_unit_interval(u: Array) -> Array:
    return clip(u, TINY, 1 - 2.0**-53)


def capped_exp(x: Array) -> Array:
    return namespace_of(x).exp(clip(x, -LARGEST_EXPONENT, LARGEST_EXPONENT))


def log1p_exp(x: Array) -> Array:
    """log(1 + exp(x))"""
    # NumPy's logaddexp is not vectorised, and would slow the Clayton sampler by a seventh.
    xp = namespace_of(x)
    return xp.maximum(xp.log1p(capped_exp(x)), x)


def log_expm1(x: Array) -> Array:
    """log(exp(x) - 1), for x ≥ 0."""
    xp = namespace_of(x)
    return x + xp.log(xp.maximum(-xp.expm1(-x), TINY))


def log1m_exp(x: Array) -> Array:
    """log(1 - exp(-x)), for x ≥ 0."""
    xp = namespace_of(x)
    near = xp.log(xp.maximum(-xp.expm1(-x), TINY))
    return xp.where(x < 1, near, xp.log1p(-capped_exp(-xp.maximum(x, 1.0))))
