"""Each statistic and its replicates, against the definition, on every engine."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import spatial, stats

import gpucop
from gpucop import copulas
from gpucop._core.streams import Purpose, Stream, draw_key
from gpucop._engines import cpu_engine
from gpucop._fitting.rows import Rows
from gpucop._hypotheses.conditional_basis import Basis
from gpucop._hypotheses.conditional_checks import Neighbours
from gpucop._hypotheses.kendall_moments import influence_covariances
from tests.samples import said

SEEDED = {"n_resamples": 9, "rng": 0, "time_series": False}


def levels(x):
    return (stats.rankdata(x, axis=0) - 0.5) / len(x)


def naive_distance(x, y):
    """Both empirical copulas are constant on each cell between their levels."""
    u, v = levels(x), levels(y)
    edges = np.unique([*u[:, 0], *v[:, 0], 1])
    total = 0
    for cell in itertools.product(range(len(edges) - 1), repeat=x.shape[1]):
        ours, theirs = ((own <= edges[[*cell]]).all(axis=1).mean() for own in (u, v))
        total += (ours - theirs) ** 2 * np.diff(edges)[[*cell]].prod()
    return total / (1 / len(x) + 1 / len(y))


def pair_sum(x, y):
    u, w = np.vstack([levels(x), levels(y)]), np.r_[[1 / len(x)] * len(x), [-1 / len(y)] * len(y)]
    return w @ (1 - np.maximum(u[:, None], u)).prod(axis=2) @ w / (1 / len(x) + 1 / len(y))


def uniforms(purpose, columns, n):
    return cpu_engine().uniforms(Stream(draw_key(0), purpose, 9), range(9), columns, n)


@pytest.mark.parametrize("d", [2, 3])
def test_the_distance_is_the_integral_of_the_squared_difference(backend, rng, d):
    x, y = rng.random((9, d)), rng.random((6, d))
    found = gpucop.equality_test(backend.array(x), backend.array(y), **SEEDED)
    assert_allclose([found.statistic, pair_sum(x, y)], naive_distance(x, y), 1e-9)


@pytest.mark.parametrize(("n", "d"), [(70, 4), (600, 2), (150, 2)])
def test_signed_weights_hold_in_every_kernel(backend, rng, n, d):
    x, y = rng.random((n, d)), rng.random((n - 13, d))
    found = gpucop.equality_test(*map(backend.array, (x, y)), **SEEDED | {"n_resamples": 1})
    assert_allclose(found.statistic, pair_sum(x, y), 1e-8)


@pytest.mark.parametrize("kind", ["radial", "exchange"])
def test_a_replicate_of_symmetry_mirrors_rows_and_ranks_again(backend, rng, kind):
    x = rng.random((30, 2))
    u, mirror = levels(x), (lambda a: 1 - a) if kind == "radial" else np.fliplr
    stretched = u + (kind == "exchange") * np.sign(u - mirror(u)) / (4 * 30)
    drawn = [
        np.where(v[:1].T < 0.5, mirror(stretched), stretched) + v[1:].T / 30
        for v in uniforms(Purpose.MIRRORING, 3, 30)
    ]
    values = np.array([pair_sum(own, mirror(own)) for own in (u, *drawn)])
    found = gpucop.symmetry_test(backend.array(x), kind, **SEEDED)
    assert_allclose(tuple(found), [values[0], np.mean(values >= values[0] - 1e-12)], 1e-9)


@pytest.mark.parametrize("d", [2, 3])
def test_tied_samples_are_compared_halfway_between_their_cuts(backend, rng, d):
    """The cuts are at 0.3 and 0.7 in one sample, and at 0.4 and 0.8 in the other."""
    x, y = (
        rng.permuted(np.tile(np.repeat(range(3), sizes)[:, None], d), axis=0)
        for sizes in ([12, 16, 12], [24, 24, 12])
    )
    cuts, widths = np.array([0.35, 0.75, 1]), np.array([0.75, 0.65, 0.25]) / 2

    def copula(sample, first_column):
        stream, n = Stream(draw_key(0), Purpose.TIE_BREAK, 1, first_column), len(sample)
        u = levels(sample + cpu_engine().permutations(stream, range(1), d, n)[0].T / n)
        return np.array([(u <= at).all(axis=1).mean() for at in itertools.product(cuts, repeat=d)])

    weights = np.prod([*itertools.product(widths, repeat=d)], axis=1)
    expected = weights @ (copula(x, 0) - copula(y, d)) ** 2 / (1 / 40 + 1 / 60)
    found = gpucop.equality_test(backend.array(x), backend.array(y), **SEEDED)
    assert_allclose(found.statistic, expected, 1e-9)


@pytest.mark.parametrize("n_levels", [4, 10**6])
def test_a_rows_influence_is_a_mean_over_its_pairs_and_triples(backend, n_levels):
    x, n = np.floor(n_levels * copulas.Gumbel(2).sample(25, rng=0)), 25
    below = ((x[:, None] > x) + (x[:, None] == x) / 2).prod(axis=2) * (1 - np.eye(n))
    # Row k lies below row j, and so does a third row. A tie's weight is squared as if it were 1.
    triples = below * (below.sum(axis=1, keepdims=True) - 1)
    first = (below + below.T).sum(axis=1) / (n - 1)
    second = (triples + 2 * triples.T).sum(axis=1) / ((n - 1) * (n - 2))
    engine = backend.engine()
    rows = Rows.of(engine, engine.rank(engine.asarray(x[None])), is_tied=n_levels == 4)
    expected = np.cov(first, 8 * first - 9 * second, ddof=0)
    assert_allclose(influence_covariances(rows)[0], expected, 1e-9)


def test_the_placebo_of_the_conditional_test_pairs_each_row_with_its_neighbours(rng):
    n = 80
    z, shared = levels(rng.random((n, 2))), rng.normal(size=(n, 3))
    of_x, of_y = np.sin(9 * z[:, :1]) + shared, np.sin(9 * z[:, :1]) + shared[:, ::-1]
    basis, uniforms = Basis(z.T), rng.random((2, n))
    distances = spatial.distance_matrix(*[z + uniforms.T / (1000 * n)] * 2)
    is_near = np.isin(stats.rankdata(distances, axis=1), range(2, 7))
    is_pair = np.triu(is_near | is_near.T)
    products, rest = of_x @ of_x.T @ of_y @ of_y.T, np.eye(n) - basis._vectors @ basis._vectors.T
    terms = (products + products.T)[is_pair]
    induced = 2 * np.trace(products) * rest[is_pair].mean() / np.trace(rest)
    expected = (terms.mean() - induced) / stats.sem(terms, ddof=0)
    assert_allclose(Neighbours(z.T, uniforms, basis).z_score(of_x, of_y), expected, 1e-9)


@pytest.mark.parametrize("n_levels", [4, 10**6])
def test_the_extreme_value_statistic_is_a_mean_over_pairs_and_triples(backend, n_levels):
    x, n = np.floor(n_levels * copulas.Gumbel(2).sample(25, rng=0)), 25
    below = ((x[:, None] > x) + (x[:, None] == x) / 2).prod(axis=2) * (1 - np.eye(n))
    counts = below.sum(axis=1)
    expected = 8 * counts.mean() / (n - 1) - 9 * np.mean(counts * (counts - 1)) / (24 * 23) - 1
    assert_allclose(gpucop.extreme_value_test(backend.array(x), **SEEDED).statistic, expected)


@pytest.mark.parametrize("d", [1, 3])
def test_the_conditional_statistic_is_a_sum_over_two_gram_matrices(backend, rng, d):
    n = 120
    x, y, z = rng.random((n, 2)), rng.random((n, 1)), rng.random((n, d))
    basis, w, k = Basis(levels(z).T), stats.norm.ppf(levels(z)), np.arange(1, 5)

    def gram(values):
        scores, terms = stats.norm.ppf(levels(values)), [basis._vectors]
        if d > 1:
            a, b = np.triu_indices(d)
            fit, curvature = (
                np.linalg.lstsq(np.c_[np.ones(n), w, w[:, a] * w[:, b]], scores)[0],
                np.zeros((d, d)),
            )
            curvature[a, b] = fit[d + 1 :]
            main = np.linalg.svd(curvature + curvature.T)[0][:, 0]
            terms += [
                np.cos(np.pi * np.outer(levels(w @ own), k)) for own in (fit[1 : d + 1], main)
            ]
        rest = np.eye(n) - np.hstack(terms) @ np.linalg.pinv(np.hstack(terms))
        u = levels(rest @ scores / np.sqrt(np.diag(rest)))
        features = rest @ (np.cos(np.pi * np.outer(u, k[:3])) / k[:3])
        return features @ features.T

    found = gpucop.conditional_independence_test(*map(backend.array, (x, y, z)), **SEEDED)
    signs = np.sign(uniforms(Purpose.SIGN_FLIP, 1, n)[:, 0] - 0.5) / basis.shrinkage
    for column in range(2):
        product = gram(x[:, column]) * gram(y[:, 0])
        pvalue = (1 + np.sum(np.vecdot(signs @ product, signs) >= product.sum())) / 10
        assert_allclose(tuple(found.member(column)), [product.sum() / n, pvalue], 1e-7)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_a_series_is_compared_with_all_its_shifts(backend, rng, alternative):
    x = rng.random((25, 2))
    taus = np.array([stats.kendalltau(x[:, 0], np.roll(x[:, 1], k)).statistic for k in range(25)])
    tails = {"greater": np.mean(taus >= taus[0] - 1e-12), "less": np.mean(taus <= taus[0] + 1e-12)}
    expected = tails.get(alternative, min(2 * min(tails.values()), 1))
    found = gpucop.permutation_test(
        gpucop.kendall_tau, backend.array(x), alternative=alternative, time_series=True
    )
    assert_allclose(tuple(found), [taus[0], expected])


def test_a_users_measure_gets_the_pvalue_of_scipys_exact_test(rng):
    def covariance(x, y, power):
        return (x * y**power).mean(axis=(-2, -1))

    x, y = rng.random((2, 7, 1))
    expected = stats.permutation_test(
        [y[:, 0]], lambda y: x[:, 0] @ y**2, permutation_type="pairings", alternative="greater"
    )
    found = gpucop.permutation_test(covariance, x, y, power=2, n_resamples=9999, rng=0)
    assert_allclose(found.pvalue, expected.pvalue, atol=3.5 * 0.5 / 100)


@pytest.mark.parametrize("n_levels", [5, 10**6])
def test_a_lasting_change_is_the_angle_between_slow_cosines(backend, rng, n_levels):
    x, n = np.floor(n_levels * rng.random((60, 3))), 60
    signs = np.sign(x[:, None] - x)
    h = sum(signs[..., a] * signs[..., b] for a, b in itertools.combinations(range(3), 2)) / 3
    cosines = np.cos(np.outer(np.arange(1, 5), np.arange(n) + 0.5) * np.pi / n)
    ours, steps = cosines @ h.sum(axis=1), [cosines[:, :k].sum(axis=1) for k in range(6, 55)]
    path = [abs(ours @ step) / np.linalg.norm(ours) / np.linalg.norm(step) for step in steps]
    found = said(gpucop.change_point_test, backend.array(x), lasting=True, rng=0)[0]
    at = 6 + np.argmax(path)
    assert_allclose(found.path[6:55], path, 1e-9)
    assert found.location == at
    parts = h[:at, :at], h[at:, at:]
    assert_allclose(
        [found.before, found.after], [p.sum() / (p.size - len(p)) for p in parts], 1e-9, 1e-12
    )


@pytest.mark.cuda
@pytest.mark.parametrize("kind", ["radial", "exchange"])
def test_mixed_precision_counts_equal_replicates_as_the_cpu_does(cupy, rng, kind):
    """On so few rows, many replicates equal the statistic exactly."""
    x = rng.random((5, 6, 2))
    expected = gpucop.symmetry_test(x, kind, **SEEDED).pvalue
    with gpucop.config_context(backend="cupy", precision="mixed"):
        assert_allclose(gpucop.symmetry_test(x, kind, **SEEDED).pvalue, expected)
