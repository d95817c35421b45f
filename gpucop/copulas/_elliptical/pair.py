"""The records of the Gaussian and the t family. Their parameters are ρ, and for the t, eta = 1/df.

x and y are the quantiles of u and v. The Gaussian family has the t's formulas without eta.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from gpucop._core.arguments import FEWEST_DEGREES_OF_FREEDOM
from gpucop._core.arrays import Array, HostArray, namespace_of
from gpucop._engines import graph, loops
from gpucop.copulas._elliptical import student
from gpucop.copulas._numerics import Unit, tanh_sinh_rule
from gpucop.copulas._pairs.record import (
    ARCTANH,
    LARGEST_TAU,
    KendallMap,
    PairFamily,
    Parameter,
    Scale,
    exchangeable,
)

LARGEST_ETA = 1 / FEWEST_DEGREES_OF_FREEDOM
LARGEST_RHO = math.sin(math.pi / 2 * LARGEST_TAU)
USUAL_ETAS = np.array([0, 1 / 8, 1 / 4, 1])
"""A fit starts from the best of these, since a short sample's likelihood can have two maxima."""


def _log_density(u: Unit, v: Unit, rho: Array, *eta: Array) -> Array:
    x, y = student.quantile(u, *eta), student.quantile(v, *eta)
    spread, gap = (1 - rho) * (1 + rho), y.value - rho * x.value
    square = student.squared_radius(x.value * x.value + gap * gap / spread, *eta)
    constant = student.log_constant(2, *eta) - 0.5 * graph.log(spread)
    return student.log_kernel(square, 2, *eta) - (x.log_kernel + y.log_kernel) + constant


def _given(u: Unit, rho: Array, *eta: Array) -> tuple[Array, Array, Array]:
    """The centre, the scale and the eta of y, given x."""
    x = student.quantile(u, *eta).value
    scale, own_eta = student.conditional(x * x, 1, *eta)
    return rho * x, graph.sqrt((1 - rho) * (1 + rho)) * scale, own_eta


def _given_first(u: Unit, v: Unit, rho: Array, *eta: Array) -> Unit:
    centre, scale, own_eta = _given(u, rho, *eta)
    return student.probability((student.quantile(v, *eta).value - centre) / scale, own_eta)


def _inverse_given_first(u: Unit, level: Unit, rho: Array, *eta: Array) -> Unit:
    centre, scale, own_eta = _given(u, rho, *eta)
    return student.probability(centre + scale * student.quantile(level, own_eta).value, *eta)


@functools.cache
def _arccos_series() -> HostArray:
    """``arccos r / (π √(1 - r))``, with r from 0 to 1."""
    series = chebyshev.chebinterpolate(
        lambda t: 2 * np.arcsin(np.sqrt((1 - t) / 4)) / (np.pi * np.sqrt((1 - t) / 2)), 20
    )
    return loops.of_second_kind(series)[None]


_ARCCOS = loops.series_table("arccos", lambda _: [_arccos_series()], 21)


@dataclass(frozen=True)
class Quadrature:
    """The distribution function, by a `rule` whose table has nodes within (0, 1) and weights.

    Its derivative in ρ = cos(angle) has a closed form, which is integrated from the nearer of
    ρ = 1 and -1, where the copula is a Fréchet bound.
    """

    rule: loops.Table

    def __call__(self, u: Unit, v: Unit, rho: Array, *eta: Array) -> Array:
        size = graph.abs(rho)
        width = graph.sqrt(1 - size) * loops.series(_ARCCOS, 2 * size - 1)
        sine = graph.sinpi(graph.maximum(0.5 * width * self.rule.entry(0), 1e-30))
        heights = self.rule.entry(1) * _integrand(u, v, sine * sine, rho, *eta)
        change = 0.5 * width * loops.sum_over(self.rule, heights)
        lower, upper = graph.maximum(u.value - v.complement, 0), graph.minimum(u.value, v.value)
        return graph.where(rho < 0, lower + change, upper - change)


def _integrand(u: Unit, v: Unit, share: Array, rho: Array, *eta: Array) -> Array:
    """2π times the slope of the copula in the angle, where ``sin²(angle / 2)`` is `share`."""
    x, y = (student.quantile(point, *eta).value for point in (u, v))
    y = graph.where(rho < 0, -y, y)
    form = (0.25 * (x - y) * (x - y) + x * y * share) / (share * (1 - share))
    return graph.exp(-0.5 * student.squared_radius(form, *eta))


def cdf_slope(u: Unit, v: Unit, rho: Array, *eta: Array) -> Array:
    """The copula's derivative in atanh ρ, which needs no quadrature."""
    height = _integrand(u, v, 0.5 * (1 - graph.abs(rho)), rho, *eta)
    return height * (graph.sqrt((1 - rho) * (1 + rho)) / (2 * math.pi))


def _tanh_sinh(stride: int) -> Quadrature:
    """A rule whose nodes crowd towards the sharp end of the integrand."""
    return Quadrature(loops.Table.constant(f"tanh-sinh {stride}", *tanh_sinh_rule(stride)))


def _squared_legendre(count: int) -> Quadrature:
    """Gauss–Legendre in s, where the angle is s² of its range."""
    roots, weights = legendre.leggauss(count)
    lines = (roots + 1) ** 2 / 4, weights * (roots + 1) / 2
    return Quadrature(loops.Table.constant(f"Gauss-Legendre {count}", *lines))


FINE_CDF, COARSE_CDF = _tanh_sinh(1), _tanh_sinh(4)
QUICK_CDF = _squared_legendre(16)
"""A rule that is good to 5e-5, which is enough for a test of fit."""

_KENDALL = KendallMap(
    tau=lambda rho: 2 / np.pi * np.arcsin(rho),
    slope=lambda rho: 2 / np.pi / np.sqrt(1 - rho * rho),
    theta=lambda tau: np.sin(np.pi / 2 * tau),
)


def starts_at(rho: HostArray, has_df: bool) -> HostArray:
    """``(members, k, p)`` starts around Kendall's ρ. In a few rows, the best ρ has another sign."""
    lines = (rho[:, None], USUAL_ETAS) if has_df else (rho[:, None] * [1, -1],)
    return np.stack(np.broadcast_arrays(*lines), axis=-1)


def _family(name: str, *parameters: Parameter) -> PairFamily:
    return exchangeable(
        name=name,
        parameters=parameters,
        log_density=_log_density,
        cdf=FINE_CDF,
        given_first=_given_first,
        inverse_given_first=_inverse_given_first,
        kendall=_KENDALL,
        start=lambda tau: starts_at(_KENDALL.theta(tau), ETA in parameters),
    )


_LOG1P_OF_FOUR = Scale(
    lambda eta: np.log1p(4 * eta), lambda z: namespace_of(z).expm1(z) / 4, lambda z: np.exp(z) / 4
)
ETA = Parameter("eta", (0.0, LARGEST_ETA), _LOG1P_OF_FOUR)

GAUSSIAN = _family("Gaussian", Parameter("rho", (-LARGEST_RHO, LARGEST_RHO), ARCTANH))
# df is estimated at the best ρ, so this search follows ρ beyond `LARGEST_RHO`.
STUDENT = _family("t", Parameter("rho", (-math.tanh(12), math.tanh(12)), ARCTANH), ETA)
