"""Elementary functions in forms that neither overflow nor cancel, for any array namespace."""

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from gpucop._core.arrays import Array, HostArray, clip, namespace_of
from gpucop._engines import Engine

# exp(-NEGLIGIBLE) vanishes beside 1, and exp(LARGEST_EXPONENT) is still finite.
NEGLIGIBLE = 40.0
LARGEST_EXPONENT = 700.0
TINY = 1e-300
# Up to this many terms, no generator's polynomial can overflow or vanish.
_MOST_PLAIN_TERMS = 12


class Unit(NamedTuple):
    """Probabilities u together with 1 - u, so that each keeps its digits where it is small."""

    value: Array
    complement: Array

    @classmethod
    def of(cls, u: Array) -> "Unit":
        return cls(u, 1 - u)

    @classmethod
    def from_log(cls, log_u: Array) -> "Unit":
        xp = namespace_of(log_u)
        return cls(xp.exp(log_u), -xp.expm1(log_u))

    @classmethod
    def from_logit(cls, logit: Array) -> "Unit":
        return cls(1 / (1 + capped_exp(-logit)), 1 / (1 + capped_exp(logit)))

    @classmethod
    def from_columns(cls, columns: Sequence["Unit"]) -> "Unit":
        return cls(*(np.column_stack(parts) for parts in zip(*columns, strict=True)))

    def columns(self) -> list["Unit"]:
        """Those of ``(m, dim)`` points on the host."""
        return [Unit(*parts) for parts in zip(self.value.T, self.complement.T, strict=True)]

    def reversed(self) -> "Unit":
        return Unit(self.complement, self.value)

    def minus_log(self) -> Array:
        """-log u. The first term gives back what rounding took from a u near 1."""
        return (self.complement - (1 - self.value)) - namespace_of(self.value).log(self.value)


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
    """``log Σ_i a_i x^i`` for x ≥ 0. The first axis has log a_0, log a_1, ..."""
    xp, count = engine.xp, len(log_coefficients)
    if count > _MOST_PLAIN_TERMS:
        shape = (count, *[1] * (x.ndim + 1 - log_coefficients.ndim), *log_coefficients.shape[1:])
        exponents = engine.asarray(np.arange(count, dtype=float).reshape(count, *[1] * x.ndim))
        logs = engine.asarray(log_coefficients.reshape(shape))
        logs = logs + exponents * xp.log(xp.maximum(x, TINY))
        largest = xp.max(logs, axis=0)
        return largest + xp.log(xp.sum(capped_exp(logs - largest), axis=0))
    shift = log_coefficients.max(axis=0)
    coefficients = engine.asarray(np.exp(log_coefficients - shift))
    value = coefficients[-1, ...]
    for power in reversed(range(count - 1)):
        value = value * x + coefficients[power, ...]
    return xp.log(value) + constant(engine, shift)


def smoothed_rule(count: int) -> tuple[HostArray, HostArray]:
    """Gauss–Legendre nodes and weights on (0, 1), after 3t² - 2t³ has smoothed both ends."""
    roots, weights = (part / 2 for part in legendre.leggauss(count))
    return (roots + 0.5) ** 2 * (2 - 2 * roots), 6 * weights * (0.25 - roots**2)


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
