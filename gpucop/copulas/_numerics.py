"""Elementary functions in forms that neither overflow nor cancel, for any array namespace."""

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from gpucop._core.arrays import Array, HostArray, clip, namespace_of
from gpucop._engines import graph, loops

# exp(-NEGLIGIBLE) vanishes beside 1, and exp(LARGEST_EXPONENT) is still finite.
NEGLIGIBLE = 40.0
LARGEST_EXPONENT = 700.0
TINY = 1e-300


@dataclass(frozen=True)
class Unit:
    """Probabilities u together with 1 - u, so that each keeps its digits where it is small.

    It unpacks to those two, and an index applies to both.
    """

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
    def joined(cls, parts: Sequence["Unit"]) -> "Unit":
        """Concatenate along the first axis."""
        return cls(*map(namespace_of(parts[0].value).concat, zip(*parts, strict=True)))

    def __iter__(self) -> Iterator[Array]:
        return iter((self.value, self.complement))

    def __getitem__(self, index: Any) -> "Unit":
        return Unit(self.value[index], self.complement[index])

    def reversed(self) -> "Unit":
        return Unit(self.complement, self.value)

    def shortfall(self, level: "Unit") -> Array:
        """`level` less these probabilities, from whichever of its tails keeps the digits."""
        near, far = level.value - self.value, self.complement - level.complement
        return namespace_of(near).where(level.value < 0.5, near, far)

    def log_minus_log(self) -> Array:
        xp = namespace_of(self.value)
        return xp.log(xp.maximum(self.minus_log(), TINY))

    def minus_log(self) -> Array:
        """-log u. The first term gives back what rounding took from a u near 1."""
        return (self.complement - (1 - self.value)) - namespace_of(self.value).log(self.value)


HALVINGS = LARGEST_EXPONENT / 2.0 ** np.arange(1, 61)
"""The steps of a bisection on the logit scale, which keeps its digits in both tails."""


def bisection_step(
    rising: Callable[[Unit], Unit], level: Unit, logit: Array, length: Array
) -> Array:
    is_low = rising(Unit.from_logit(logit)).shortfall(level) > 0
    return namespace_of(logit).where(is_low, logit + length, logit - length)


def bisect(rising: Callable[[Unit], Unit], level: Unit) -> Unit:
    """Find where a rising function of arrays reaches `level`."""
    logit = namespace_of(level.value).zeros_like(level.value)
    for length in HALVINGS.tolist():
        logit = bisection_step(rising, level, logit, length)
    return Unit.from_logit(logit)


def total(columns: Sequence[Array]) -> Array:
    return functools.reduce(operator.add, columns)


def _countdown(_: object, top: HostArray, stride: HostArray) -> list[HostArray]:
    steps = np.arange(max(1, top.max() / stride.min()))
    return [np.maximum(top[:, None] - stride[:, None] * steps, 0)]


_COUNTDOWN = loops.Table("countdown", _countdown, usual_length=4)


def log_rising_product(rate: Array, top: Array, stride: int = 1) -> Array:
    """``Σ log(1 + k rate)`` over the positive k among top, top - stride, ..., for parameters."""
    return loops.sum_over(_COUNTDOWN, graph.log1p(_COUNTDOWN.entry(0, top, stride) * rate))


def smoothed_rule(count: int) -> tuple[HostArray, HostArray]:
    """Gauss–Legendre nodes and weights on (0, 1), after 3t² - 2t³ has smoothed both ends."""
    roots, weights = (part / 2 for part in legendre.leggauss(count))
    return (roots + 0.5) ** 2 * (2 - 2 * roots), 6 * weights * (0.25 - roots**2)


def bounded(theta: Array) -> Array:
    """Clip the size of θ to [1e-30, 1e30], so that formulas can divide by it."""
    xp = namespace_of(theta)
    size = xp.clip(xp.abs(theta), 1e-30, 1e30)
    return xp.where(theta < 0, -size, size)


def inside_unit_interval(u: Array) -> Array:
    return clip(u, TINY, 1 - 2.0**-53)


def capped_exp(x: Array) -> Array:
    return namespace_of(x).exp(clip(x, -LARGEST_EXPONENT, LARGEST_EXPONENT))


def log1p_exp(x: Array) -> Array:
    """log(1 + exp(x))"""
    xp = namespace_of(x)
    return xp.maximum(xp.log1p(capped_exp(x)), x)


def log_add(a: Array, b: Array) -> Array:
    """log(exp(a) + exp(b))"""
    xp = namespace_of(a)
    return xp.maximum(a, b) + xp.log1p(xp.exp(xp.minimum(a, b) - xp.maximum(a, b)))


def log_expm1(x: Array) -> Array:
    """log(exp(x) - 1), for x ≥ 0."""
    xp = namespace_of(x)
    return x + xp.log(xp.maximum(-xp.expm1(-x), TINY))


def log1m_exp(x: Array) -> Array:
    """log(1 - exp(-x)), for x ≥ 0."""
    xp = namespace_of(x)
    near = xp.log(xp.maximum(-xp.expm1(-x), TINY))
    return xp.where(x < 1, near, xp.log1p(-capped_exp(-xp.maximum(x, 1.0))))


# The next four take or give the logarithm of an x ≥ 0 that would itself underflow.


def log1m_exp_of_log(log_x: Array) -> Array:
    """log(1 - exp(-x))"""
    return graph.where(log_x < -NEGLIGIBLE, log_x, log1m_exp(capped_exp(log_x)))


def log_expm1_of_log(log_x: Array) -> Array:
    """log(exp(x) - 1)"""
    return graph.where(log_x < -NEGLIGIBLE, log_x, log_expm1(capped_exp(log_x)))


def log_of_log1p_exp(t: Array) -> Array:
    """log x, for x = log(1 + exp(t))."""
    return graph.where(t < -NEGLIGIBLE, t, graph.log(log1p_exp(t)))


def log_of_minus_log1m_exp(t: Array) -> Array:
    """log x, for x = -log(1 - exp(-t))."""
    return graph.where(t > NEGLIGIBLE, -t, graph.log(-log1m_exp(t)))


def log_norm_growth(log_x: Array, log_y: Array, power: Array) -> Array:
    """The logarithm of ``(x^power + y^power)^(1/power)`` over x."""
    return log1p_exp(power * (log_y - log_x)) / power


_NEWTON_STEPS = loops.Table.constant("Newton steps", np.ones(8))


def convex_root(power: Array, share: Array, rate: Array, wanted: Array) -> Array:
    """Solve ``power log(1 + share (e^g - 1)) + rate g = wanted`` for g, with a share within (0, 1].

    The left side is convex, so Newton's steps fall monotonically from where either of its terms
    alone would reach the wanted value.
    """

    def step(g: Array) -> list[Array]:
        rise = share * graph.expm1(g) * _NEWTON_STEPS.entry()
        excess = power * graph.log1p(rise) + rate * g - wanted
        return [g - excess * (1 + rise) / (power * (share + rise) + rate * (1 + rise))]

    alone = log1p_exp(log_expm1(wanted / power) - graph.log(share))
    start = graph.minimum(graph.minimum(alone, wanted / rate), LARGEST_EXPONENT)
    return loops.repeat(_NEWTON_STEPS, step, [start])


def tanh_sinh_rule(stride: int) -> tuple[HostArray, HostArray]:
    """Nodes that crowd towards both ends of (0, 1), and weights. Each node mirrors another."""
    steps = np.arange(-200, 201, stride) / 64
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(steps)))
    return nodes, np.pi * stride / 64 * np.cosh(steps) * nodes * nodes[::-1]


@functools.cache
def square_rule() -> tuple[Unit, HostArray]:
    """The ``(2, m)`` nodes of a quadrature over the unit square, and their weights."""
    nodes, weights = tanh_sinh_rule(4)
    points = (np.reshape(np.meshgrid(axis, axis), (2, -1)) for axis in (nodes, nodes[::-1]))
    return Unit(*points), np.outer(weights, weights).ravel()
