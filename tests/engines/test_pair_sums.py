import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from gpucop._core.arrays import to_host
from gpucop._engines.records import PairTerms


def random_terms(rng, n, d):
    """Four members: with and without ties, at full length and cut short."""
    tied = np.array([False, True, False, True])
    ranks = rng.permuted(np.tile(np.arange(n), (4, d, 1)), axis=2)
    ranks[1] //= 3
    ranks[3] = np.where(ranks[3] < n // 2, ranks[3], ranks[3] // 5 * 5)
    ranks[:, 0].sort()
    levels = -np.sort(-rng.uniform(0.3, 1, (4, d, n)))
    values = np.take_along_axis(levels, ranks, 2)
    gaps = -np.diff(levels, prepend=2, append=0)
    largest = np.where(tied[:, None, None], np.minimum(gaps[..., 1:], gaps[..., :-1]), levels / d)
    corrections = np.take_along_axis(largest * rng.random(levels.shape), ranks, 2)
    lengths = np.array([n, n, 2 * n // 3 + 1, n // 2 + 1], np.int32)
    weights = rng.integers(4, size=(4, n)) * (np.arange(n) < lengths[:, None]) * 1.0
    return PairTerms(values, corrections, ranks.astype(np.int32), weights, lengths, tied)


def naive_row_sums(terms):
    sums = np.zeros(terms.weights.shape)
    for member, length in enumerate(terms.lengths):
        f, c, ranks = terms.values[member], terms.corrections[member], terms.ranks[member]
        for j in range(length):
            factors = np.minimum(f[:, [j]], f) - (ranks[:, [j]] == ranks) * c[:, [j]]
            sums[member, j] = factors.prod(axis=0) @ terms.weights[member]
    return sums


def naive_earlier_sums(terms):
    sums = np.zeros((len(terms.weights), 2, terms.weights.shape[1]))
    for member, length in enumerate(terms.lengths):
        f, c, ranks = terms.values[member], terms.corrections[member], terms.ranks[member]
        for j in range(length):
            ties = (ranks[:, [j]] == ranks[:, :j]) & terms.tied[member]
            factors = np.minimum(f[:, [j]], f[:, :j]) - ties * c[:, [j]]
            products = factors[1:].prod(axis=0) * terms.weights[member, :j]
            sums[member, :, j] = products[~ties[0]].sum(), products[ties[0]].sum()
    return sums


@pytest.mark.parametrize(("n", "d"), [(1, 2), (2, 1), (9, 2), (33, 3), (70, 20), (1001, 2)])
def test_sums_over_the_earlier_rows(backend, rng, n, d):
    terms = random_terms(rng, n, d)
    found = backend.engine().earlier_row_sums(PairTerms(*map(backend.array, terms[:-1])))
    assert_allclose(to_host(found), naive_earlier_sums(terms), rtol=1e-12)


def check(backend, terms, tolerance):
    engine = backend.engine()
    *arrays, step = terms
    moved = PairTerms(*map(backend.array, arrays), step)
    rows = naive_row_sums(terms)
    assert_allclose(to_host(engine.pair_row_sums(moved)), rows, rtol=tolerance)
    assert_allclose(to_host(engine.pair_sums(moved)), (rows * terms.weights).sum(1), rtol=tolerance)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("n", [1, 2, 5, 8, 9, 16, 17, 63, 64, 65, 128, 129, 257])
def test_across_tile_edges(backend, rng, n, d):
    check(backend, random_terms(rng, n, d), 1e-12)


@pytest.mark.parametrize(
    ("n", "d"), [(70, 16), (70, 17), (70, 18), (35, 130), (513, 2), (2100, 2), (1090, 3)]
)
def test_many_columns_and_many_segments(backend, rng, n, d):
    check(backend, random_terms(rng, n, d), 1e-12)


@pytest.mark.parametrize(("n", "d"), [(600, 2), (130, 32), (70, 33), (70, 200)])
def test_mixed_precision(backend, rng, n, d):
    # Each factor is rounded once and multiplied once, each time by at most 2^-24.
    with gpucop.config_context(precision="mixed"):
        check(backend, random_terms(rng, n, d), (2 * d + 32) * 2.0**-24)


@pytest.mark.parametrize(("n", "d"), [(65, 2), (330, 3), (700, 5), (70, 32), (70, 33)])
@pytest.mark.parametrize("steps", [2**21 - 1, 2**22 + 1])
def test_values_in_whole_steps(backend, rng, n, d, steps):
    terms = random_terms(rng, n, d)
    values = 1 - terms.ranks * (steps // n) / steps
    check(backend, terms._replace(values=values, corrections=values / 9 / n, step=1 / steps), 1e-12)


def test_a_tiny_memory_budget(backend, rng):
    with gpucop.config_context(memory=10_000):
        check(backend, random_terms(rng, 30, 3), 1e-12)
