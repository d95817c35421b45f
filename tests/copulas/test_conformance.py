"""Every record of a pair, in every rotation and on every engine, against mpmath.

The reference is the copula as printed. All else is a derivative of it, in hundreds of digits.
"""

import functools
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gpucop._core.arrays import to_host
from gpucop._engines import Formula, with_derivatives
from gpucop._fitting.families import FAMILIES
from gpucop._fitting.pair import PairFitting
from gpucop.copulas._numerics import Unit
from gpucop.copulas._pairs import evaluation
from gpucop.copulas._pairs.rotation import reflected
from tests.fitting.toy import TOY
from tests.naive import copulas as naive
from tests.optional import optional

mpmath = optional("mpmath")

FITTED = [make(10, 2) for make in FAMILIES.values()]
RECORDS = {own._record.name: own._record for own in FITTED if isinstance(own, PairFitting)}
# Each is exact in floating point, and so is its complement.
LEVELS = (2.0**-40, 2.0**-10, 0.3125, 0.75, 1 - 2.0**-40)
U, V = np.array([*itertools.product(LEVELS, LEVELS)]).T
ROTATIONS = [(False, False), (True, False), (False, True), (True, True)]
DIGITS = 400


def thetas(record):
    """From next to independence to τ = 0.95, on both sides where the family has them."""
    (parameter,) = record.parameters
    values = record.kendall.theta(np.array([-0.95, -0.4, -1e-7, 1e-7, 0.4, 0.95]))
    return values[values > parameter.limits[0]].tolist()


def printed(name, rotation, theta, u, v):
    first, second = rotation
    corner = naive.formula(name, theta, [1 - u if first else u, 1 - v if second else v])
    return {(0, 0): corner, (1, 0): v - corner, (0, 1): u - corner}.get(
        rotation, u + v - 1 + corner
    )


@functools.cache
def reference(name, rotation, theta):
    """For each point: C, log c, and each h-function with its complement."""
    copula, lines = functools.partial(printed, name, rotation, mpmath.mpf(theta)), []
    with mpmath.workdps(DIGITS):
        step = mpmath.mpf(10) ** -40
        for u, v in zip(map(mpmath.mpf, U), map(mpmath.mpf, V), strict=True):
            a, b, c, d = (copula(u + i, v + j) for i in (-step, step) for j in (-step, step))
            density = (a - b - c + d) / (2 * step) ** 2
            first, second = (c + d - a - b) / (4 * step), (b + d - a - c) / (4 * step)
            log_density = mpmath.log(density) if density > 1e-250 else mpmath.nan
            lines.append([copula(u, v), log_density, first, 1 - first, second, 1 - second])
    return np.array(lines, float).T


def on(backend, values):
    return Unit.of(backend.array(values))


@pytest.mark.parametrize("name", RECORDS)
def test_formulas_keep_their_digits_at_the_corners(backend, name):
    engine, u, v = backend.engine(), on(backend, U), on(backend, V)
    # Rotation does not depend on the engine, so the portable one stands for all.
    rotations = ROTATIONS if backend.name == "portable" else ROTATIONS[:1]
    for rotation, theta in itertools.product(rotations, thetas(RECORDS[name])):
        record, at = reflected(RECORDS[name], *rotation), np.array([theta])
        cdf, log_density, *levels = reference(name, rotation, theta)
        with engine.active():
            found = [evaluation.real(engine, f, u, v, at) for f in (record.cdf, record.log_density)]
            for h in (record.given_first, record.given_second):
                found += evaluation.probability(engine, h, u, v, at)
        found = np.array([*map(to_host, found)])
        assert_allclose(found[0], cdf, rtol=1e-11, atol=1e-15 * any(rotation))
        is_known = ~np.isnan(log_density)
        assert_allclose(found[1, is_known], log_density[is_known], rtol=1e-11, atol=1e-11)
        assert (found[1, ~is_known] < np.log(1e-249)).all()
        assert_allclose(found[2:], levels, rtol=1e-10, atol=1e-250)


@pytest.mark.parametrize("name", RECORDS)
def test_the_inverses_give_back_a_point_and_its_complement(backend, name):
    engine, u, v = backend.engine(), on(backend, U), on(backend, V)
    rotations = ROTATIONS if backend.name == "portable" else ROTATIONS[:1]
    for rotation, theta in itertools.product(rotations, thetas(RECORDS[name])):
        record, at = reflected(RECORDS[name], *rotation), np.array([theta])
        assert_round_trips(engine, record, u, v, at, 1e-250)


def assert_round_trips(engine, record, u, v, at, smallest_level):
    with engine.active():
        of_v = evaluation.probability(engine, record.given_first, u, v, at)
        of_u = evaluation.probability(engine, record.given_second, u, v, at)
        trips = [
            (of_v, v, evaluation.inverse_given_first(engine, record, u, of_v, at)),
            (of_u, u, evaluation.inverse_given_second(engine, record, of_u, v, at)),
        ]
    for trip in trips:
        level, point, found = (np.array([*map(to_host, unit)]) for unit in trip)
        is_kept = level.min(axis=0) > smallest_level
        assert is_kept.sum() >= 5
        assert_allclose(found[:, is_kept], point[:, is_kept], rtol=1e-9)


def test_bisection_inverts_a_record_that_has_no_inverse(backend, rng):
    u, v = (on(backend, rng.uniform(0.01, 0.99, 40)) for _ in range(2))
    assert_round_trips(
        backend.engine(), reflected(TOY, True, False), u, v, np.array([3, 0.6]), 1e-4
    )


@pytest.mark.parametrize("name", RECORDS)
def test_the_derivatives_of_the_log_density_hold_where_u_equals_v_too(backend, name):
    record, engine, points = RECORDS[name], backend.engine(), [[0.25, 0.25], [0.125, 0.625]]

    def lines(terms, theta):
        return with_derivatives(
            record.log_density(*map(Unit.of, terms), *theta), [*theta, terms[0]]
        )

    theta = float(record.kendall.theta(np.array(0.4)))
    with engine.active():
        terms = backend.array(np.transpose(points)[None])
        found = to_host(
            engine.formula_values(Formula.trace(lines, 2, 1), terms, np.array([[theta]]))
        )

    def log_density(theta, u, v):
        return mpmath.log(mpmath.diff(lambda *at: naive.formula(name, theta, at), (u, v), (1, 1)))

    orders = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (2, 0, 0), (1, 1, 0), (0, 2, 0)]
    with mpmath.workdps(40):
        expected = [[mpmath.diff(log_density, (theta, *at), k) for at in points] for k in orders]
    assert_allclose(found[0], np.array(expected, float), rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("name", RECORDS)
def test_kendalls_map_agrees_with_the_formulas(name):
    record = RECORDS[name]
    theta = record.kendall.theta(np.array([0.4]))
    assert_allclose(evaluation._integrated_tau(theta, record), 0.4, atol=1e-6)
    change = record.kendall.tau(theta + 1e-5) - record.kendall.tau(theta - 1e-5)
    assert_allclose(record.kendall.slope(theta), change / 2e-5, rtol=1e-8)
