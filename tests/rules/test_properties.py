"""What must hold for any data, however short, tied or extreme."""

import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import gpucop
from harness.catalog import FUNCTIONS, RANDOM_FIELDS, assert_same
from tests.rules.marks import each

pytestmark = pytest.mark.slow

SHAPES = st.tuples(st.integers(5, 20), st.just(3))
LEVELS = st.sampled_from([-0.0, 0.0, 1.0])
ANY_TABLE = arrays(float, SHAPES, elements=st.floats(allow_nan=False) | LEVELS, fill=st.nothing())
FINITE_TABLE = arrays(float, SHAPES, elements=st.integers(-30, 30) | LEVELS, fill=st.nothing())
seeded = settings(
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def numbers(function, x):
    """Degenerate data may warn. A t copula refuses columns with identical or mirrored ranks."""
    x = np.resize(x, (max(len(x), function.min_rows), 3))
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = function.numbers(x)
        except ValueError as error:
            if "identical or mirrored" not in str(error) and "singular" not in str(error):
                raise
            found = {}
    assert not [warning for warning in caught if "encountered in" in str(warning.message)]
    return found


@each(lambda function: function.of_ranks)
@seeded
@given(x=ANY_TABLE)
def test_only_the_order_within_a_column_counts_on_any_engine(function, x):
    codes = np.column_stack([np.unique(column, return_inverse=True)[1] for column in x.T])
    with gpucop.config_context(engine="portable"):
        expected = numbers(function, codes**3 + 2**60)
    assert_same(numbers(function, x), expected)


@each(lambda function: function.any_row_order)
@seeded
@given(x=FINITE_TABLE, data=st.data())
def test_the_order_of_the_rows_changes_nothing(function, x, data):
    order = data.draw(st.permutations(range(len(x))))
    assert_same(numbers(function, x[order]), numbers(function, x))


@each(lambda function: function.column_orders)
@seeded
@given(x=FINITE_TABLE)
def test_the_order_of_the_columns_changes_no_statistic(function, x):
    expected = numbers(function, x)
    # Permutations are drawn for a column's place.
    drawn = RANDOM_FIELDS - {"standard_error"}
    for order in function.column_orders:
        skipped = drawn | ({"statistic"} if "subset_statistics" in expected else set())
        assert_same(numbers(function, x[:, order]), expected, skipped)


SQUARE = [name for name in FUNCTIONS if name.startswith("pairwise") and "against y" not in name]


@pytest.mark.parametrize("name", [*SQUARE, "fit_t_copula"])
@seeded
@given(x=FINITE_TABLE)
def test_matrices_follow_the_order_of_the_columns(name, x):
    order = [2, 0, 1]
    # By the number of axes. A t fit's parameters are the three pairs' correlations, and then df.
    places = [(), [1, 2, 0, 3], np.ix_(order, order)]
    expected = {
        field: np.asarray(values)[places[np.ndim(values)]]
        for field, values in numbers(FUNCTIONS[name], x).items()
    }
    assert_same(numbers(FUNCTIONS[name], x[:, order]), expected)


@pytest.mark.parametrize("name", ["independence_test", "independence_test, ks", "rank_score_test"])
@seeded
@given(x=FINITE_TABLE)
def test_subsets_follow_the_order_of_the_columns(name, x):
    forwards, backwards = (
        numbers(FUNCTIONS[name], z)["subset_statistics"] for z in (x, x[:, ::-1])
    )
    np.testing.assert_allclose(
        backwards[[2, 1, 0, 3][: len(forwards)]], forwards, rtol=1e-9, atol=1e-12
    )


@each(lambda function: function.is_test)
@seeded
@given(x=FINITE_TABLE)
def test_pvalues_are_probabilities_and_positive_after_permutations(function, x):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function.call(np.resize(x, (max(len(x), function.min_rows), 3)))
    if any(str(warning.message).startswith("The test is undefined") for warning in caught):
        assert np.isnan(result.pvalue)
        return
    smallest = 0 if result.method in ("asymptotic", "calibrated on Gumbel samples") else 1 / 20
    for name in ("pvalue", "subset_pvalues", "adjusted_pvalues"):
        values = np.asarray(getattr(result, name, 1.0))
        values = values[np.triu_indices(3, 1)] if values.shape == (3, 3) else values
        assert ((smallest <= values) & (values <= 1)).all()
