"""`change_point_test` against its definition and against R's npcp 0.2-6."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import rankdata

import gpucop
from gpucop import change_point_test
from gpucop._change_points.scan import Scan
from gpucop._core.inputs import read_tables
from gpucop._core.streams import Purpose, Stream, draw_key
from gpucop._engines import cpu_engine
from tests.naive import change_points as naive
from tests.optional import optional
from tests.samples import autoregressive, gaussian, said, sample

pd = optional("pandas")

STATISTICS = pytest.mark.parametrize("statistic", ["kendall", "copula"])


def by_definition(x, statistic, b, member, count):
    """With the numbers that `rng=0` gives this member of a batch."""
    (n, d), engine, key = x.shape, cpu_engine(), draw_key(0)
    draws = range(member * count, (member + 1) * count)
    uniforms = engine.uniforms(Stream(key, Purpose.MULTIPLIER, count), draws, 1, n + 2 * b - 2)
    is_kept = np.ptp(x, axis=0) > 0
    if statistic == "copula":
        (order,) = engine.permutations(
            Stream(key, Purpose.TIE_BREAK, 1), range(member, member + 1), d, n
        )
        x = np.column_stack([np.lexsort(keys).argsort() for keys in zip(order, x.T, strict=True)])
    return getattr(naive, statistic)(x[:, is_kept], naive.multipliers(uniforms[:, 0], b))


def assert_follows_definition(x, test, statistic):
    for member, own in enumerate(x):
        found = test.member(member)
        count, k = len(found.replicates), found.location
        path, replicates = by_definition(own, statistic, found.block_length, member, count)
        assert_allclose(found.path, path, atol=1e-13)
        assert_allclose(found.replicates, replicates, rtol=1e-9)
        assert (found.statistic, k) == (found.path.max(), path.round(12).argmax())
        assert found.pvalue == (1 + (replicates >= path.max()).sum()) / (count + 1)
        own = own[:, np.ptp(own, axis=0) > 0]
        taus = [naive.row_means(part).mean() for part in (own[:k], own[k:])]
        assert_allclose([found.before, found.after], taus, atol=1e-13)


@STATISTICS
@pytest.mark.filterwarnings("ignore:Found constant", "ignore:The level of")
def test_a_batch_with_ties_a_constant_and_several_block_lengths(backend, rng, statistic):
    x = np.stack([sample(rng, (70, 4), ties) for ties in (False, True, False)])
    x[0], x[2, :, 1] = autoregressive(x[0], 0.7), 5
    test = change_point_test(backend.array(x), statistic=statistic, n_resamples=7, rng=0)
    assert len(set(test.block_length)) > 1
    assert_array_equal(
        test.block_length,
        gpucop.bootstrap(
            gpucop.phi, x, block_length="auto", n_resamples=2, time_series=False
        ).block_length,
    )
    assert_follows_definition(x, test, statistic)


@STATISTICS
@pytest.mark.parametrize(
    ("n", "d", "b", "memory"), [(20, 2, 10, 2**29), (150, 3, 1, 1), (290, 2, 140, 2**29)]
)
def test_every_way_to_cut_the_work(rng, statistic, n, d, b, memory):
    x = gaussian(rng, (1, n, d))
    with gpucop.config_context(memory=memory, threads=3):
        test = change_point_test(x, statistic=statistic, block_length=b, n_resamples=3, rng=0)
    assert_follows_definition(x, test, statistic)


@pytest.mark.parametrize("d", [181, 182, 300])
def test_sums_over_many_identical_columns_do_not_overflow(rng, d):
    x = np.repeat(rng.random((310, 1)), d, axis=1)
    test = change_point_test(x, n_resamples=9)
    assert (test.statistic, test.pvalue, test.before, test.after) == (0, 1, 1, 1)


@pytest.mark.parametrize(
    ("d", "entry", "statistic", "scale"),
    [
        (2, "cpTau", "kendall", 2),
        (4, "cpU_mean_pairwise_tau", "kendall", 1),
        (2, "cpCopula_nonseq", "copula", 1 / 300),
        (4, "cpCopula_nonseq", "copula", 1 / 300),
    ],
)
def test_against_r(shared, r_reference, d, entry, statistic, scale):
    r = json.loads((shared / "reference/change_points.json").read_text())[f"first_{d}_columns"][
        entry
    ]
    x, count = r_reference("eustock_300")[0][:, :d], 4000
    test = change_point_test(
        x, statistic=statistic, block_length=r["bandwidth"], n_resamples=count, rng=0
    )
    assert test.location == r["location"]
    assert_allclose(test.path[r["first_k"] :][: len(r["path"])], scale * np.array(r["path"]), 1e-9)
    p = r["pvalue"]
    assert abs(test.pvalue - p) < 4 * np.sqrt(p * (1 - p) * (1 / r["N"] + 1 / count))
    shares = [(test.replicates <= scale * point).mean() for point in r["quantiles"]]
    assert_allclose(shares, [0.5, 0.9], atol=4 * 0.5 / np.sqrt(count))


@STATISTICS
def test_one_column_that_varies_is_no_evidence(rng, statistic):
    x = np.column_stack([rng.random(30), np.ones(30)])
    with pytest.warns(UserWarning, match="constant column 1"):
        assert tuple(change_point_test(x, statistic=statistic, n_resamples=9)) == (0, 1)


def changing_returns(rng):
    x = np.vstack([gaussian(rng, (100, 2), correlation) for correlation in (0, 0.9)])
    return pd.DataFrame(x, pd.bdate_range("2008-01-01", periods=200), ["a", "b"])


def test_the_location_counts_dropped_rows_and_follows_the_order_of_time(rng):
    frame = changing_returns(rng)
    frame.iloc[:3, 0] = frame.iloc[-1, 1] = np.nan
    expected = change_point_test(frame.dropna(), rng=0)
    for data in (frame, frame[::-1], frame.sample(frac=1, random_state=0)):
        found, _ = said(change_point_test, data, nan_policy="omit", rng=0)
        assert (found.pvalue, found.location) == (expected.pvalue, expected.location + 3)
        assert found.label == expected.label == frame.index[found.location]
        assert (len(found.path), found.path[found.location]) == (200, found.statistic)
    assert change_point_test(frame.to_numpy(), nan_policy="omit").label == found.location
    frame.iloc[50, 0] = np.nan
    with pytest.raises(ValueError, match="gap inside the series"):
        change_point_test(frame, nan_policy="omit")


def test_the_summary_the_frame_and_the_plot_name_the_date(rng, axes):
    frame = changing_returns(rng)
    test = change_point_test(frame.to_numpy(), index=frame.index.date.tolist(), rng=0)
    date = str(frame.index[test.location].date())
    assert abs(test.location - 100) < 15
    assert date in repr(test)
    assert str(test.to_frame()["label"].item()) == date
    path, cut, location = test.plot(axes).lines
    assert_array_equal(path.get_ydata(), test.path)
    assert cut.get_ydata()[0] == np.quantile(test.replicates, 0.95)
    assert date in location.get_label()


def test_prices_warn_and_their_returns_do_not(rng):
    returns = gaussian(rng, (5000, 2))
    assert not said(change_point_test, returns, n_resamples=1)[1]
    assert (
        "Remove the trend first"
        in said(change_point_test, returns.cumsum(axis=0), n_resamples=1)[1]
    )
    returns[:2500, 1] += 2
    assert "level of column 1 of x moves" in said(change_point_test, returns, n_resamples=1)[1]


@pytest.mark.parametrize("function", [change_point_test, gpucop.change_points])
@pytest.mark.parametrize("ties", [False, True])
def test_a_change_warns_if_the_more_dependent_part_is_the_wilder(rng, function, ties):
    calm, wild = gaussian(rng, (60, 2), 0), 1.8 * gaussian(rng, (60, 2), 0.9)
    for x in (np.vstack([calm, wild]), np.vstack([wild, calm]) * [1, -1]):
        data = x.round() if ties else x
        assert "no evidence of a lasting change" in said(function, data, rng=0)[1]


def test_the_volatility_gap_is_a_two_sample_z_score(backend, rng):
    x = np.vstack([gaussian(rng, (30, 3), 0), 2 * gaussian(rng, (40, 3), 0.9)]).round(1)
    (table,) = read_tables({"x": backend.array(x)}, "raise")
    found = Scan("kendall", 1, 9, 0).run(table)
    head, tail = np.split(np.abs(rankdata(x, axis=0) - 35.5).mean(axis=1), found.location)
    error = np.concatenate([head, tail]).std() * np.sqrt(1 / len(head) + 1 / len(tail))
    assert_allclose(found.volatility_gap, (tail.mean() - head.mean()) / error)


def test_a_change_that_is_found_warns_of_long_blocks_and_of_volatility(rng):
    x = changing_returns(rng)
    for function in (change_point_test, gpucop.change_points):
        assert not said(function, x, block_length=20, rng=0)[1]
        assert "over a tenth of the rows" in said(function, x, block_length=21, rng=0)[1]
        spells = np.repeat(np.resize([1, 5], 8), 25)[:, None]
        assert "no evidence of a lasting change" in said(function, spells * x, rng=0)[1]


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((19, 2), {}, "at least 20 rows"),
        ((30, 1), {}, "at least 2 columns"),
        ((30, 2), {"block_length": 16}, "at most half of the 30 rows"),
        ((30, 2), {"block_length": "long"}, "positive integer or 'auto'"),
        ((30, 2), {"statistic": "spearman"}, "statistic must be one of"),
        ((30, 2), {"index": [1, 2]}, "one label for each"),
        ((30, 2), {"n_resamples": 2**31 - 1}, "Lower n_resamples"),
    ],
)
def test_bad_arguments(rng, shape, options, message):
    with pytest.raises(ValueError, match=message):
        change_point_test(rng.random(shape), **options)
