"""Tracing, exact derivatives, and the three replays of a formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from gpucop._core.arrays import to_host
from gpucop._engines import Formula, cpu_engine
from gpucop._engines.cuda.catalog import EVERY_OPERATION
from gpucop._engines.tracing import graph, loops
from gpucop._engines.tracing.derivatives import derivative, with_derivatives
from tests.optional import optional

mpmath = optional("mpmath")


def naive(x, y, rate):
    powers = [np.exp(rate * x), np.expm1(-x), np.log(y) / x, np.log1p(y)]
    others = [np.maximum(x, y) ** 0.5, np.floor(9 * y), np.sin(np.pi * x)]
    series = 1 + rate * 2 * x + rate**2 * (4 * x * x - 1)
    log_sum = np.log(sum(np.exp(y * rate**power) for power in range(3)))
    return np.stack([*powers, *others, series, log_sum], axis=1)


@pytest.mark.parametrize("n", [1, 15, 16, 17, 300, 8200])
def test_values_and_sums_at_any_number_of_rows(backend, rng, n):
    terms, rates = rng.uniform(0.01, 0.99, (3, 2, n)), rng.normal(size=(3, 1))
    engine, members = backend.engine(), np.array([2, 0, 2])
    with engine.active():
        values = engine.formula_values(EVERY_OPERATION, backend.array(terms), rates)
        sums = engine.formula_sums(EVERY_OPERATION, backend.array(terms), rates, members)
    assert_allclose(to_host(values), naive(terms[:, 0], terms[:, 1], rates), rtol=1e-13)
    expected = naive(terms[members, 0], terms[members, 1], rates).sum(axis=2)
    assert_allclose(to_host(sums), expected, rtol=1e-13)


def test_a_members_sums_depend_on_neither_its_batch_nor_the_threads(rng):
    terms, rates = rng.random((40, 2, 20_001)), rng.normal(size=(40, 1))
    with gpucop.config_context(threads=3):
        together = cpu_engine().formula_sums(EVERY_OPERATION, terms, rates)
    with gpucop.config_context(threads=1):
        alone = cpu_engine().formula_sums(EVERY_OPERATION, terms[7:8], rates[7:8])
    assert_array_equal(alone[0], together[7])


FUNCTIONS = ("exp", "expm1", "log", "log1p", "sinpi")
ELEMENTARY = Formula.trace(lambda x, _: [getattr(graph, f)(x[0]) for f in FUNCTIONS], 1, 0)


def on_vectors(name, x):
    found = cpu_engine().formula_values(ELEMENTARY, np.reshape(x, (1, 1, -1)), np.empty((1, 0)))
    return found[0, FUNCTIONS.index(name)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_vector_functions_are_within_three_units_of_the_last_place(rng, name):
    signs, everywhere = rng.choice([-1, 1], 1500), 2.0 ** rng.uniform(-1074, 1024, 1500)
    small = signs * 2.0 ** rng.uniform(-1074, 0, 1500)
    moderate = rng.uniform(-1, 1, 3000)
    x = {
        "exp": [small, 2 * moderate, rng.uniform(-746, 709.7, 1500), rng.uniform(-746, -708, 500)],
        "expm1": [small, 2 * moderate, rng.uniform(-50, 709.7, 1500), [709.78]],
        "log": [everywhere, 1 + moderate, 1 + signs * 2.0 ** rng.uniform(-53, -1, 1500), [5e-324]],
        "log1p": [everywhere, small, moderate, 2.0 ** rng.uniform(-53, 0, 1500) - 1],
        "sinpi": [np.abs(small), np.abs(moderate), 1 - 2.0 ** rng.uniform(-53, -1, 500)],
    }[name]
    x = np.concatenate(x)
    with mpmath.workdps(40):
        exact = np.array([float(getattr(mpmath, name)(mpmath.mpf(value))) for value in x.tolist()])
    assert (np.abs(on_vectors(name, x) - exact) <= 3 * np.spacing(np.abs(exact))).all()


@pytest.mark.parametrize("name", FUNCTIONS[:4])
def test_the_vector_functions_at_special_values(name):
    huge = np.finfo(float).max
    x = np.array(
        [np.nan, -np.nan, np.inf, -np.inf, 0, -0.0, -1, -2, 1, 709.79, -745.2, huge, -huge]
    )
    with np.errstate(all="ignore"):
        assert_allclose(on_vectors(name, x), getattr(np, name)(x), rtol=4e-16)


def awkward(module, x, a, b):
    top, low = module.maximum(a * x, b), module.minimum(a * x, b)
    return module.log1p(module.exp(low - top)) / a + module.sqrt(top) * module.log(
        -module.expm1(-b * a)
    )


def test_the_gradient_and_the_hessian_are_exact_also_where_a_maximum_ties(backend):
    formula = Formula.trace(lambda x, p: with_derivatives(awkward(graph, *x, *p), p), 1, 2)
    x, point, engine = np.array([0.3, 2.5]), (1.5, 0.9), backend.engine()
    with engine.active():
        found = to_host(
            engine.formula_values(formula, backend.array(x[None, None]), np.array([point]))
        )

    class exact:
        maximum, minimum = max, min
        exp, expm1, log, log1p, sqrt = (
            staticmethod(getattr(mpmath, f)) for f in ("exp", "expm1", "log", "log1p", "sqrt")
        )

    orders = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
    for column, own in zip(found[0].T, x.tolist(), strict=True):
        with mpmath.workdps(30):
            expected = [
                mpmath.diff(lambda a, b, x=own: awkward(exact, x, a, b), point, k) for k in orders
            ]
        assert_allclose(column, np.array(expected, float), rtol=1e-12)

    def log_sum_exp(x, _):
        top, low = graph.maximum(*x), graph.minimum(*x)
        return [derivative(top + graph.log1p(graph.exp(low - top)), term) for term in x]

    with engine.active():
        tied = engine.formula_values(
            Formula.trace(log_sum_exp, 2, 0), backend.array(np.ones((1, 2, 1))), np.empty((1, 0))
        )
    assert_allclose(to_host(tied), 0.5)


def test_loops_have_exact_derivatives_in_their_terms_and_through_their_tables(backend):
    """The series is exp(ax), and member 1 has a longer table than member 0."""

    def coefficients(orders, a):
        fit = np.polynomial.chebyshev.chebinterpolate
        lines = np.zeros((len(orders), len(a), 31))
        for line, order in enumerate(orders):
            for member, rate in enumerate(a):
                own = fit(lambda x, k=order, r=rate: x**k * np.exp(r * x), 20 if rate < 1 else 30)
                lines[line, member, : len(own)] = own
        return [*loops.of_second_kind(lines)]

    growth, powers = (
        loops.series_table("exp", coefficients, 30),
        loops.Table.constant("k", np.arange(3.0)),
    )

    def lines(terms, parameters):
        series = loops.series(growth, terms[0], 2 * parameters[0])
        # The inner loop runs inside the outer, and the sum is Σ exp(2akx).
        nested = loops.sum_over(powers, graph.exp(powers.entry() * graph.log(series)))
        inner = loops.series(growth, powers.entry() * terms[0] / 2, parameters[0])
        return [
            *with_derivatives(series, [*terms, *parameters]),
            nested,
            loops.sum_over(powers, inner),
        ]

    engine, x, a = backend.engine(), np.linspace(-1, 1, 19), np.array([[0.3], [1.5]])
    with engine.active():
        terms = backend.array(np.tile(x, (2, 1, 1)))
        found = to_host(engine.formula_values(Formula.trace(lines, 1, 1), terms, a))
    factors = np.broadcast_arrays(1, 2 * a, 2 * x, 4 * a * a, 2 + 4 * a * x, 4 * x * x)
    sums = [sum(np.exp(k * rate * a * x) for k in range(3)) for rate in (2, 0.5)]
    assert_allclose(found.swapaxes(0, 1), [*np.exp(2 * a * x) * factors, *sums], atol=1e-9)


def test_a_general_loop_refuses_to_be_differentiated():
    x, table = graph.symbol("x"), loops.Table.constant("ones", np.ones(2))
    with pytest.raises(TypeError, match="no derivative"):
        derivative(loops.repeat(table, lambda y: [y * x + table.entry()], [0]), x)


def test_the_part_without_a_parameter_is_split_off(rng):
    def function(x, p):
        logs = [graph.log(term) for term in x]
        return [graph.exp(p[0] * graph.maximum(*logs)), graph.where(logs[0] < -1, p[0], 2.0), x[1]]

    whole, engine = Formula.trace(function, 2, 1), cpu_engine()
    fixed, rest = whole.split()
    assert "log" not in {step.operation for step in rest.row_steps}
    terms, rates = rng.random((2, 2, 30)), rng.random((2, 1))
    found = engine.formula_values(rest, engine.formula_values(fixed, terms, rates[:, :0]), rates)
    assert_array_equal(found, engine.formula_values(whole, terms, rates))


def test_the_key_follows_the_graph():
    def key(function):
        return Formula.trace(lambda x, p: [function(*x, *p)], 2, 1).key

    functions = [
        lambda x, y, p: graph.log(x) + 2 * y,
        lambda x, y, p: graph.exp(x) + 2 * y,
        lambda x, y, p: graph.log(y) + 2 * x,
        lambda x, y, p: graph.log(x) + 3 * y,
        lambda x, y, p: graph.log(x) + p * y,
    ]
    assert len({*map(key, functions)}) == 5
    assert key(functions[0]) == key(lambda a, b, _: graph.log(a) + 2 * b)


def test_a_formula_cannot_branch_in_python():
    with pytest.raises(TypeError, match="Use where"):
        Formula.trace(lambda x, _: [x[0] if x[0] < 1 else 1.0], 1, 0)
