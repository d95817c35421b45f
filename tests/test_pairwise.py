import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from gpucop._engines.select import cpu_engine
from gpucop._measures.columns import Columns
from gpucop._measures.hoeffding_d import HoeffdingSums
from gpucop._pairwise.null_laws import NULL_LAWS
from tests.naive import hoeffding
from tests.naive.pairwise import sparse_pvalue
from tests.optional import optional
from tests.samples import sample

pd = optional("pandas")

PEERS = {
    "kendall": lambda x, y: tuple(stats.kendalltau(x, y, method="asymptotic")),
    "spearman": lambda x, y: tuple(stats.spearmanr(x, y)),
    "phi_square": lambda x, y: (gpucop.phi_square(np.column_stack([x, y])), None),
    "hoeffding": lambda x, y: (hoeffding.hmisc(x, y), None),
    "chatterjee": lambda x, y: (gpucop.chatterjee_xi(x, y), None),
}
each_measure = pytest.mark.parametrize("measure", list(NULL_LAWS))


def mixed_columns(rng, shape):
    """Three columns with ties, and the rest without."""
    x = sample(rng, shape, ties=False)
    x[..., :3] = sample(rng, (*shape[:-1], 3), ties=True)
    return x


@each_measure
@pytest.mark.parametrize("memory", [1, 2**28])
def test_every_engine_matches_a_loop_over_the_peer(backend, rng, measure, memory):
    x = mixed_columns(rng, (2, 45, 5))
    with gpucop.config_context(memory=memory if backend.name == "tuned" else 2**28):
        result = gpucop.pairwise(backend.array(x), measure)
    with gpucop.config_context(backend="numpy"):
        for member, i, j in np.ndindex(2, 5, 5):
            statistic, pvalue = PEERS[measure](x[member, :, i], x[member, :, j])
            assert_allclose(result.statistic[member, i, j], statistic, rtol=1e-10, atol=1e-14)
            if i != j and pvalue is not None:
                pair = x[member, :, i], x[member, :, j]
                pvalue = sparse_pvalue(*pair, pvalue, is_spearman=measure == "spearman")
                assert_allclose(result.pvalue[member, i, j], pvalue, rtol=1e-9)
        alone = gpucop.pairwise(x[1], measure)
    assert_allclose(result.member(1).adjusted_pvalues, alone.adjusted_pvalues, rtol=1e-8)
    assert np.isnan(np.diagonal(alone.pvalue)).all()


@pytest.mark.parametrize("name", ["eustock_300", "uranium_ties"])
def test_values_from_r(r_reference, name):
    x, r = r_reference(name)
    assert_allclose(
        gpucop.pairwise(x, "kendall", time_series=False).statistic, r["kendall_tau_b"], rtol=1e-12
    )
    # Hmisc writes 1 on the diagonal, also where a tied column gives less against itself.
    others = ~np.eye(4, dtype=bool)
    found = gpucop.pairwise(x, "hoeffding", time_series=False).statistic
    assert_allclose(found[others], np.array(r["Hmisc_hoeffd_D"])[others], rtol=1e-10)


def test_hoeffding_matches_pyvinecopulib_across_many_columns(rng):
    from pyvinecopulib.utils import wdm

    x = sample(rng, (30, 70), ties=False)
    found = gpucop.pairwise(x, "hoeffding").statistic
    expected = [[wdm(a, b, "hoeffding") for a in x.T] for b in x.T]
    assert_allclose(found, expected, atol=1e-12)


def test_hoeffdings_pvalue_rests_on_the_u_statistic(rng):
    x = rng.integers(3, size=(2, 8))
    sums = HoeffdingSums(Columns.of_keys(cpu_engine(), [x.T[None]]))
    ((_, unbiased),) = sums.estimates(np.array([[0, 1]]), with_unbiased=True)
    assert_allclose(unbiased, hoeffding.u_statistic(*x), rtol=1e-12)


@pytest.mark.parametrize("levels", [2, 5, 10**9])
def test_phi_squares_pvalue_is_that_of_the_weighted_test(rng, levels):
    x = np.floor(levels * gpucop.copulas.Gaussian(0.1, 4).sample(1000, rng=rng))
    found = gpucop.pairwise(x).pvalue
    for pair in itertools.combinations(range(4), 2):
        expected = gpucop.weighted_independence_test(x[:, pair], method="asymptotic").pvalue
        # The two find their eigenvalues on different grids, to about 0.2%.
        assert_allclose(np.log(found[pair]), np.log(expected), rtol=0.01)


NULL_DATA = {
    "continuous": lambda rng, shape: rng.random(shape),
    "binary": lambda rng, shape: rng.random(shape) < 0.4,
    "Poisson": lambda rng, shape: rng.poisson(2, shape),
    "half zeros": lambda rng, shape: np.maximum(rng.normal(size=shape), 0),
}


@each_measure
@pytest.mark.parametrize("kind", NULL_DATA)
def test_pvalues_hold_their_level(rng, measure, kind):
    # Pairs that share a column are still pairwise independent, so their errors add as usual.
    x = NULL_DATA[kind](rng, (300, 100))
    x = np.column_stack([x, rng.random((300, 10))])
    pvalues = gpucop.pairwise(x, measure).pvalue[np.triu_indices(110, 1)]
    for level in (0.05, 0.01):
        assert abs((pvalues <= level).mean() - level) < 4 * np.sqrt(level / len(pvalues))


def test_adjustments_match_scipy_and_statsmodels(rng):
    from statsmodels.stats.multitest import multipletests

    x, upper = sample(rng, (60, 12), ties=True, correlation=0.25), np.triu_indices(12, 1)
    plain = gpucop.pairwise(x, "kendall", adjust=None)
    assert_array_equal(plain.adjusted_pvalues, plain.pvalue)
    p = plain.pvalue[upper]
    expected = {"fdr": stats.false_discovery_control(p), "holm": multipletests(p, method="holm")[1]}
    for adjust, values in expected.items():
        found = gpucop.pairwise(x, "kendall", adjust=adjust).adjusted_pvalues
        assert_allclose(found[upper], values, rtol=1e-12)
        assert_array_equal(found, found.T)


@each_measure
def test_incomplete_pairs_are_ranked_again(backend, rng, measure):
    x = mixed_columns(rng, (50, 5))
    x[:4, 0] = x[2:6, 3] = x[-1, 1] = np.nan
    result = gpucop.pairwise(backend.array(x), measure, nan_policy="omit")
    with gpucop.config_context(backend="numpy"):
        for pair in itertools.product(range(5), repeat=2):
            complete = x[~np.isnan(x[:, pair]).any(axis=1)][:, pair]
            alone = gpucop.pairwise(complete, measure)
            assert result.n_rows[pair] == len(complete)
            assert_allclose(result.statistic[pair], alone.statistic[0, 1], rtol=1e-10)
            if pair[0] != pair[1]:
                assert_allclose(result.pvalue[pair], alone.pvalue[0, 1], rtol=1e-8)


@each_measure
def test_pairs_without_enough_rows_are_left_out_of_the_family(rng, measure):
    x = pd.DataFrame(
        rng.integers(2**60, 2**60 + 10**6, (60, 3)), columns=list("abc"), dtype="Int64"
    )
    x.loc[:30, "a"] = x.loc[30:, "b"] = pd.NA
    orders = 1 if NULL_LAWS[measure].is_symmetric else 2
    with pytest.warns(RuntimeWarning, match=f"{orders} pairs?, such as columns 'a', 'b' of x, "):
        result = gpucop.pairwise(x, measure, adjust="holm", nan_policy="omit")
    frame = result.to_frame()
    assert frame.iloc[-1, 2:5].isna().all()
    assert frame["adjusted_pvalue"][0] == min(2 * orders * frame["pvalue"][0], 1)
    small = gpucop.pairwise((x[["a", "c"]].dropna() - 2**60).astype(float), measure)
    assert_allclose(result.statistic[0, 2], small.statistic[0, 1], rtol=1e-12)


@pytest.mark.parametrize("measure", ["kendall", "spearman"])
def test_a_constant_column_has_no_correlation_and_no_evidence(rng, measure):
    x = np.column_stack([rng.random((40, 2)), np.ones(40)])
    with (
        pytest.warns(UserWarning, match="constant column 2"),
        pytest.warns(RuntimeWarning, match="2 pairs.*undefined"),
    ):
        result = gpucop.pairwise(x, measure)
    assert np.isnan(result.statistic[2]).all()
    assert_array_equal(result.pvalue[2, :2], 1)


def test_the_frame_the_plot_and_the_summary(rng, axes):
    x = pd.DataFrame(rng.normal(size=(3000, 4)), columns=["a", "b", "c", "US$ and C$"])
    x["b"] += 9 * x["a"]
    x["c"] -= 30 * x["US$ and C$"]
    result = pickle.loads(pickle.dumps(gpucop.pairwise(x, "spearman")))
    assert not result.pvalue.flags.writeable
    frame = result.to_frame()
    assert list(frame) == ["first", "second", "statistic", "pvalue", "adjusted_pvalue", "n_rows"]
    assert frame.iloc[:2, :2].to_numpy().tolist() == [["c", "US$ and C$"], ["a", "b"]]
    assert frame["pvalue"].is_monotonic_increasing
    assert (len(frame), frame["statistic"][1]) == (6, result.statistic[0, 1])
    assert "a and b" in repr(result)

    assert result.plot(axes, alpha=1e-9) is axes
    axes.figure.draw_without_rendering()
    assert [label.get_text() for label in axes.get_yticklabels()][:3] == ["a", "b", "c"]
    assert axes.images[0].get_array()[0, 1] == result.statistic[0, 1]
    assert len(axes.collections[0].get_offsets()) == 4


def test_a_batch_has_a_frame_and_no_plot(rng):
    result = gpucop.pairwise(rng.random((2, 3, 20, 4)))
    pd.testing.assert_frame_equal(result.to_frame().loc[1, 2], result.member((1, 2)).to_frame())
    assert "(2, 3)" in repr(result)
    with pytest.raises(ValueError, match="Pick one"):
        result.plot()


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((20, 3), {"measure": "pearson"}, "measure must be one of 'phi_square', 'kendall'"),
        ((20, 3), {"adjust": "bonferroni"}, "adjust must be 'fdr', 'holm' or None"),
        ((20,), {}, "at least 2 columns"),
        ((4, 3), {"measure": "hoeffding"}, "at least 5 rows"),
        ((5, 30_000), {}, "Pass fewer columns"),
    ],
)
def test_refusals(rng, shape, options, message):
    with pytest.raises(ValueError, match=message):
        gpucop.pairwise(rng.random(shape), **options)
