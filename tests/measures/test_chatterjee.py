"""Chatterjee's ξ and its test, against SciPy and against all orders of the rows."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from benchmarks.grid_levels import TIES, pvalues
from tests.optional import optional
from tests.samples import said

pd = optional("pandas")
PATTERNS = {
    "no ties": [0, 1, 2, 3, 4, 5, 6],
    "zeros": [0, 0, 0, 0, 1, 2, 3],
    "three levels": [0, 0, 1, 1, 1, 2, 2],
    "mixed": [0, 1, 1, 2, 3, 3, 4],
}


def naive_xi(x, y):
    """The mean over all orders of the rows in which x ascends."""
    r, at_least, n = stats.rankdata(y, "max"), stats.rankdata(-y, "max"), len(x)
    groups = (itertools.permutations(np.flatnonzero(x == value)) for value in np.unique(x))
    orders = np.array([np.concatenate(parts) for parts in itertools.product(*groups)])
    jumps = np.abs(np.diff(r[orders])).sum(axis=1).mean()
    return 1 - n * jumps / (2 * (at_least * (n - at_least)).sum())


def test_it_equals_scipy_while_x_has_no_ties(backend, rng):
    x, y = rng.random((2, 3, 200))
    y[1], y[2] = np.floor(4 * y[1]), np.sin(9 * x[2])
    found = backend.call(gpucop.chatterjee_xi, x[..., None], y[..., None])
    assert_allclose(found, stats.chatterjeexi(x, y, axis=1).statistic, atol=1e-12)


def test_ties_in_x_give_the_mean_over_all_ways_to_break_them(backend, rng):
    pairs = [*itertools.product([*PATTERNS.values(), [0] * 7], PATTERNS.values())]
    x, y = rng.permuted(np.array(pairs, float), axis=2).swapaxes(0, 1)
    found = said(backend.call, gpucop.chatterjee_xi, x[..., None], y[..., None])[0]
    assert_allclose(found, [*map(naive_xi, x, y)], atol=1e-12)


@pytest.mark.filterwarnings("ignore:For .* fewer than 10 rows are expected", "ignore:It seems that")
@pytest.mark.parametrize("of_y", PATTERNS)
@pytest.mark.parametrize("of_x", PATTERNS)
def test_the_pvalue_has_the_three_moments_of_all_permutations(of_x, of_y):
    y = np.array([*itertools.permutations(PATTERNS[of_y])], float).T
    result = gpucop.pairwise(PATTERNS[of_x], "chatterjee", y=y)
    xi = result.statistic[0]
    expected = stats.pearson3(max(stats.skew(xi), 1e-3), 0, xi.std()).sf(xi)
    assert abs(xi.mean()) < 1e-12
    assert_allclose(result.pvalue[0], np.maximum(expected, 2 / 5040), 1e-6)


@pytest.mark.parametrize("ties", TIES)
def test_the_moments_keep_their_digits_on_long_data(rng, ties):
    n, runs = 20_000, 100
    x, y = TIES[ties](rng.random((n, runs))), TIES[ties](rng.random(n))
    found = gpucop.pairwise(x, "chatterjee", y=y, time_series=False).pvalue
    assert stats.kstest(found.ravel(), "uniform").pvalue > 0.001


@pytest.mark.parametrize(("of_x", "of_y"), [*itertools.product(TIES, repeat=2)])
@pytest.mark.filterwarnings("ignore:For .* fewer than 10 rows are expected")
def test_the_level_holds(of_x, of_y):
    assert 0.03 < np.mean(pvalues("chatterjee", of_x, of_y, 2000) <= 0.05) < 0.07


def test_it_finds_a_sine_and_phi_square_finds_a_weak_line():
    def power(measure, signal):
        return np.mean(pvalues(measure, "no ties", "no ties", 200, signal) <= 0.05)

    assert power("chatterjee", "a sine of four cycles") > power(
        "phi_square", "a sine of four cycles"
    )
    assert power("chatterjee", "a weak line") < power("phi_square", "a weak line") - 0.3


def test_a_table_is_screened_in_both_directions(rng):
    x = rng.random((300, 3))
    x[:, 2] = np.cos(20 * x[:, 0])
    result = gpucop.pairwise(x, gpucop.chatterjee_xi)
    assert_allclose(result.statistic[2, 0], gpucop.chatterjee_xi(x[:, 2], x[:, 0]))
    assert np.argwhere(result.adjusted_pvalues < 0.001).tolist() == [[0, 2]]
    assert_array_equal(result.pvalue_across_batch(), result.adjusted_pvalues)
    assert result.to_frame()[["first", "second"]].iloc[0].tolist() == [0, 2]
    assert len(result.to_frame()) == 6


def test_a_screen_against_one_response_names_its_strongest_features(rng, axes):
    x = pd.DataFrame(rng.random((200, 300))).add_prefix("gene ")
    y = pd.Series(np.sin(20 * x["gene 77"]), name="growth")
    drawn = gpucop.pairwise(x, "chatterjee", y=y).plot(axes)
    assert [label.get_text() for label in drawn.get_yticklabels()][:1] == ["gene 77"]
    assert len(drawn.patches) == 20
    assert drawn.get_xlabel() == "chatterjee with growth"


def test_what_does_not_hold_is_refused(rng):
    x, y = rng.random((2, 50))
    for function in (gpucop.bootstrap, gpucop.jackknife, gpucop.asymptotic):
        with pytest.raises(ValueError, match="The bootstrap is not valid for chatterjee_xi"):
            function(gpucop.chatterjee_xi, x, y)
    with pytest.raises(ValueError, match="no test for a time series"):
        gpucop.pairwise(x, "chatterjee", y=y, time_series=True)
    with pytest.raises(ValueError, match="x must be one variable"):
        gpucop.chatterjee_xi(np.c_[x, y], y)


@pytest.mark.parametrize("dtype", [str, "category"])
def test_class_labels_are_refused_with_a_warning_against_coding_them(rng, dtype):
    labels = pd.Series(rng.choice(["liver", "lung", "skin"], 50), dtype=dtype)
    with pytest.raises(TypeError, match=r"Do not code .* as integers.* k-sample test.*kruskal"):
        gpucop.pairwise(rng.random((50, 4)), y=labels)
