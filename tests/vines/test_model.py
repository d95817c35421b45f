"""`copulas.Vine`, against the recursion that defines it."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from benchmarks.random_vines import random_trees, random_vine
from gpucop import copulas
from gpucop._core.arrays import to_host
from gpucop.copulas import Clayton, DVine, Gaussian, Vine
from tests.naive import vines as naive
from tests.optional import optional
from tests.vines.models import FIVE, FLOOD, relabelled

pd = optional("pandas")
PAIR = Clayton(2)


def gaussian_vine(matrix, seed):
    """Any regular vine of the partial correlations is the Gaussian copula of the matrix."""
    edges = []
    for a, b, given in random_trees(np.random.default_rng(seed), len(matrix), len(matrix) - 1):
        inverse = np.linalg.inv(matrix[np.ix_([a, b, *given], [a, b, *given])])
        partial = -inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1])
        edges.append((a, b, given, Gaussian(partial)))
    return Vine(edges)


@pytest.fixture
def matrix(rng):
    return np.corrcoef(rng.normal(size=(5, 12)))


def test_every_engine_follows_the_definition(backend):
    vine, u = relabelled(FLOOD, range(3)), FLOOD.sample(40, rng=0)
    on_engine, levels = backend.array(u), naive.rosenblatt(vine.edges, u, vine.order)
    assert_allclose(to_host(vine.logpdf(on_engine)), naive.logpdf(vine.edges, u), atol=1e-10)
    assert_allclose(to_host(vine.rosenblatt(on_engine)), levels, atol=1e-12)
    assert_allclose(to_host(vine.inverse_rosenblatt(backend.array(levels))), u, atol=1e-10)
    with gpucop.config_context(backend="numpy", engine="tuned"):
        assert_allclose(u, vine.sample(40, rng=0), atol=1e-10)


def test_pairs_without_a_record_can_be_edges(rng):
    mixture = copulas.Mixture([copulas.Rotated(Clayton(3), 90), copulas.Frank(2)], [0.4, 0.6])
    vine = Vine([(1, 0, [], mixture), (1, 2, [], PAIR), (2, 0, [1], mixture)])
    u = rng.uniform(0.02, 0.98, (30, 3))
    assert_allclose(vine.logpdf(u), naive.logpdf(vine.edges, u), atol=1e-10)
    assert_allclose(vine.inverse_rosenblatt(vine.rosenblatt(u)), u, atol=1e-8)


def test_a_vine_of_partial_correlations_is_a_gaussian_copula(rng, matrix):
    vine, exact = gaussian_vine(matrix, 1), Gaussian(matrix)
    u, order = rng.uniform(0.1, 0.95, (8, 5)), vine.order
    assert_allclose(vine.logpdf(u), exact.logpdf(u), atol=1e-9)
    assert_allclose(vine.rosenblatt(u), exact.rosenblatt(u, order), atol=1e-10)
    assert_allclose(vine.inverse_rosenblatt(u), exact.inverse_rosenblatt(u, order), atol=1e-10)
    # The docstring promises about 0.002 for what quasi-Monte Carlo finds.
    assert_allclose(vine.cdf(u), exact.cdf(u), atol=0.002)
    assert_allclose(vine.sf(u), exact.sf(u), atol=0.002)
    assert_allclose(vine.kendall_tau, exact.kendall_tau, atol=0.002)
    assert_allclose(vine.spearman_rho, exact.spearman_rho, atol=0.002)


def test_a_rare_event_is_right_to_a_percent_or_warns():
    small, large = (np.where(np.eye(d), 1, 0.4) for d in (4, 20))
    assert_allclose(gaussian_vine(small, 1).sf([0.999] * 4), Gaussian(small).sf([0.999] * 4), 0.01)
    with pytest.warns(RuntimeWarning, match=r"At 1 point, .* error of up to about \d+%"):
        gaussian_vine(large, 1).sf([0.999] * 20)


@pytest.mark.parametrize("n_trees", [1, 2, 4])
def test_samples_become_independent_uniforms_under_the_naive_transform(n_trees):
    vine, n = random_vine(3, 5, n_trees), 5000
    levels = naive.rosenblatt(vine.edges, vine.sample(n, rng=0), vine.order)
    assert min(stats.kstest(levels, "uniform").pvalue) > 0.001
    assert np.abs(np.corrcoef(levels.T) - np.eye(5)).max() < 4 / n**0.5


def test_an_order_is_served_exactly_if_each_variable_extends_the_vine(rng):
    vine, u = random_vine(2, 4), rng.uniform(0.05, 0.95, (5, 4))
    sets = [{a, b, *given} for a, b, given, _ in vine.edges]
    for order in itertools.permutations(range(4)):
        if all({*order[:count]} in sets for count in (2, 3)):
            expected = naive.rosenblatt(vine.edges, u, order)
            assert_allclose(vine.rosenblatt(u, order), expected, atol=1e-11)
        else:
            with pytest.raises(ValueError, match=r"fit_vine\(first=\.\.\.\)"):
                vine.rosenblatt(u, order)


def test_a_d_vine_is_the_vine_of_its_edges():
    short = DVine(copulas.Rotated(PAIR, 90), 4)
    assert_array_equal(Vine(short.edges).sample(50, rng=0), short.sample(50, rng=0))


def test_a_frame_is_matched_by_its_labels():
    frame = pd.DataFrame(FLOOD.sample(20, rng=0), columns=FLOOD.columns)
    assert_array_equal(FLOOD.logpdf(frame.iloc[:, ::-1]), FLOOD.logpdf(frame.to_numpy()))


def test_edges_may_come_in_any_order_and_columns_set_the_variables():
    vine, u = Vine(FLOOD.edges[::-1], FLOOD.columns[::-1]), FLOOD.sample(20, rng=0)
    assert_allclose(vine.logpdf(u[:, ::-1]), FLOOD.logpdf(u), atol=1e-12)


def test_a_pickled_vine_draws_the_same_sample():
    expected = FIVE.sample(20, rng=0)
    assert_array_equal(pickle.loads(pickle.dumps(FIVE)).sample(20, rng=0), expected)


def test_the_corners_and_strong_dependence_stay_finite():
    vine = random_vine(4, 4, taus=[(0.98, 0.98), (0.5, 0.9)])
    corners = np.array([*itertools.product([1e-300, 0.5, 1 - 1e-16], repeat=4)])
    assert np.isfinite(vine.logpdf(corners)).all()
    for values in (vine.rosenblatt(corners), vine.inverse_rosenblatt(corners), vine.sample(999)):
        assert ((values >= 0) & (values <= 1)).all()


def test_fixed_variables_give_the_conditional_normal_distribution(matrix):
    vine, n = gaussian_vine(matrix, 1), 20_000
    fixed, scores = [*vine.edges[1][:2]], np.array([1.5, -0.5])
    free = [v for v in range(5) if v not in fixed]
    given = dict(zip(fixed, stats.norm.cdf(scores), strict=True))
    z = stats.norm.ppf(vine.sample(n, rng=0, given=given)[:, free])
    slopes = matrix[np.ix_(free, fixed)] @ np.linalg.inv(matrix[np.ix_(fixed, fixed)])
    covariance = matrix[np.ix_(free, free)] - slopes @ matrix[np.ix_(fixed, free)]
    assert_allclose(z.mean(axis=0), slopes @ scores, atol=4 / n**0.5)
    assert_allclose(np.cov(z.T), covariance, atol=4 * (2 / n) ** 0.5)


def test_a_range_is_possible_for_any_variables():
    u, n = FLOOD.sample(400_000, rng=0), 5000
    kept = u[(u[:, 0] > 0.8) & (u[:, 2] < 0.5), 1]
    drawn = FLOOD.sample(n, rng=1, given={"peak": (0.8, None), "duration": (None, 0.5)})
    assert stats.ks_2samp(drawn[:, 1], kept).pvalue > 0.001


def test_a_vine_with_margins_simulates_the_mean_of_a_product(matrix):
    joint = gpucop.JointDistribution(gaussian_vine(matrix, 1), [stats.norm()] * 5)
    result = gpucop.simulate(joint, lambda x: x[:, 0] * x[:, 4], 40_000, rng=0)
    assert abs(result.mean().estimate - matrix[0, 4]) < 4 * result.mean().standard_error


PATH = [(0, 1, [], PAIR), (1, 2, [], PAIR), (2, 3, [], PAIR)]
INVALID = {
    r"edges\[2\] \(0, 2\) repeats .* or closes a cycle": [*PATH[:2], (0, 2, [], PAIR)],
    r"edges\[3\] \(1, 0\) repeats": [*PATH, (1, 0, [], PAIR)],
    r"edges\[3\] \(0, 3 \| 1\) breaks the proximity": [*PATH, (0, 3, [1], PAIR)],
    r"edges\[3\] \(0, 2 \| 1\) is the last of 1 in tree 2": [*PATH, (0, 2, [1], PAIR)],
    r"edges\[3\] \(0, 3 \| 1, 2\) belongs to tree 3": [*PATH, (0, 3, [1, 2], PAIR)],
    r"edges\[1\] \(2, 3\) is the last of 2 in tree 1": PATH[::2],
    r"edges\[1\] \(1, 1\) names one variable twice": [PATH[0], (1, 1, [], PAIR)],
    r"edges\[0\] must be a copula of 2 variables": [(0, 1, [], Clayton(2, 3))],
    r"edges\[0\] must have a density": [(0, 1, [], copulas.Comonotone())],
    r"edges\[0\] must be \(first, second, given, pair\)": [(0, 1, PAIR)],
    r"edges\[1\] must be \(first, second, given, pair\)": [PATH[0], (0, 2, 1, PAIR)],
    "at least one edge": [],
    "edges must be a list": PAIR,
}


@pytest.mark.parametrize("message", INVALID)
def test_an_invalid_structure_names_its_edge(message):
    with pytest.raises((ValueError, TypeError), match=message):
        Vine(INVALID[message])
