"""Screening one table against another, measures given as functions, and labelled matrices."""

import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop as g
from tests.optional import optional
from tests.samples import autoregressive, gaussian, said, sample

pd = optional("pandas")
multipletests = optional("statsmodels.stats.multitest").multipletests

FUNCTIONS = {
    "phi_square": g.phi_square,
    "kendall": g.kendall_tau,
    "spearman": g.spearman_rho,
    "hoeffding": g.hoeffding_d,
}
each_measure = pytest.mark.parametrize("measure", FUNCTIONS)


def assert_is_block(found, whole, d):
    for name in ("statistic", "pvalue", "n_rows", "rare_events"):
        assert_allclose(getattr(found, name), getattr(whole, name)[..., :d, d:], rtol=1e-10)


@pytest.fixture
def frame(rng):
    return pd.DataFrame(gaussian(rng, (80, 5)), columns=list("abcde"))


@each_measure
def test_a_measure_may_be_its_function_or_that_ones_name(frame, measure):
    by_name, function = g.pairwise(frame, measure), FUNCTIONS[measure]
    for same in (function, function.__name__):
        found = g.pairwise(frame, same)
        assert found.measure == measure
        assert_array_equal(found.pvalue, by_name.pvalue)
    assert_allclose(by_name.statistic[1, 3], function(frame[["b", "d"]]), rtol=1e-12)


@pytest.mark.parametrize(
    "measure", [g.phi, g.vector_tau, np.mean, functools.partial(g.phi_square, estimator="plugin")]
)
def test_a_function_with_no_null_law_is_refused(frame, measure):
    with pytest.raises(ValueError, match=r"must be one of gpucop\.phi_square, gpucop\.kendall_tau"):
        g.pairwise(frame, measure)


@each_measure
@pytest.mark.parametrize("time_series", [False, True])
@pytest.mark.parametrize("memory", [1, 2**28])
def test_two_tables_give_a_block_of_the_whole(backend, rng, measure, time_series, memory):
    x = sample(rng, (3, 45, 5), ties=True)
    x[..., 4] = rng.random((3, 45))
    first, second = backend.array(x[..., :2].astype(np.int32)), backend.array(x[..., 2:])
    with g.config_context(memory=memory if backend.name == "tuned" else 2**28):
        found = g.pairwise(first, measure, y=second, time_series=time_series)
    with g.config_context(backend="numpy"):
        assert_is_block(found, g.pairwise(x, measure, time_series=time_series), 2)


@each_measure
@pytest.mark.parametrize("gaps_in", [[0, 1], [3], [0, 2, 4]])
def test_each_pair_keeps_its_own_complete_rows(backend, rng, measure, gaps_in):
    x = gaussian(rng, (50, 5))
    x[:, gaps_in] = np.where(rng.random((50, len(gaps_in))) < 0.1, np.nan, x[:, gaps_in])
    first, second = backend.array(x[:, :2]), backend.array(x[:, 2:])
    found = g.pairwise(first, measure, y=second, nan_policy="omit")
    assert_is_block(found, g.pairwise(backend.array(x), measure, nan_policy="omit"), 2)


@pytest.mark.parametrize(("adjust", "theirs"), [("fdr", "fdr_bh"), ("holm", "holm")])
def test_only_the_pairs_across_count_in_the_adjustment(rng, adjust, theirs):
    x = gaussian(rng, (2, 60, 7), 0.25)
    found = g.pairwise(x[..., :3], "spearman", y=x[..., 3:], adjust=adjust)
    for raw, adjusted in zip(found.pvalue, found.adjusted_pvalues, strict=True):
        assert_allclose(adjusted.ravel(), multipletests(raw.ravel(), method=theirs)[1])


def test_one_target_against_many_columns(frame, axes):
    result = pickle.loads(pickle.dumps(g.pairwise(frame[list("abcd")], y=frame["e"])))
    assert (result.labels, result.y_labels) == (tuple("abcd"), ("e",))
    assert "[a, b, c, d] against [e] on 80 rows" in repr(result)
    tidy = result.to_frame().set_index("first")
    assert set(tidy["second"]) == {"e"}
    assert tidy["pvalue"].is_monotonic_increasing
    assert_array_equal(tidy["statistic"].sort_index(), result.to_matrix()["e"])
    result.plot(axes)
    assert [label.get_text() for label in axes.get_yticklabels()] == list(tidy.index)
    assert [bar.get_width() for bar in axes.patches] == list(tidy["statistic"])
    is_blue = [bar.get_facecolor()[0] < bar.get_facecolor()[2] for bar in axes.patches]
    assert is_blue == list(tidy["adjusted_pvalue"] <= 0.05)


def test_the_matrix_is_labelled_as_pandas_labels_it(frame):
    result = g.pairwise(frame, "spearman")
    pd.testing.assert_frame_equal(result.to_matrix(), frame.corr("spearman"))
    matrix = result.to_matrix("adjusted_pvalues")
    assert matrix.loc["b", "d"] == result.adjusted_pvalues[1, 3]
    matrix.iloc[0, 0] = 0
    assert type(result.statistic) is np.ndarray
    with pytest.raises(ValueError, match="values must be one of"):
        result.to_matrix("p")
    with pytest.raises(ValueError, match=r"Pick one with \.member"):
        g.pairwise(np.stack([frame, frame])).to_matrix()


def test_messages_name_both_tables(frame):
    x, y = frame[["a", "b"]], frame[["c", "d"]].assign(d=1.0)
    assert (
        "For 2 pairs, such as column 'a' of x and column 'd' of y"
        in said(g.pairwise, x, "kendall", y=y)[1]
    )
    assert "For 2 pairs" not in said(g.pairwise, x, y=y)[1]
    with pytest.raises(ValueError, match="x and y must have the same number of rows"):
        g.pairwise(x, y=y[1:])
    with pytest.raises(ValueError, match="indexes of x and y disagree"):
        g.pairwise(x, y=y[::-1])
    with pytest.raises(ValueError, match="column 'c' of y"):
        g.pairwise(x, y=frame[["c"]].shift())
    with pytest.raises(TypeError, match=r"pairwise\(x, y=y\)"):
        g.pairwise(x, y)


def test_the_check_for_a_series_looks_across_the_tables(rng):
    series, noise = autoregressive(rng.normal(size=(400, 3)), 0.8), rng.normal(size=(400, 2))
    assert said(g.pairwise, series, y=noise)[1] == ""
    assert (
        "columns 0, 1 of x and column 0 of y" in said(g.pairwise, series[:, :2], y=series[:, 2])[1]
    )
