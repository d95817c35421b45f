"""The default check that rows may count as independent."""

import numpy as np
import pytest
from scipy import stats

import gpucop as g
from benchmarks import levels
from benchmarks.processes import AR, GARCH, INDEPENDENT, LEVELS, ZEROS, Process
from harness.catalog import SEEDED, assert_same, pairs, sides
from tests.optional import optional
from tests.samples import said

pd = optional("pandas")

WARNING = "The rows do not look independent"
TESTS = {
    **{
        test.__name__: lambda x, test=test, **o: test(x, **SEEDED, **o)
        for test in (g.independence_test, g.weighted_independence_test, g.rank_score_test)
    },
    "likelihood_ratio_test": g.likelihood_ratio_test,
    "pairwise": g.pairwise,
}
INTERVALS = {
    "bootstrap": lambda x, **o: g.bootstrap(g.phi_square, x, **SEEDED, **o),
    "jackknife": lambda x, **o: g.jackknife(g.vector_tau, *sides(x), **o),
    "asymptotic": lambda x, **o: g.asymptotic(g.vector_rho, *sides(x), **o),
    "compare": lambda x, **o: g.compare(g.phi, *pairs(x), **SEEDED, **o),
    "paired": lambda x, **o: g.compare(g.phi, *pairs(x), paired=True, **SEEDED, **o),
    "rolling": lambda x, **o: g.rolling(
        g.phi, x, window=50, step=200, inference=g.bootstrap, **SEEDED, **o
    ),
    "fit_t_copula": lambda x, **o: g.fit_t_copula(x, **o).test(5),
}
CALLS = TESTS | INTERVALS


def numbers(result):
    return {
        k: v for k in ("pvalue", "standard_error") if (v := getattr(result, k, None)) is not None
    }


def frame(x):
    return pd.DataFrame(x, pd.date_range("2000", periods=len(x)), list("abc")[: x.shape[1]])


@pytest.fixture
def series(rng):
    """The first column is noise, and the others are autocorrelated."""
    x = AR.draw(rng, (1, 120, 3))[0]
    x[:, 0] = rng.normal(size=120)
    return x


@pytest.mark.parametrize("name", CALLS)
def test_a_series_warns_once_by_name_and_keeps_its_numbers(name, series):
    with pytest.warns(UserWarning, match=rf"{WARNING}.* columns 'b', 'c' of") as caught:
        found = CALLS[name](frame(series))
    assert len(caught) == 1
    assert caught[0].filename == __file__
    for advice in ("time_series=True", "take differences", "were only sorted", "time_series=False"):
        assert advice in str(caught[0].message)
    assert_same(numbers(found), numbers(CALLS[name](series, time_series=False)))
    with pytest.raises(TypeError, match="time_series must be None, True or False; got 'yes'"):
        CALLS[name](series, time_series="yes")


@pytest.mark.parametrize("name", ["rank_score_test", "pairwise", "asymptotic"])
def test_the_check_runs_on_every_engine(backend, name, series):
    for x in (series, np.stack([series[:50]] * 9).cumsum(axis=1)):
        with pytest.warns(UserWarning, match=WARNING):
            CALLS[name](backend.array(x))


@pytest.mark.parametrize("name", CALLS)
def test_shuffled_dates_do_not_hide_a_series(rng, name, series):
    shuffled = frame(series).iloc[rng.permutation(120)]
    assert WARNING in said(CALLS[name], shuffled)[1]
    assert not said(CALLS[name], shuffled.reset_index(drop=True))[1]


def test_only_columns_that_can_do_harm_count(series):
    assert not said(g.pairwise, series[:, :2])[1]
    for groups, warns in (([[0], [1, 2]], False), ([0, 1], False), ([[0, 1], [2]], True)):
        assert bool(said(g.independence_test, series, groups=groups, **SEEDED)[1]) == warns
    # A measure of one column has no other to average its autocorrelation out.
    assert WARNING in said(g.bootstrap, lambda x: x.mean(axis=(1, 2)), series[:, 1])[1]


def test_gaps_do_not_make_or_hide_a_series(rng, series):
    noise = rng.normal(size=series.shape)
    for x, warns in ((series, True), (noise, False)):
        x[:40, 1:] = x[::7, 2] = np.nan
        assert (WARNING in said(g.pairwise, x, nan_policy="omit")[1]) == warns


@pytest.mark.parametrize("name", CALLS)
def test_volatility_concerns_intervals_only(rng, name):
    x = GARCH.draw(rng, (1, 1500, 3), 0.8)[0]
    text = said(CALLS[name], x)[1]
    assert ("volatility clustering" in text) == (name in INTERVALS)


def test_a_wide_t_fit_still_warns_of_volatility_as_a_series(rng):
    x = GARCH.draw(rng, (1, 1500, 3), 0.8)[0]
    with pytest.warns(RuntimeWarning, match=r"may cover only 85%.* such as GARCH"):
        g.fit_t_copula(x, time_series=True).test(5)
    for holds in (x[:, :2], AR.draw(rng, (1, 1500, 3), 0.5)[0]):
        assert not said(g.fit_t_copula(holds, time_series=True).test, 5)[1]


def test_only_long_blocks_allow_for_volatility(rng):
    x = GARCH.draw(rng, (1, 1500, 3), 0.8)[0]
    for length, warns in ((5, True), ("auto", True), (299, True), (300, False)):
        assert bool(said(INTERVALS["bootstrap"], x, block_length=length)[1]) == warns
    # Blocks do allow for a moving average, whose ranks are correlated more than their sizes.
    noise = rng.normal(size=(301, 3))
    assert "autocorrelation" in said(INTERVALS["bootstrap"], noise[1:] + noise[:-1] / 2)[1]
    assert not said(INTERVALS["bootstrap"], noise[1:] + noise[:-1] / 2, block_length=5)[1]


def test_what_needs_no_independent_rows_is_not_checked(series):
    for call in (
        lambda: g.rolling(g.phi_square, series, window=50),
        lambda: g.fit_t_copula(series),
        lambda: g.serial_independence_test(series, 1, joint=True, **SEEDED),
    ):
        assert not said(call)[1]


@pytest.mark.parametrize(
    ("count", "failing", "warns"), [(32, 8, False), (32, 9, True), (4, 2, True)]
)
def test_a_batch_warns_if_over_a_quarter_fail(rng, count, failing, warns):
    batch = rng.normal(size=(count, 200, 2))
    batch[:failing] = AR.draw(rng, (failing, 200, 2))
    assert bool(said(g.pairwise, batch, "spearman")[1]) == warns


def test_members_that_alternate_and_long_tables_are_seen(rng):
    batch = rng.normal(size=(640, 100, 2))
    batch[1::2] = AR.draw(rng, (320, 100, 2))
    for x in (batch, AR.draw(rng, (1, 50_000, 2))[0]):
        assert WARNING in said(g.pairwise, x, "spearman")[1]
        assert WARNING in said(g.likelihood_ratio_test, x)[1]


def test_the_check_is_the_rule_that_the_manual_gives(rng):
    def acf(series, nlags):
        centred = series - series.mean()
        return np.correlate(centred, centred, "full")[len(series) - 1 :][: nlags + 1] / (
            centred @ centred
        )

    def by_definition(x):
        n, u = len(x), (stats.rankdata(x, axis=0) - 0.5) / len(x)
        is_flagged = [g.ljung_box_test(c, 5).pvalue < 0.02 / 2 for c in u.T]
        first, second = (acf(c, nlags=int(np.ceil(2 * np.sqrt(n))))[1:] for c in u.T)
        volatility = np.sqrt(n / 10) * acf(np.abs(u - 0.5).mean(axis=1), nlags=10)[1:].sum()
        return all(is_flagged) and 1 + 2 * first @ second > 1.1, volatility > 2.75

    batch = [*Process("", 0.25).draw(rng, (60, 250, 2)), *GARCH.draw(rng, (60, 250, 2), 0.7)]
    expected = np.array([by_definition(x) for x in batch])
    assert (expected.sum(axis=0) > 15).all()
    texts = [said(levels.check_of_an_interval, x)[1] for x in batch]
    assert ["autocorrelation" in text for text in texts] == expected[:, 0].tolist()
    assert [bool(text) for text in texts] == expected.any(axis=1).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("check", [levels.check_of_a_test, levels.check_of_an_interval])
def test_how_often_the_check_warns(rng, check):
    # The true rates are near 100% and under 1%, which 2000 runs tell from 95% and 2%.
    assert levels.warning_rate(check, Process("", 0.6).draw(rng, (2000, 300, 2))) >= 0.95
    for process in (INDEPENDENT, ZEROS, LEVELS):
        assert levels.warning_rate(check, process.draw(rng, (2000, 300, 2), 0.9)) <= 0.02
    assert levels.warning_rate(check, rng.random((1000, 200, 20)) < 0.02) <= 0.02


@pytest.mark.parametrize("classes", [[0, 1], [1, 0], [2, 0, 1]])
def test_rows_that_are_sorted_by_class_get_that_cause_first(rng, classes):
    y = np.repeat(classes, 120 // len(classes))
    x = rng.normal(size=(120, 5)) + 2 * y[:, None]
    calls = {
        "column 0 of y": lambda **options: g.pairwise(x, "kendall", y=y, **options),
        "column 5 of x": lambda **options: g.asymptotic(g.kendall_tau, np.c_[x, y], **options),
    }
    for column, call in calls.items():
        text = said(call)[1]
        assert text.startswith(f"The rows are sorted by {column}.")
        assert text.index("time_series=False") < text.index("time_series=True")
        assert not said(call, time_series=False)[1]


def test_the_general_warnings_name_no_stocks_or_prices(rng, series):
    for x in (series, GARCH.draw(rng, (1, 2000, 4), 0.5)[0]):
        text = said(g.asymptotic, g.kendall_tau, x)[1]
        assert text.startswith("The rows do not look independent")
        assert not any(word in text for word in ("stock", "price", "returns"))
