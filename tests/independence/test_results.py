"""Critical values, summaries and the dependogram."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from tests.optional import optional
from tests.samples import sample

pd = optional("pandas")
pl = optional("polars")


@pytest.fixture
def result(rng):
    x = rng.normal(size=(80, 3))
    frame = pl.DataFrame({"DAX": x[:, 0], "SMI": x[:, 1], "CAC": x[:, 0] + x[:, 2] / 2})
    return gpucop.independence_test(frame, n_resamples=999, rng=0)


@pytest.mark.parametrize("test", [gpucop.independence_test, gpucop.rank_score_test])
@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(
    ("n", "d", "options"),
    [
        (6, 3, {"n_resamples": 99}),
        (25, 6, {"n_resamples": 59}),
        (25, 2, {"n_resamples": 19}),
        (200, 3, {"method": "asymptotic"}),
    ],
)
def test_a_bar_passes_its_line_exactly_when_it_is_rejected(rng, test, n, d, options, ties):
    x = sample(rng, (10 if "method" in options else 80, n, d), ties, 1.5 / np.sqrt(n))
    found = test(x, rng=0, **options)
    for alpha in (0.001, 0.05, 0.3, 0.99):
        passes = np.abs(found.subset_statistics) > found.critical_values(alpha)
        assert_array_equal(passes, found.adjusted_pvalues <= alpha)
    assert 0 < (found.adjusted_pvalues <= 0.3).mean() < 1
    assert_allclose(found.member(3).critical_values(), found.critical_values()[3])


@pytest.mark.slow
def test_critical_values_reproduce_table_1(rng):
    # Genest and Rémillard, n = 50 and p = 3. Their simulated entries are good to 3.5%.
    lines = gpucop.independence_test(
        rng.random((50, 3)), n_resamples=99_999, rng=rng
    ).critical_values()
    assert_allclose(lines, [0.078200] * 3 + [0.009339], rtol=0.035)


def test_the_summary_and_the_frame(result):
    assert result.labels == ("{DAX, SMI}", "{DAX, CAC}", "{SMI, CAC}", "{DAX, SMI, CAC}")
    text = repr(result)
    assert text.startswith("Independence test of [DAX, SMI, CAC] on 80 rows")
    assert "permutation, 999 replicates" in text
    assert text.endswith("rejected at 5%  {DAX, CAC}")
    assert "999 permutations of 80 rows" in repr(result.null)
    row = result.to_frame().loc["{DAX, CAC}"]
    assert row.tolist() == [2, result.subset_statistics[1], 0.001, result.adjusted_pvalues[1]]
    with pytest.raises(ValueError, match="read-only"):
        result.null.replicates[0] = 0


def test_a_batch_has_a_frame_and_no_plot(rng):
    batch = gpucop.serial_independence_test(rng.random((4, 30, 1)), 2, n_resamples=9)
    assert batch.to_frame().loc[(3, "{0, 2}"), "pvalue"] == batch.subset_pvalues[3, 1]
    assert "p-value" in repr(batch)
    with pytest.raises(ValueError, match=r"\.member\(i\)"):
        batch.plot()


def test_the_dependogram(result, axes):
    assert result.plot(axes) is axes
    axes.figure.draw_without_rendering()
    assert_allclose([bar.get_height() for bar in axes.patches], result.subset_statistics)
    assert tuple(label.get_text() for label in axes.get_xticklabels()) == result.labels
    colours = [bar.get_facecolor() for bar in axes.patches]
    assert colours[0] == colours[2] == colours[3] != colours[1]
    lines = [segment[0, 1] for segment in axes.collections[-1].get_segments()]
    assert_allclose(lines, result.critical_values())
    assert axes.get_ylim()[0] < result.subset_statistics.min() / 1.5


@pytest.mark.parametrize("test", [gpucop.independence_test, gpucop.rank_score_test])
@pytest.mark.parametrize("d", [8, 10])
@pytest.mark.slow
def test_hundreds_of_subsets_get_few_labels_with_the_rejected_among_them(rng, axes, test, d):
    frame = pd.DataFrame(rng.normal(size=(40, d)), columns=[f"${i}" for i in range(d)])
    frame["$5"] += 4 * frame["$2"]
    test(frame, n_resamples=199, rng=0, time_series=False).plot(axes)
    axes.figure.draw_without_rendering()
    labels = [label.get_text().replace("\\", "") for label in axes.get_xticklabels()]
    assert "{$2, $5}" in labels
    assert len(labels) <= 63


def test_a_plot_with_too_few_permutations_or_only_zeros(rng, axes):
    with pytest.warns(UserWarning, match="constant"):
        found = gpucop.independence_test(np.c_[np.ones(9), rng.random(9)], n_resamples=5)
    assert found.critical_values().tolist() == [np.inf]
    found.plot(axes).figure.draw_without_rendering()
    assert [bar.get_height() for bar in axes.patches] == [0]


@pytest.mark.parametrize(
    ("d", "max_size", "prefix"), [(6, None, "pf_expression"), (40, 2, "x" * 70)]
)
def test_long_names_leave_room_for_the_bars(rng, d, max_size, prefix):
    import matplotlib.pyplot as plt

    x = pd.DataFrame(rng.random((60, d))).add_prefix(prefix)
    ax = gpucop.independence_test(x, max_size=max_size, n_resamples=99, rng=0).plot()
    ax.figure.canvas.draw()
    assert ax.get_position().height > 0.5
    drawn = ax.get_tightbbox()
    assert ax.figure.bbox.contains(*drawn.min)
    assert ax.figure.bbox.contains(*drawn.max)
    assert ax.get_xticklabels()[0].get_text() == "{1, 2}"
    assert f"1 = {prefix[:10]}" in ax.get_xlabel().replace("\xa0", " ")
    plt.close(ax.figure)
