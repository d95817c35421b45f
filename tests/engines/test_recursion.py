"""The CPU's recursions, with leaves and tasks so small that short data take every path."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from gpucop._engines import costs
from gpucop._engines.cpu.pair_sums import equal_rows, recursion, splitting
from tests.backends import BACKENDS
from tests.engines import test_dominance, test_pair_sums, test_subset_sums
from tests.naive.phi_square import phi_square as naive_phi_square

TUNED = BACKENDS["tuned"]


@pytest.fixture(params=[1, 6], ids="leaves of {}".format)
def tiny(request, monkeypatch):
    monkeypatch.setattr(costs, "leaf_rows", lambda columns: request.param)
    monkeypatch.setattr(costs, "dominance_leaf_rows", lambda has_values: 3 * request.param)
    monkeypatch.setattr(costs, "is_expanded", lambda *_: True)
    monkeypatch.setattr(recursion, "_task_rows", lambda n, columns: np.full(columns + 1, 20))
    monkeypatch.setattr(recursion, "_WAVE_ROWS", 100)
    monkeypatch.setattr(equal_rows, "FEWEST_ROWS", 1)
    monkeypatch.setattr("gpucop._measures.evaluate.shortcuts", lambda: None)


@pytest.mark.parametrize("d", [1, 2, 3, 4, 7])
@pytest.mark.parametrize("n", [4, 25, 130])
def test_sums_over_pairs(tiny, rng, n, d):
    terms = test_pair_sums.random_terms(rng, n, d)
    test_pair_sums.check(TUNED, terms, 1e-12)
    found = TUNED.engine().earlier_row_sums(terms)
    assert_allclose(found, test_pair_sums.naive_earlier_sums(terms), rtol=1e-12)


@pytest.mark.parametrize(("limit", "value"), [("MOST_NODES", 6), ("_ENTRIES_PER_ROW", 6)])
def test_a_node_without_room_becomes_a_leaf(tiny, rng, monkeypatch, limit, value):
    monkeypatch.setattr(splitting, limit, value)
    test_pair_sums.check(TUNED, test_pair_sums.random_terms(rng, 130, 4), 1e-12)


@pytest.mark.parametrize("d", [3, 4, 6])
@pytest.mark.parametrize(("n", "m"), [(40, 40), (150, 33), (33, 150)])
def test_dominance_sums(tiny, rng, d, n, m):
    test_dominance.check(TUNED, rng, d, n, m)


@pytest.mark.parametrize("layout", ["all of four", "groups", "lags of a group"])
@pytest.mark.parametrize("length", [2, 17, 64])
def test_expanded_subsets(tiny, rng, length, layout):
    # A group cannot be shifted, so each of a subset's 3^size terms can outweigh their sum.
    tolerance = 1e-13 * (3**4 if layout == "lags of a group" else 1)
    test_subset_sums.check(TUNED, rng, length, *test_subset_sums.LAYOUTS[layout], tolerance)


DATA = {
    "plain": lambda u: u,
    "five levels": lambda u: np.floor(5 * u),
    "mostly zeros": lambda u: np.maximum(u, 0.85),
    "duplicate rows": lambda u: np.repeat(u[: len(u) // 4], 4, axis=0),
    "comonotone": lambda u: np.sort(u, axis=0),
    "countermonotone": lambda u: np.sort(u, axis=0) * [1, -1, 1, -1],
    "one tied column": lambda u: np.column_stack([u[:, 0] > 0.5, u[:, 1:]]),
}
FEW = {"n_resamples": 3, "rng": 0, "time_series": False}
CALLS = {
    "resamples": lambda x: gpucop.bootstrap(gpucop.phi_square, x, **FEW).replicates,
    "influence": lambda x: gpucop.asymptotic(gpucop.phi, x, time_series=False).standard_error,
    "known margins": lambda x: gpucop.phi_square(
        gpucop.pseudo_observations(x) ** 20, estimator="known_margins"
    ),
    "skewed weight": lambda x: (
        gpucop.weighted_independence_test(x, weight=lambda u: u**12, **FEW).null.replicates
    ),
    "subsets": lambda x: gpucop.independence_test(x, **FEW).subset_statistics,
    "groups": lambda x: gpucop.independence_test(x, groups=[[0, 1], [2, 3]], **FEW).null.replicates,
    "lags": lambda x: gpucop.serial_independence_test(x[:, 1], 2, n_resamples=3).subset_statistics,
    "vectors": lambda x: (
        gpucop.bootstrap(gpucop.vector_tau, x[:, ::2], x[:, 1::2], **FEW).replicates
    ),
    "copula": lambda x: gpucop.empirical_copula(x, gpucop.pseudo_observations(x)),
}


@pytest.mark.filterwarnings("ignore:.*(ties|tied|counts the rows)")
@pytest.mark.parametrize("kind", DATA)
@pytest.mark.parametrize("name", CALLS)
def test_equals_the_portable_engine(tiny, rng, name, kind):
    x = DATA[kind](rng.random((80, 4)))
    found = CALLS[name](x)
    with gpucop.config_context(engine="portable"):
        assert_allclose(found, CALLS[name](x), rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("kind", DATA)
def test_phi_square_equals_its_definition(tiny, rng, kind):
    x = DATA[kind](rng.random((40, 4)))
    assert_allclose(gpucop.phi_square(x), naive_phi_square(x), rtol=1e-10)


@pytest.mark.parametrize("name", CALLS)
def test_threads_change_nothing(tiny, rng, name):
    x, found = rng.random((120, 4)), []
    for threads in (1, 3):
        with gpucop.config_context(threads=threads):
            found.append(CALLS[name](x))
    assert_array_equal(*found)


@pytest.mark.filterwarnings("ignore:.*(ties|tied|counts the rows)")
@pytest.mark.parametrize("kind", ["plain", "mostly zeros", "comonotone"])
@pytest.mark.parametrize("name", ["resamples", "known margins", "subsets", "vectors"])
def test_long_data_equal_the_quadratic_kernels(rng, monkeypatch, name, kind):
    x = DATA[kind](rng.random((12_000, 4)))
    monkeypatch.setattr(costs, "is_expanded", lambda *_: True)
    found = CALLS[name](x)
    monkeypatch.setattr(costs, "is_expanded", lambda *_: False)
    monkeypatch.setattr(costs, "is_recursive", lambda *_: False)
    monkeypatch.setattr(costs, "dominance_leaf_rows", lambda _: 10**6)
    assert_allclose(found, CALLS[name](x), rtol=1e-8)


@pytest.mark.parametrize(("n", "d"), [(10**6, 3), (10**6, 5), (10**5, 20), (10**4, 1000)])
def test_no_task_keeps_ctrl_c_waiting(n, d):
    sizes = recursion._task_rows(n, d - 1)
    assert max(map(costs.recursion_work, sizes.tolist(), range(d))) <= recursion.LONGEST_TASK
