import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpucop._core.arrays import to_host
from gpucop._engines.records import Resamples
from tests.samples import sample

TINY = np.finfo(float).smallest_subnormal
COLUMNS = {
    "signs": lambda rng, n: rng.choice([-np.inf, -1, -TINY, -0.0, 0.0, TINY, 1, np.inf], n),
    "neighbouring floats": lambda rng, n: 1 + rng.permutation(n) * 2.0**-52,
    "crowded with ties": lambda rng, n: -1 - rng.integers(n // 2, size=n) * 2.0**-52,
    "a few neighbours": lambda rng, n: (
        rng.integers(1, n, n) * (1 + rng.integers(3, size=n) * 1e-15)
    ),
    "large integers": lambda rng, n: 2**60 + rng.integers(n, size=n),
    "unsigned": lambda rng, n: np.uint64(2**63 - 5) + rng.integers(n, size=n).astype(np.uint64),
    "float32": lambda rng, n: rng.normal(size=n).astype(np.float32),
}


def count_below_and_equal(x):
    columns = np.moveaxis(x, -1, -2)
    own, other = columns[..., :, None], columns[..., None, :]
    return (other < own).sum(axis=-1), (other == own).sum(axis=-1)


@pytest.mark.parametrize("kind", COLUMNS)
def test_ranks_count_smaller_and_equal_rows(backend, rng, kind):
    x = np.stack([COLUMNS[kind](rng, 300) for _ in range(6)]).reshape(2, 3, 300).swapaxes(1, 2)
    ranks = backend.engine().rank(backend.array(x))
    below, equal = count_below_and_equal(x)
    assert_array_equal(to_host(ranks.below), below)
    assert_array_equal(to_host(ranks.sizes), equal)
    assert_array_equal(to_host(ranks.tied), (equal > 1).any(axis=(1, 2)))
    assert_array_equal(np.take_along_axis(x[..., 0], to_host(ranks.order), 1), np.sort(x[..., 0]))


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(("n", "size"), [(2, 2), (9, 4), (256, 256), (300, 290)])
@pytest.mark.parametrize("members", [[1, 0, 1], [1, 1, 0, 1]], ids=["counted", "walked"])
def test_resampled_ranks_equal_ranking_again(backend, rng, n, size, ties, members):
    x = sample(rng, (2, n, 3), ties)
    members, rows = np.array(members), rng.integers(n, size=(len(members), size))
    rows[1] = rng.permutation(n)[:size]
    engine = backend.engine()
    found = engine.arrange(
        engine.rank(backend.array(x)), Resamples(backend.array(members), backend.array(rows))
    )
    below, equal = count_below_and_equal(x[members[:, None], rows])
    for i, weights in enumerate(to_host(found.weights).astype(int)):
        assert not weights[to_host(found.lengths)[i] :].any()
        both = np.vstack([to_host(found.below)[i], to_host(found.sizes)[i]])
        written_out = np.repeat(both, weights, axis=1)
        assert (np.diff(written_out[0]) >= 0).all()
        assert sorted(written_out.T.tolist()) == sorted(np.vstack([below[i], equal[i]]).T.tolist())


def test_multiplicities(backend, rng):
    rows = rng.integers(300, size=(4, 270))
    counts = backend.engine().multiplicities(backend.array(rows), 301)
    assert_array_equal(to_host(counts), [np.bincount(row, minlength=301) for row in rows])
