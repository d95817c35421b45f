"""Where the order of the rows matters, their dates set it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpucop
from harness.catalog import FUNCTIONS, assert_same
from tests.optional import optional
from tests.rules.marks import EXPECTED_WARNINGS
from tests.samples import gaussian, said

pd = optional("pandas")
pl = optional("polars")

pytestmark = EXPECTED_WARNINGS
DAYS = pd.bdate_range("2019-12-02", periods=60)
HOURS = pd.date_range("2020-01-13 01:30", periods=60, freq="h")
INDEXES = {
    "dates": DAYS,
    "a time zone": HOURS.tz_localize("UTC").tz_convert("+09:00"),
    "periods": pd.period_range("2000-01", periods=60, freq="M"),
    "date objects": pd.Index(DAYS.date),
    "durations": DAYS - DAYS[0],
    "yyyymmdd": DAYS.strftime("%Y%m%d").astype(int),
    "years": pd.Index(range(1960, 2020), name="Year"),
    "quarters as text": pd.period_range("2000", periods=60, freq="Q").astype(str),
    "date and name": pd.MultiIndex.from_arrays([DAYS, ["book"] * 60]),
    "name and date": pd.MultiIndex.from_arrays([list("cab") * 20, DAYS.strftime("%b %d, %Y")]),
    "month and year": pd.MultiIndex.from_product(
        [range(2000, 2005), range(1, 13)], names=["year", "month"]
    ).swaplevel(),
    "date and hour": pd.MultiIndex.from_product([DAYS[:20], [0, 8, 16]], names=[None, "hour"]),
    "hours as text": HOURS.strftime("%m/%d/%Y %I:%M %p"),
    **{
        form: DAYS.strftime(form)
        for form in ("%Y-%m-%d", "%Y/%m/%d", "%m/%d/%Y", "%d.%m.%y", "%b %d, %Y", "%d-%b-%Y")
    },
}
ORDERED = {
    **{name: f for name, f in FUNCTIONS.items() if "time series" in name or "change_point" in name},
    **{name: FUNCTIONS[name] for name in ("rolling", "serial_independence_test", "ljung_box_test")},
}


@pytest.fixture
def x(rng):
    return gaussian(rng, (60, 3))


def moving(x, **options):
    return gpucop.rolling(gpucop.phi_square, x, window=20, **options)


@pytest.mark.parametrize("index", INDEXES.values(), ids=list(INDEXES))
def test_dates_in_any_form_sort_the_rows(rng, x, index):
    frame = pd.DataFrame(x, index)
    expected = moving(frame)
    for rows, fault in (
        (np.arange(60)[::-1], "newest first"),
        (rng.permutation(60), "out of order"),
    ):
        with pytest.warns(UserWarning, match=f"dates of x are {fault}.* were sorted"):
            found = moving(frame.iloc[rows])
        assert_array_equal(found.estimate, expected.estimate)
        assert_array_equal(found.index, np.asarray(index)[19:])


@pytest.mark.parametrize("function", ORDERED.values(), ids=list(ORDERED))
def test_every_function_of_a_series_gives_the_result_of_the_sorted_file(rng, x, function):
    frame = pd.DataFrame(x, DAYS)
    frame.iloc[0] = np.nan
    with pytest.warns(UserWarning, match="were sorted"):
        found = function.numbers(frame.iloc[rng.permutation(60)], nan_policy="omit")
    assert_same(found, function.numbers(x[1:]))


def test_blocks_sort_the_rows_and_independent_rows_keep_their_order(x):
    frame = pd.DataFrame(x, DAYS)
    for inference in (gpucop.bootstrap, gpucop.jackknife):
        with pytest.warns(UserWarning, match="newest first"):
            inference(gpucop.phi_square, frame[::-1], block_length=3)
    found, expected = (gpucop.bootstrap(gpucop.phi, own[::-1], rng=0) for own in (frame, x))
    assert_array_equal(found.replicates, expected.replicates)


def test_rows_that_share_a_date_are_reversed_with_the_rest(x):
    frame = pd.DataFrame(x, DAYS[:20].repeat(3))
    assert_array_equal(said(moving, frame[::-1])[0].estimate, moving(frame).estimate)


def test_a_note_below_the_dates_does_not_hide_them(x):
    frame = pd.DataFrame(x, DAYS.strftime("%d/%m/%Y"))[::-1]
    frame.loc["Source: the exchange"] = np.nan
    found, text = said(moving, frame, nan_policy="omit")
    assert "were sorted" in text
    assert_array_equal(found.estimate, moving(x).estimate)


def test_other_labels_leave_the_rows_alone(rng, x):
    months = pd.Index(np.arange(60) % 12 + 1, name="month")
    for index in (range(60, 0, -1), rng.permutation(60), [f"s{-k}" for k in range(60)], months):
        assert_array_equal(moving(pd.DataFrame(x, index)).estimate, moving(x).estimate)


def test_dates_that_can_be_read_in_two_ways_are_not_guessed(rng, x):
    index = rng.permutation([f"{a}/{b}/2020" for a in range(1, 11) for b in range(1, 7)])
    with pytest.warns(UserWarning, match="day or the month first, so they are left as they are"):
        found = moving(pd.DataFrame(x, index))
    assert_array_equal(found.estimate, moving(x).estimate)


def test_a_gap_is_found_in_the_order_of_time(x):
    frame = pd.DataFrame(x, DAYS)
    frame.iloc[10, 1] = np.nan
    with pytest.raises(ValueError, match="gap inside the series, first at row 49 in column 1"):
        said(moving, frame[::-1], nan_policy="omit")


@pytest.mark.parametrize("levels", [[0, 1], [1, 0]])
def test_a_change_in_newest_first_rows_with_a_multiindex(axes, levels):
    index = pd.MultiIndex.from_arrays([pd.bdate_range("2024-01-01", periods=120), ["book"] * 120])
    x = np.vstack([gpucop.copulas.Gaussian(rho).sample(60, rng=0) for rho in (-0.5, 0.9)])
    frame, options = pd.DataFrame(x, index.reorder_levels(levels)), {"n_resamples": 39, "rng": 0}
    expected = gpucop.change_point_test(x, **options)
    with pytest.warns(UserWarning, match="newest first"):
        found = gpucop.change_point_test(frame[::-1], **options)
    assert (found.location, found.before) == (expected.location, expected.before)
    assert found.before < found.after
    assert found.to_frame()["label"].tolist() == [frame.index[found.location]] == [found.label]
    assert str(index[found.location][0].date()) in repr(found)
    assert found.plot(axes).lines[0].get_xdata()[0] == index[0][0]
    several = said(gpucop.change_points, frame[::-1], **options)[0]
    assert several.to_frame()["first"].tolist()[:2] == [frame.index[0], found.label]
    batch = gpucop.change_point_test(np.stack([x, x]), index=frame.index, **options)
    assert batch.to_frame()["label"].tolist() == [found.label] * 2


def test_a_multiindex_without_dates_leaves_the_rows_as_they_are(x):
    index = pd.MultiIndex.from_product([["b", "a"], range(30, 0, -1)], names=["site", "plot"])
    assert_array_equal(moving(pd.DataFrame(x, index)).estimate, moving(x).estimate)
