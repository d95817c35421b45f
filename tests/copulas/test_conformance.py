"""Every record in the registry, in every rotation and on every engine.

The reference is the copula as printed, and all else is its derivative by mpmath.
Only an elliptical copula, which has no closed form, has its density and h-function printed too.
"""

import functools
import itertools
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from gpucop._core.arrays import to_host
from gpucop._engines import Formula, derivative, with_derivatives
from gpucop._fitting.archimedean import ArchimedeanFamily
from gpucop._fitting.families import FAMILIES, UPRIGHT
from gpucop._fitting.space import Space
from gpucop.copulas._archimedean import columns
from gpucop.copulas._elliptical.pair import ETA
from gpucop.copulas._numerics import Unit
from gpucop.copulas._pairs import evaluation
from gpucop.copulas._pairs.rotation import reflected
from tests.fitting.toy import TOY
from tests.naive import copulas as naive
from tests.optional import optional

mpmath = optional("mpmath")


# Each family is taken with three columns, so that an Archimedean one shows its generator.
FITTED = {
    family.record.name: family
    for family in (FAMILIES[name](10, 3) for name in UPRIGHT)
    if family.n_parameters
}
RECORDS = {name: family.record for name, family in FITTED.items()}
FOR_PAIRS = {name for name, family in FITTED.items() if family.is_for_pairs}
NAMES = [pytest.param(name, marks=[pytest.mark.slow] * (name in FOR_PAIRS)) for name in RECORDS]
ELLIPTICAL = {name for name, family in FITTED.items() if family.has_matrix}
GENERATORS = {
    name: own._generator for name, own in FITTED.items() if isinstance(own, ArchimedeanFamily)
}
# Each is exact in floating point, and so is its complement.
LEVELS = (2.0**-40, 2.0**-10, 0.3125, 0.75, 1 - 2.0**-40)
U, V = np.array([*itertools.product(LEVELS, LEVELS)]).T
ROTATIONS = [(False, False), (True, False), (False, True), (True, True)]
DIGITS = 400
IS_CI = "CI" in os.environ


def on_a_ray(record, direction, tau):
    """The parameters with this τ, if any, on a line from the lowest ones of the search."""
    space = Space(record.parameters)
    low, high = space.points(space.limits)

    def at(share):
        return space.parameters(low + np.minimum(share * direction, 1) * (high - low))

    def excess(share):
        return evaluation.kendall_tau(record, at(share)) - tau

    if excess(1e-9) < 0:
        share = optimize.brentq(excess, 1e-9, 1 / direction.min(), rtol=1e-6, xtol=1e-12)
        return tuple(at(share).tolist())
    return None


@functools.cache
def corners(record):
    """From next to independence to τ = 0.95, on both sides where the family has them.

    A further parameter is at its lower limit, beside that, or in the middle of its search.
    """
    if record.kendall is None:
        # All parameters grow alike, or one of them three times as fast as the others.
        p = len(record.parameters)
        rays = [(np.ones(p), tau) for tau in (-0.95, 1e-6, 0.4, 0.95)]
        rays += [(direction, 0.95) for direction in (1 + 2 * np.eye(p)) / 3 if p > 1]
        return [*filter(None, (on_a_ray(record, *ray) for ray in rays))]
    first, space = record.parameters[0], Space(record.parameters)
    values = record.kendall.theta(np.array([-0.95, -0.4, -1e-7, 1e-7, 0.4, 0.95]))
    lowest, middle = space.limits[0, 1:], space.middle()[1:]
    others = itertools.cycle(lowest + share * (middle - lowest) for share in (0, 0.01, 1))
    values = values[values > first.limits[0]].repeat(len(record.parameters))
    return [(float(value), *next(others).tolist()) for value in values]


@functools.cache
def usual(record):
    if record.kendall is None:
        return np.array(on_a_ray(record, np.ones(len(record.parameters)), 0.4))
    others = Space(record.parameters).middle()[1:] / 4
    return np.array([record.kendall.theta(np.array(0.4)), *others])


def printed(name, rotation, parameters, u, v):
    first, second = rotation
    corner = naive.formula(
        name, parameters[0], [1 - u if first else u, 1 - v if second else v], *parameters[1:]
    )
    return {(0, 0): corner, (1, 0): v - corner, (0, 1): u - corner}.get(
        rotation, u + v - 1 + corner
    )


@functools.cache
def elliptical_reference(rho, *eta):
    with mpmath.workdps(25):
        lines = [
            naive.elliptical_pair(*map(mpmath.mpf, (*at, rho, *eta)))
            for at in zip(U, V, strict=True)
        ]
    return np.array(lines, float).T


@functools.cache
def reference(name, rotation, theta, *others):
    """For each point: C, log c, and each h-function with its complement."""
    if name in ELLIPTICAL:
        return elliptical_reference(-theta if sum(rotation) == 1 else theta, *others)
    copula, lines = (
        functools.partial(printed, name, rotation, [*map(mpmath.mpf, (theta, *others))]),
        [],
    )
    with mpmath.workdps(DIGITS):
        step = mpmath.mpf(10) ** -40
        for u, v in zip(map(mpmath.mpf, U), map(mpmath.mpf, V), strict=True):
            a, b, c, d = (copula(u + i, v + j) for i in (-step, step) for j in (-step, step))
            density = (a - b - c + d) / (2 * step) ** 2
            first, second = (c + d - a - b) / (4 * step), (b + d - a - c) / (4 * step)
            log_density = mpmath.log(density) if density > 1e-250 else mpmath.nan
            lines.append([copula(u, v), log_density, first, 1 - first, second, 1 - second])
    return np.array(lines, float).T


def rotations_for(backend, name):
    """Rotation depends on neither the engine nor the formulas, so some of them stand for all."""
    is_tried = backend.name == "portable" and (name not in FOR_PAIRS or name == "Tawn")
    return ROTATIONS if is_tried else ROTATIONS[:1]


@pytest.fixture(autouse=True)
def _within_the_time_of_ci(request):
    """The families for pairs alone leave out the slowest cases, which the others try.

    Array code is the same under every array library, and the emulator compiles each kernel anew.
    """
    given = getattr(getattr(request.node, "callspec", None), "params", {})
    if "backend" not in given or given.get("name") not in FOR_PAIRS:
        return
    name, is_of_values = request.getfixturevalue("backend").name, "digits" in request.node.name
    if name in ("strict", "cupy-portable") or (name == "cuda" and not is_of_values and IS_CI):
        pytest.skip("the families for any number of columns try this")


def on(backend, values):
    return Unit.of(backend.array(values))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_formulas_keep_their_digits_at_the_corners(backend, name):
    engine, u, v = backend.engine(), on(backend, U), on(backend, V)
    rotations = rotations_for(backend, name)
    for rotation, corner in itertools.product(rotations, corners(RECORDS[name])):
        record, at = reflected(RECORDS[name], *rotation), np.array(corner)
        cdf, log_density, *levels = reference(name, rotation, *corner)
        with engine.active():
            found = [evaluation.real(engine, f, u, v, at) for f in (record.cdf, record.log_density)]
            for h in (record.given_first, record.given_second):
                found += evaluation.probability(engine, h, u, v, at)
        found = np.array([*map(to_host, found)])
        # A rotation subtracts from 1, and an elliptical copula from the smaller coordinate.
        rounding = 1e-15 * any(rotation) + 1e-13 * (name in ELLIPTICAL) * np.minimum(U, V)
        assert (np.abs(found[0] - cdf) <= 1e-11 * cdf + rounding).all()
        is_known = ~np.isnan(log_density)
        assert_allclose(found[1, is_known], log_density[is_known], rtol=1e-11, atol=1e-11)
        assert (found[1, ~is_known] < np.log(1e-249)).all()
        assert_allclose(found[2:], levels, rtol=1e-10, atol=1e-250)


@pytest.mark.parametrize("name", NAMES)
def test_the_inverses_give_back_a_point_and_its_complement(backend, name):
    engine, u, v = backend.engine(), on(backend, U), on(backend, V)
    rotations = rotations_for(backend, name)
    for rotation, corner in itertools.product(rotations, corners(RECORDS[name])):
        record, at = reflected(RECORDS[name], *rotation), np.array(corner)
        assert_round_trips(engine, record, u, v, at, 1e-250, name in ("t", "Tawn"))


def assert_round_trips(engine, record, u, v, at, smallest_level, can_be_flat=False):
    with engine.active():
        of_v = evaluation.probability(engine, record.given_first, u, v, at)
        of_u = evaluation.probability(engine, record.given_second, u, v, at)
        density = np.exp(to_host(evaluation.real(engine, record.log_density, u, v, at)))
        first, second = evaluation.inverse_given_first, evaluation.inverse_given_second
        trips = [
            (of_v, v, evaluation.probability(engine, first(record), u, of_v, at)),
            (of_u, u, evaluation.probability(engine, second(record), of_u, v, at)),
        ]
    for trip in trips:
        level, point, found = (np.array([*map(to_host, unit)]) for unit in trip)
        is_kept = level.min(axis=0) > smallest_level
        # Some h-functions are constant to all digits over a range, which no inverse can undo.
        if can_be_flat:
            is_kept &= density * point.min(axis=0) > 1e-4 * level.min(axis=0)
        assert is_kept.sum() >= 5
        assert_allclose(found[:, is_kept], point[:, is_kept], rtol=1e-9)


def test_bisection_inverts_a_record_that_has_no_inverse(backend, rng):
    u, v = (on(backend, rng.uniform(0.01, 0.99, 40)) for _ in range(2))
    assert_round_trips(
        backend.engine(), reflected(TOY, True, False), u, v, np.array([3, 0.6]), 1e-4
    )


@pytest.mark.parametrize("name", NAMES)
def test_the_derivatives_of_the_log_density_hold_where_u_equals_v_too(backend, name):
    record, engine, points = RECORDS[name], backend.engine(), [[0.25, 0.25], [0.125, 0.625]]

    def lines(terms, parameters):
        value = record.log_density(*map(Unit.of, terms), *parameters)
        return with_derivatives(value, [*parameters, terms[0]])

    at, formula = usual(record), Formula.trace(lines, 2, len(record.parameters))
    with engine.active():
        terms = backend.array(np.transpose(points)[None])
        found = to_host(engine.formula_values(formula, terms, at[None]))
    expected = [log_density_with_derivatives(name, *at.tolist(), *point) for point in points]
    assert_allclose(
        found[0].T, expected, rtol=1e-11, atol=1e-8 if ETA in record.parameters else 1e-12
    )


@functools.cache
def log_density_with_derivatives(name, *inputs):
    """In the parameters and in u. The last two `inputs` are u and v."""

    def log_density(*inputs):
        *parameters, u, v = inputs
        if name in ELLIPTICAL:
            return naive.elliptical_log_density(u, v, *parameters)
        copula = functools.partial(printed, name, ROTATIONS[0], parameters)
        return mpmath.log(mpmath.diff(copula, (u, v), (1, 1)))

    steps = np.eye(len(inputs), dtype=int)[:-1]
    orders = [0 * steps[0], *steps, *map(sum, itertools.combinations_with_replacement(steps, 2))]
    with mpmath.workdps(25):
        at = [*map(mpmath.mpf, inputs)]
        return [float(mpmath.diff(log_density, at, order.tolist())) for order in orders]


@pytest.mark.parametrize("name", NAMES)
def test_the_copula_the_h_functions_and_the_density_are_each_others_slopes(backend, name):
    record, engine = RECORDS[name], backend.engine()

    def lines(terms, parameters):
        at = (*map(Unit.of, terms), *parameters)
        first, second = record.given_first(*at).value, record.given_second(*at).value
        slopes = [derivative(record.cdf(*at), term) for term in terms]
        return [*slopes, first, second, derivative(first, terms[1]), record.log_density(*at)]

    points = np.array([[[0.25, 0.5, 0.01, 0.9, 0.5], [0.25, 0.7, 0.4, 0.5, 0.5]]])
    with engine.active():
        formula = Formula.trace(lines, 2, len(record.parameters))
        (found,) = to_host(
            engine.formula_values(formula, backend.array(points), usual(record)[None])
        )
    # A quadrature from a Fréchet bound has that bound's kink where u = v.
    apart = slice(1, -1) if (name in ELLIPTICAL) else slice(None)
    assert_allclose(found[:2, apart], found[2:4, apart], rtol=1e-10)
    assert_allclose(np.log(found[4]), found[5], atol=1e-11)


@pytest.mark.parametrize("name", [name for name in RECORDS if RECORDS[name].kendall])
def test_kendalls_map_agrees_with_the_formulas(name):
    record = RECORDS[name]
    theta = usual(record)[:1]
    assert_allclose(evaluation.tau_and_rho(record, usual(record))[0], 0.4, atol=1e-6)
    change = record.kendall.tau(theta + 1e-5) - record.kendall.tau(theta - 1e-5)
    assert_allclose(record.kendall.slope(theta), change / 2e-5, rtol=1e-8)


@pytest.mark.parametrize("name", RECORDS)
def test_each_scale_of_a_search_has_its_inverse_and_its_slope(name):
    space = Space(RECORDS[name].parameters)
    low, high = space.points(space.limits)
    points = low + np.array([[0.02], [0.3], [0.7]]) * (high - low)
    assert_allclose(space.points(space.parameters(points)), points, rtol=1e-7)
    change = space.parameters(points + 1e-3) - space.parameters(points - 1e-3)
    assert_allclose(space.slopes(points), change / 2e-3, rtol=1e-3)


@pytest.mark.parametrize("name", GENERATORS)
def test_a_generator_gives_its_familys_pairs_at_the_corners(backend, name):
    record, engine = GENERATORS[name], backend.engine()
    u = on(backend, np.array([[U, V]]))
    for (theta,) in corners(RECORDS[name]):
        if theta >= record.lowest_theta(3):
            cdf, log_density, *levels = reference(name, ROTATIONS[0], theta)[:4]
            with engine.active():
                at = engine, record, u, np.array([[theta]])
                found = [columns.cdf(*at), columns.log_density(*at), *columns.later_levels(*at)]
            found = np.array([to_host(part).ravel() for part in found])
            is_known = ~np.isnan(log_density)
            assert_allclose(found[0], cdf, rtol=1e-11)
            assert_allclose(found[1, is_known], log_density[is_known], rtol=1e-11, atol=1e-11)
            # Next to independence, a level near 1 can be the difference of two far larger terms.
            is_weak = abs(record.pair.kendall.tau(np.array(theta))) < 1e-6
            assert_allclose(found[2:], levels, rtol=1e-9, atol=1e-14 if is_weak else 1e-250)


@pytest.mark.slow
@pytest.mark.parametrize("name", GENERATORS)
def test_the_slopes_of_four_columns_are_exact(backend, name):
    engine, point, (theta,) = backend.engine(), [0.25, 0.25, 0.875, 0.5], usual(RECORDS[name])
    with engine.active():
        u = backend.array(np.reshape(point, (1, 4, 1)))
        slopes = columns.Slopes(engine, GENERATORS[name], u, np.array([[theta]]), in_u=True)
        found = [to_host(part).ravel() for part in (slopes.of_cdf()[1], *slopes.of_log_density())]

    def derivative_of(*orders):
        return mpmath.diff(lambda t, *u: naive.formula(name, t, u), [theta, *point], orders)

    with mpmath.workdps(20):
        density = derivative_of(0, 1, 1, 1, 1)
        raised = np.eye(5, dtype=int) + np.array([0, 1, 1, 1, 1])
        expected = [derivative_of(*orders) / density for orders in raised.tolist()]
        expected = [derivative_of(1, 0, 0, 0, 0), *expected]
    assert_allclose(np.concatenate(found), np.array(expected, float), rtol=1e-11)
