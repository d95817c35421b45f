"""Where a change is dated, and changes that only the recording of the data makes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from gpucop import change_point_test, change_points
from gpucop.copulas import Gaussian
from tests.samples import said

QUICK = {"n_resamples": 39, "rng": 0}


def spells(correlations, rows, size=()):
    parts = enumerate(zip(correlations, rows, strict=True))
    return np.concatenate(
        [Gaussian(rho).sample(n, size, seed) for seed, (rho, n) in parts], axis=-2
    )


@pytest.mark.parametrize("statistic", ["kendall", "copula"])
@pytest.mark.parametrize(("n", "end"), [(24, 6), (40, 20), (90, 20)])
def test_the_weighted_date_is_the_peak_of_the_weighted_path(backend, statistic, n, end):
    x = spells((-0.5, 0.8), (n // 4, n - n // 4), size=3)
    options = {"statistic": statistic, "block_length": 1, **QUICK}
    found = said(change_point_test, backend.array(x), locate="weighted", **options)[0]
    peak = said(change_point_test, backend.array(x), **options)[0]
    assert_array_equal(found.pvalue, peak.pvalue)
    for member, path in enumerate(peak.path):
        k = max(range(end, n - end + 1), key=lambda k: path[k] / (k * (n - k)) ** 0.4)
        assert found.location[member] == k
        taus = [stats.kendalltau(*part.T).statistic for part in np.split(x[member], [k])]
        assert_allclose([found.before[member], found.after[member]], taus, atol=1e-12)


def test_a_long_series_leaves_out_a_fiftieth_at_each_end():
    x = np.repeat(Gaussian(0.0).sample(2500, rng=0)[:, :1], 2, axis=1)
    x[:45, 1] = 1 - x[:45, 1]
    assert said(change_point_test, x, locate="weighted", n_resamples=1)[0].location == 50


@pytest.mark.slow
@pytest.mark.parametrize("rows", [(100, 900), (900, 100)])
def test_a_change_near_an_end_is_dated_well_or_the_default_names_the_option(rows):
    x = spells((0.2, 0.8)[:: 1 if rows[0] == 100 else -1], rows, size=40)
    weighted = change_point_test(x, locate="weighted", **QUICK).location
    peak = change_point_test(x, locate="peak", **QUICK).location
    assert np.abs(weighted - rows[0]).mean() < np.abs(peak - rows[0]).mean() / 3
    with pytest.warns(RuntimeWarning, match="of 40 data sets.* locate='weighted'"):
        assert_array_equal(change_point_test(x, **QUICK).location, peak)

    worst, best = np.abs(peak - weighted).argmax(), np.abs(peak - weighted).argmin()
    shift = f"{abs(peak[worst] - weighted[worst])} rows {'earlier' if rows[0] == 100 else 'later'}"
    for function in (change_point_test, change_points):
        assert shift in said(function, x[worst], n_resamples=199, rng=0)[1]
        assert "locate" not in said(function, x[best], n_resamples=199, rng=0)[1]
    found = said(change_points, x[worst], locate="weighted", rng=0)[0]
    assert weighted[worst] in found.locations


def test_an_unknown_way_to_locate_is_refused(rng):
    with pytest.raises(ValueError, match="locate must be one of 'peak', 'weighted'; got 'mean'"):
        change_points(rng.random((60, 2)), locate="mean")


@pytest.mark.parametrize("function", [change_point_test, change_points])
def test_coarser_recording_of_one_half_is_seldom_taken_for_a_change_in_silence(function):
    x = special.ndtri(Gaussian(0.6).sample(600, size=60, rng=0))
    x[:, :300] = x[:, :300].round()
    outcomes = [said(function, one, n_resamples=99, rng=0) for one in x]
    texts = [
        text
        for found, text in outcomes
        if (len(found.locations) if function is change_points else found.pvalue <= 0.05)
    ]
    assert len(texts) > stats.binom.isf(0.001, 60, 0.05)
    silent = sum("differ clearly in the ties of columns 0, 1" not in text for text in texts)
    assert silent <= 60 * 0.05


def test_a_true_change_in_evenly_rounded_data_says_nothing_of_ties(backend):
    x = special.ndtri(spells((0.0, 0.9), (60, 60), size=4)).round()
    found, text = said(change_point_test, backend.array(x), **QUICK)
    assert (found.pvalue <= 0.05).all()
    assert "ties" not in text


def test_a_segment_under_a_given_min_size_warns():
    x = spells((-0.9, 0.9), (70, 230))
    with pytest.warns(UserWarning, match=r"only \d+ rows, although min_size=150.* are searched"):
        found = change_points(x, min_size=150, locate="weighted", rng=0)
    assert abs(found.locations[0] - 70) < 10
    assert "min_size" not in said(change_points, x, min_size=50, rng=0)[1]
    short, text = said(change_points, x[40:], locate="weighted", rng=0)
    assert short.locations[0] < 50
    assert "min_size" not in text
