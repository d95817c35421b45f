"""P-values of pairwise on series, on sparse columns and on short overlaps."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from gpucop._pairwise import sparse
from tests.naive import pairwise as naive
from tests.optional import optional
from tests.samples import autoregressive, gaussian, said, sample

pd = optional("pandas")

MEASURES = ("phi_square", "hoeffding", "kendall", "spearman")
each_measure = pytest.mark.parametrize("measure", MEASURES)


@each_measure
def test_both_corrections_match_their_formulas(backend, rng, monkeypatch, measure):
    x = autoregressive(sample(rng, (2, 130, 4), ties=False), 0.7)
    x[..., 2], x[..., 3] = np.maximum(x[..., 2], 0), x[..., 3] > 0
    found = gpucop.pairwise(backend.array(x), measure, time_series=True)
    monkeypatch.setattr(sparse, "_LEAST_VARYING_SHARE", 0)
    with gpucop.config_context(backend="numpy"):
        plain = gpucop.pairwise(x, measure, time_series=False)
    assert_allclose(found.statistic, plain.statistic, atol=1e-12)
    assert "Bartlett" in repr(found)
    for member, (i, j) in itertools.product(range(2), itertools.combinations(range(4), 2)):
        a, b = x[member, :, i], x[member, :, j]
        expected = naive.series_pvalue(a, b, measure, plain.pvalue[member, i, j])
        expected = naive.sparse_pvalue(a, b, expected, measure == "spearman", naive.inflation(a, b))
        assert naive.inflation(a, b) > 1.2
        assert_allclose(found.pvalue[member, i, j], expected, rtol=1e-4)


@each_measure
def test_a_pvalue_that_underflows_for_independent_rows_is_still_corrected(measure):
    waves = np.sin(np.arange(20_000)[:, None] / [2000, 2100])
    assert gpucop.pairwise(waves, measure, time_series=False).pvalue[0, 1] == 0
    assert gpucop.pairwise(waves, measure, time_series=True).pvalue[0, 1] > 1e-4


@each_measure
def test_series_may_start_and_end_at_different_times(rng, measure):
    x = autoregressive(rng.normal(size=(100, 3)), 0.7)
    x[:20, 0] = x[90:, 1] = np.nan
    options = {"time_series": True, "nan_policy": "omit"}
    found = gpucop.pairwise(x, measure, **options).pvalue[0, 1]
    assert_allclose(found, gpucop.pairwise(x[20:90, :2], measure, **options).pvalue[0, 1])
    x[50, 2] = np.nan
    with pytest.raises(ValueError, match="gap inside the series, first at row 50 in column 2"):
        gpucop.pairwise(x, measure, **options)


@each_measure
@pytest.mark.parametrize(("n", "ones", "overlap"), [(200, 10, 4), (10_000, 400, 34)])
def test_indicators_are_not_far_below_fishers_exact_test(rng, measure, n, ones, overlap):
    x = np.zeros((n, 2), bool)
    x[:ones, 0] = x[ones - overlap : 2 * ones - overlap, 1] = True
    result, _ = said(gpucop.pairwise, rng.permutation(x), measure)
    # A continuous law puts a count's own probability half on either side.
    law = stats.hypergeom(n, ones, ones)
    assert law.sf(overlap - 1) - law.pmf(overlap) / 2 < 1.5 * result.pvalue[0, 1]
    assert result.pvalue[0, 1] < 0.02


@each_measure
def test_one_coincidence_of_the_rarest_events_is_marked_and_does_not_underflow(measure):
    x = np.zeros((10_000, 2), bool)
    x[[10, 500], 0] = x[[10, 7000], 1] = True
    result, _ = said(gpucop.pairwise, x, measure)
    assert result.rare_events[0, 1]
    # The manual gives this case: the exact p-value is 4e-4, and Kendall's is five times smaller.
    assert result.pvalue[0, 1] > 7e-5


@each_measure
def test_no_pvalue_is_below_that_of_a_perfect_order(measure):
    for n, floor in ((5, 2 / 120), (4, 2 / 24))[: 1 if measure == "hoeffding" else 2]:
        result, _ = said(gpucop.pairwise, np.column_stack([range(n)] * 2), measure)
        assert result.pvalue[0, 1] >= floor * (1 - 1e-12)
        assert measure != "spearman" or np.isclose(result.pvalue[0, 1], floor)


def test_the_result_marks_the_pairs_that_the_warning_covers(rng):
    x = pd.DataFrame(rng.random((300, 3)) < [0.5, 0.1, 0.1], columns=list("abc"))
    with pytest.warns(RuntimeWarning, match=r"For 1 pair, such as columns 'b', 'c'.*\.rare_events"):
        result = gpucop.pairwise(x)
    assert np.argwhere(result.rare_events).tolist() == [[1, 2], [2, 1]]
    assert result.to_frame().query("rare_events")[["first", "second"]].to_numpy().tolist() == [
        ["b", "c"]
    ]
    assert "rare_events" not in gpucop.pairwise(x[["a", "b"]]).to_frame()


@each_measure
def test_min_periods_leaves_pairs_out_as_pandas_does(rng, measure):
    x = pd.DataFrame(sample(rng, (60, 4), ties=False))
    x.iloc[:40, 0] = x.iloc[42:, 1] = x.iloc[:30, 2] = np.nan
    result = gpucop.pairwise(x, measure, min_periods=25, nan_policy="omit")
    assert_array_equal(np.isnan(result.statistic), x.corr(min_periods=25).isna())
    kept = result.pvalue[[1, 2], 3]
    assert_allclose(result.adjusted_pvalues[[1, 2], 3], stats.false_discovery_control(kept))
    assert result.n_rows[0, 1] == 2
    with pytest.warns(UserWarning, match="No pair has min_periods=61 complete rows"):
        assert np.isnan(gpucop.pairwise(x.fillna(0), measure, min_periods=61).statistic).all()
    with pytest.raises(ValueError, match="min_periods must be an integer of at least 0"):
        gpucop.pairwise(x, min_periods=-1)


@each_measure
def test_a_column_that_is_constant_on_the_shared_rows_warns(rng, measure):
    x = rng.random((60, 2))
    x[:30, 0], x[30:, 1] = np.nan, 0
    with pytest.warns(RuntimeWarning, match="a column is constant"):
        assert gpucop.pairwise(x, measure, nan_policy="omit").pvalue[0, 1] == 1


@pytest.mark.parametrize("n", [3, 6, 11, 33, 34])
def test_kendalls_pvalue_is_exact_on_up_to_33_untied_rows(backend, rng, n):
    x = gaussian(rng, (n, 6), correlation=0.6) * [1, 1, 1, -1, 1, 1]
    x[:, 5] = x[:, 0] ** 3
    found = gpucop.pairwise(backend.array(x), "kendall", time_series=False)
    for i, j in itertools.combinations(range(6), 2):
        method = "exact" if n <= 33 else "asymptotic"
        expected = stats.kendalltau(x[:, i], x[:, j], method=method).pvalue
        assert_allclose(found.pvalue[i, j], expected, rtol=1e-10)
    assert not found.rare_events.any()


def test_kendalls_exact_pvalue_counts_the_orders_of_six_rows():
    x = np.column_stack([np.arange(6), [0, 1, 2, 4, 5, 3], [0, 0, 1, 2, 4, 3]])
    found, text = said(gpucop.pairwise, x, "kendall", time_series=False)
    assert found.pvalue[0, 1] == pytest.approx(40 / 720)
    assert found.rare_events[0].tolist() == [False, False, True]
    assert "For 2 pairs" in text


def test_kendalls_pvalue_is_exact_on_the_few_rows_that_a_pair_shares(rng):
    x = gaussian(rng, (60, 2))
    x[9:, 1] = np.nan
    found = gpucop.pairwise(x, "kendall", nan_policy="omit", time_series=False)
    assert_allclose(found.pvalue[0, 1], stats.kendalltau(*x[:9].T, method="exact").pvalue)


def test_the_summary_of_a_batch_says_that_each_member_is_adjusted_alone(rng):
    found = gpucop.pairwise(rng.random((50, 40, 2)), "kendall")
    assert "(fdr adjustment within each member; pvalue_across_batch() adjusts" in repr(found)
    assert "(fdr adjustment)" in repr(found.member(0))
