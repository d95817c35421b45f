"""A record's formulas at arrays of points, on any engine, and the fallbacks for what it leaves out.

`parameters` are ``(p,)`` for all points, or ``(members, p)`` for points of shape ``(members, n)``.
"""

import functools

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._engines import Engine, cpu_engine, loops
from gpucop.copulas._numerics import HALVINGS, Unit, bisection_step, square_rule
from gpucop.copulas._pairs.record import PairFamily, Probability, Real, swapped
from gpucop.copulas._replay import Nodes, at_points, traced

_HALVINGS = loops.Table.constant("halvings", HALVINGS[::-1].copy())


def _at_units(formula: Real | Probability, terms: Nodes, parameters: Nodes) -> Nodes:
    found = formula(Unit(*terms[:2]), Unit(*terms[2:]), *parameters)
    return [*found] if isinstance(found, Unit) else [found]


def real(engine: Engine, formula: Real, u: Unit, v: Unit, parameters: HostArray) -> Array:
    return at_points(engine, _at_units, [*u, *v], parameters, formula)[0]


def probability(
    engine: Engine, formula: Probability, u: Unit, v: Unit, parameters: HostArray
) -> Unit:
    return Unit(*at_points(engine, _at_units, [*u, *v], parameters, formula))


@functools.cache
def inverse_given_first(family: PairFamily) -> Probability:
    return family.inverse_given_first or _by_bisection(family.given_first)


@functools.cache
def inverse_given_second(family: PairFamily) -> Probability:
    return family.inverse_given_second or swapped(_by_bisection(swapped(family.given_second)))


def _by_bisection(h: Probability) -> Probability:
    """Invert an h-function in its second point, on the logit scale. The smaller tail steers."""

    def inverse(given: Unit, level: Unit, *parameters: Array) -> Unit:
        def step(logit: Array) -> Nodes:
            return [
                bisection_step(lambda v: h(given, v, *parameters), level, logit, _HALVINGS.entry())
            ]

        return Unit.from_logit(loops.repeat(_HALVINGS, step, [0]))

    return inverse


def latent(engine: Engine, family: PairFamily, uniforms: Array, parameters: HostArray) -> Array:
    """``(members, 2, n)`` columns whose ranks are those of a sample."""
    if family.sampler:
        return family.sampler.latent(engine, uniforms, parameters)
    return by_inversion(engine, family, uniforms, parameters)


def _sample(family: PairFamily, uniforms: Nodes, parameters: Nodes) -> Nodes:
    return [uniforms[0], inverse_given_first(family)(*map(Unit.of, uniforms), *parameters).value]


def by_inversion(
    engine: Engine, family: PairFamily, uniforms: Array, parameters: HostArray
) -> Array:
    """A ``(members, 2, n)`` sample, from as many uniforms."""
    parameters = np.broadcast_to(parameters, (uniforms.shape[0], len(family.parameters)))
    formula = traced(_sample, 2, parameters.shape[1], family)
    return engine.formula_values(formula, uniforms, parameters)


def _at_sample(family: PairFamily, terms: Nodes, parameters: Nodes) -> Nodes:
    u, level, weight = Unit(*terms[:2]), Unit(*terms[2:4]), terms[4]
    v = inverse_given_first(family)(u, level, *parameters)
    return [weight * (4 * family.cdf(u, v, *parameters) - 1), weight * (12 * u.value * v.value - 3)]


def kendall_tau(family: PairFamily, parameters: HostArray) -> HostArray:
    """Compute Kendall's τ at ``(..., p)`` parameters."""
    if family.kendall:
        return family.kendall.tau(parameters[..., 0])
    return tau_and_rho(family, parameters)[..., 0]


def tau_and_rho(family: PairFamily, parameters: HostArray) -> HostArray:
    """``(..., 2)``: Kendall's τ = 4 E C(U, V) - 1, and Spearman's ρ = 12 E UV - 3.

    The quadrature runs over u and the level of V given u, so that its nodes follow the mass.
    """
    flat, (points, weights) = parameters.reshape(-1, len(family.parameters)), square_rule()
    terms = np.array([[*points[0], *points[1], weights]])
    formula = traced(_at_sample, 5, flat.shape[1], family)
    means = cpu_engine().formula_sums(formula, terms, flat, np.zeros(len(flat), np.int64))
    return np.asarray(means.reshape(*parameters.shape[:-1], 2))
