"""A record's formulas at arrays of points, on any engine, and the fallbacks for what it leaves out.

`parameters` are ``(p,)`` for all points, or ``(members, p)`` for points of shape ``(members, n)``.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, namespace_of
from gpucop._engines import Engine, Formula, cpu_engine
from gpucop.copulas._numerics import LARGEST_EXPONENT, Unit, smoothed_rule
from gpucop.copulas._pairs.record import PairFamily, Probability, Real, swapped

_BISECTIONS = 60
_NODES, _WEIGHTS = smoothed_rule(48)


@functools.cache
def _traced(formula: Callable[..., Any], n_parameters: int) -> Formula:
    def outputs(terms: Sequence[Array], parameters: Sequence[Array]) -> Sequence[Array]:
        found = formula(Unit(*terms[:2]), Unit(*terms[2:]), *parameters)
        return found if isinstance(found, Unit) else [found]

    return Formula.trace(outputs, 4, n_parameters)


def at_points(
    engine: Engine, formula: Formula, lines: Sequence[Array], parameters: HostArray
) -> list[Array]:
    """Each output of a formula, in the shape to which its `lines` of terms broadcast."""
    xp, parameters = engine.xp, np.atleast_2d(parameters)
    shape = np.broadcast_shapes(*(line.shape for line in lines))
    flat = [xp.reshape(xp.broadcast_to(line, shape), (len(parameters), -1)) for line in lines]
    values = engine.formula_values(formula, xp.stack(flat, axis=1), parameters)
    return [xp.reshape(values[:, output, :], shape) for output in range(len(formula.outputs))]


def real(engine: Engine, formula: Real, u: Unit, v: Unit, parameters: HostArray) -> Array:
    return at_points(engine, _traced(formula, parameters.shape[-1]), [*u, *v], parameters)[0]


def probability(
    engine: Engine, formula: Probability, u: Unit, v: Unit, parameters: HostArray
) -> Unit:
    return Unit(*at_points(engine, _traced(formula, parameters.shape[-1]), [*u, *v], parameters))


def inverse_given_first(
    engine: Engine, family: PairFamily, u: Unit, level: Unit, parameters: HostArray
) -> Unit:
    if family.inverse_given_first:
        return probability(engine, family.inverse_given_first, u, level, parameters)
    return _by_bisection(engine, _bisection_step(family, True), u, level, parameters)


def inverse_given_second(
    engine: Engine, family: PairFamily, level: Unit, v: Unit, parameters: HostArray
) -> Unit:
    if family.inverse_given_second:
        return probability(engine, family.inverse_given_second, level, v, parameters)
    return _by_bisection(engine, _bisection_step(family, False), v, level, parameters)


@functools.cache
def _bisection_step(family: PairFamily, is_first_given: bool) -> Formula:
    """Move a logit towards the root by the last parameter. The smaller tail decides which way."""
    h = family.given_first if is_first_given else swapped(family.given_second)

    def outputs(terms: Sequence[Array], parameters: Sequence[Array]) -> list[Array]:
        given, level, logit = Unit(*terms[:2]), Unit(*terms[2:4]), terms[4]
        found, xp = h(given, Unit.from_logit(logit), *parameters[:-1]), namespace_of(logit)
        lack = xp.where(
            level.value < 0.5, level.value - found.value, found.complement - level.complement
        )
        return [xp.where(lack > 0, logit + parameters[-1], logit - parameters[-1])]

    return Formula.trace(outputs, 5, len(family.parameters) + 1)


def _by_bisection(
    engine: Engine, step: Formula, given: Unit, level: Unit, parameters: HostArray
) -> Unit:
    logit, parameters = engine.xp.zeros_like(level.value), np.atleast_2d(parameters)
    for length in LARGEST_EXPONENT / 2.0 ** np.arange(1, _BISECTIONS + 1):
        with_length = np.column_stack([parameters, np.full(len(parameters), length)])
        (logit,) = at_points(engine, step, [*given, *level, logit], with_length)
    return Unit.from_logit(logit)


def latent(engine: Engine, family: PairFamily, uniforms: Array, parameters: HostArray) -> Array:
    """``(members, 2, n)`` columns whose ranks are those of a sample."""
    if family.sampler:
        return family.sampler.latent(engine, uniforms, parameters)
    return by_inversion(engine, family, uniforms, parameters)


def by_inversion(
    engine: Engine, family: PairFamily, uniforms: Array, parameters: HostArray
) -> Array:
    """A ``(members, 2, n)`` sample, from as many uniforms."""
    u, level = Unit.of(uniforms[:, 0, :]), Unit.of(uniforms[:, 1, :])
    v = inverse_given_first(engine, family, u, level, parameters)
    return engine.xp.stack([u.value, v.value], axis=1)


def kendall_tau(family: PairFamily, parameters: HostArray) -> HostArray:
    """From ``(..., p)`` parameters."""
    if family.kendall:
        return family.kendall.tau(parameters[..., 0])
    return np.asarray(np.apply_along_axis(_integrated_tau, -1, parameters, family))


def _integrated_tau(parameters: HostArray, family: PairFamily) -> float:
    """Over u and the level of V given u, so that the nodes follow the mass: τ = 4 E C(U, V) - 1."""
    u, level = Unit.of(_NODES[:, None]), Unit.of(_NODES[None, :])
    v = inverse_given_first(cpu_engine(), family, u, level, parameters)
    return float(4 * _WEIGHTS @ real(cpu_engine(), family.cdf, u, v, parameters) @ _WEIGHTS - 1)
