"""`change_points`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpucop import change_point_test, change_points
from tests.naive.change_points import row_means
from tests.optional import optional
from tests.samples import gaussian, said

pd = optional("pandas")


def spells(rng, correlations=(0.1, 0.8, 0.3), n=150):
    return np.vstack([gaussian(rng, (n, 3), correlation) for correlation in correlations])


@pytest.mark.parametrize("statistic", ["kendall", "copula"])
@pytest.mark.parametrize("coarsen", [np.asarray, np.round], ids=["continuous", "ties"])
def test_each_segment_is_tested_as_a_member_of_a_batch_in_breadth_first_order(
    rng, statistic, coarsen
):
    x, options = coarsen(spells(rng)), {"statistic": statistic, "n_resamples": 199, "rng": 0}
    segments, cuts = [(0, len(x))], {}
    for number, (start, stop) in enumerate(segments):
        if stop - start >= 50:
            test = change_point_test(np.stack([x[start:stop]] * (number + 1)), **options).member(
                number
            )
            if test.pvalue <= 0.05 * (stop - start) / len(x):
                cuts[start + test.location] = test.pvalue
                segments += [(start, start + test.location), (start + test.location, stop)]
    found = change_points(x, **options)
    assert [*zip(found.locations, found.pvalues, strict=True)] == sorted(cuts.items())
    assert (np.abs(found.locations[:, None] - [150, 300]).min(axis=0) <= 20).all()
    assert_allclose(found.taus, [row_means(part).mean() for part in np.split(x, found.locations)])


def test_every_engine_finds_the_same_changes(backend, rng):
    x, options = spells(rng, (0, 0.95), n=40), {"n_resamples": 39, "min_size": 30, "rng": 0}
    found = change_points(backend.array(x), **options)
    assert len(found.locations)
    pd.testing.assert_frame_equal(found.to_frame(), change_points(x, **options).to_frame())


def test_dates_dropped_rows_and_the_ways_to_read_the_result(rng, axes):
    frame = pd.DataFrame(spells(rng), pd.bdate_range("2008-01-01", periods=450))
    frame.iloc[0] = np.nan
    found, message = said(change_points, frame[::-1], nan_policy="omit", rng=0)
    assert "newest first" in message
    assert_array_equal(found.locations, change_points(frame[1:], rng=0).locations + 1)
    assert_array_equal(found.labels, frame.index[found.locations])
    table = pickle.loads(pickle.dumps(found)).to_frame()
    assert_array_equal(table["first"], frame.index[[1, *found.locations]])
    assert_array_equal(table["last"], frame.index[[*found.locations - 1, -1]])
    assert table["n_rows"].sum() == 449
    assert repr(found).startswith(f"{len(found.locations)} changes")
    assert f"from {table['first'][1].date()}" in repr(found)
    assert_array_equal(found.plot(axes).lines[0].get_ydata()[:-1], found.taus)
    assert not found.locations.flags.writeable


@pytest.mark.parametrize("statistic", ["kendall", "copula"])
def test_every_segment_has_the_same_pairs_though_a_column_is_constant_in_some(rng, statistic):
    x = spells(rng, (0, 0.95))
    x[:200, 2] = 0
    found, _ = said(change_points, x, statistic=statistic, n_resamples=199, rng=0)
    parts = np.split(x, found.locations)
    assert not parts[0][:, 2].any()
    assert_allclose(found.taus, [row_means(part).mean() for part in parts])


def test_no_change_gives_one_segment(rng, axes):
    x = np.tile(gaussian(rng, (20, 2)), (5, 1))
    found = change_points(x, rng=0)
    assert found.locations.shape == found.labels.shape == found.pvalues.shape == (0,)
    assert_allclose(found.taus, [row_means(x).mean()])
    assert len(found.to_frame()) == len(found.plot(axes).lines) == 1


def test_a_search_that_could_not_have_cut_says_so(rng):
    x = spells(rng)
    with pytest.warns(UserWarning, match="raise n_resamples to 20"):
        assert not len(change_points(x, n_resamples=9, rng=0).locations)
    with pytest.warns(UserWarning, match="it is not searched"):
        assert not len(change_points(x, min_size=451, rng=0).locations)


def test_a_given_block_length_shrinks_to_fit_a_segment(rng):
    x = spells(rng, (0, 0.99), n=300)[250:]
    found, _ = said(change_points, x, block_length=30, min_size=20, rng=0)
    assert np.abs(found.locations - 50).min() < 10


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((2, 60, 2), {}, "one data set"),
        ((60, 2), {"alpha": 5}, "alpha"),
        ((60, 2), {"min_size": 19}, "min_size"),
    ],
)
def test_bad_arguments(rng, shape, options, message):
    with pytest.raises(ValueError, match=message):
        change_points(rng.random(shape), **options)
