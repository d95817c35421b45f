import functools
import pickle
import sys

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from tests.naive.phi_square import phi_square
from tests.optional import optional
from tests.samples import allow_few_rows, sample

pd = optional("pandas")
pl = optional("polars")


def days():
    return pd.date_range("2008-01-01", periods=30)


@pytest.fixture
def frame(rng):
    return pd.DataFrame(rng.random((30, 2)), index=days(), columns=["a", "b"])


def test_each_window_of_each_member(backend, rng):
    x = sample(rng, (2, 31, 3), ties=True)
    with gpucop.config_context(memory=12_000):
        result = gpucop.rolling(
            gpucop.phi_square, backend.array(x), window=20, step=4, estimator="plugin"
        )
    expected = [[phi_square(m[s : s + 20], "plugin") for s in (0, 4, 8)] for m in x]
    assert_allclose(result.estimate, expected, rtol=1e-10)
    assert_array_equal(result.index, [19, 23, 27])
    assert_array_equal(result.member(1).estimate, result.estimate[1])
    assert result.to_frame().loc[(1, 23), "estimate"] == result.estimate[1, 1]


@pytest.mark.parametrize(
    ("inference", "options"),
    [
        (gpucop.bootstrap, {"n_resamples": 5, "block_length": 3, "rng": 1}),
        (gpucop.bootstrap, {"n_resamples": 5, "block_length": "auto", "rng": 1}),
        (gpucop.jackknife, {"block_length": 2}),
    ],
)
@allow_few_rows
def test_inference_treats_the_windows_as_a_batch(backend, rng, inference, options):
    x = rng.random((26, 3))
    result = gpucop.rolling(
        gpucop.phi, backend.array(x), window=20, step=3, inference=inference, **options
    )
    windows = sliding_window_view(x, 20, axis=0)[::3].swapaxes(1, 2)
    with gpucop.config_context(backend="numpy", engine="portable"):
        expected = inference(gpucop.phi, windows, **options)
    assert_allclose(result.standard_error, expected.standard_error, rtol=1e-9)
    assert_allclose(result.confidence_interval(0.9), expected.confidence_interval(0.9), rtol=1e-9)


def test_inference_may_be_a_partial_and_the_measure_the_users(frame):
    result = gpucop.rolling(
        lambda x: x[..., 0].mean(axis=-1),
        frame,
        window=10,
        inference=functools.partial(gpucop.jackknife, block_length=1),
    )
    assert_allclose(result.estimate, frame["a"].rolling(10).mean()[9:])
    assert_allclose(result.standard_error, frame["a"].rolling(10).std(ddof=0)[9:] / 10**0.5)


def test_dates_survive_trimming(frame):
    frame.iloc[0] = np.nan
    result = gpucop.rolling(gpucop.phi, frame, window=10, step=10, nan_policy="omit")
    assert_array_equal(result.index, days()[[10, 20]])
    assert result.to_frame().index.equals(days()[[10, 20]])
    assert "from 2008-01-11 to 2008-01-21" in repr(pickle.loads(pickle.dumps(result)))
    bare = gpucop.rolling(gpucop.phi, frame.to_numpy(), window=10, step=10, nan_policy="omit")
    assert_array_equal(bare.index, [10, 20])


def test_labels_for_a_polars_frame(frame):
    dates = pl.Series(days().date.tolist())
    result = gpucop.rolling(gpucop.phi, pl.DataFrame(frame.to_numpy()), window=30, index=dates)
    assert result.index.tolist() == [dates[-1]]


@pytest.mark.parametrize(
    "make_index",
    [
        days,
        lambda: days().tz_localize("Asia/Tokyo"),
        lambda: days().to_period(),
        lambda: range(30),
        lambda: days().strftime("day %d"),
    ],
)
@allow_few_rows
def test_the_plot(frame, axes, make_index):
    index = make_index()
    result = gpucop.rolling(
        gpucop.phi, frame.set_axis(index), window=10, inference=gpucop.jackknife
    )
    assert result.plot(axes) is axes
    axes.figure.draw_without_rendering()
    assert_array_equal(axes.lines[0].get_ydata(), result.estimate)
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == result.confidence_interval().high.max()
    assert result.to_frame().index.equals(pd.Index(index)[9:])


def test_a_plot_makes_its_own_axes_or_says_what_to_install(frame, monkeypatch):
    import matplotlib.pyplot as plt

    result = gpucop.rolling(gpucop.phi, frame, window=10)
    assert not result.plot().collections
    plt.close("all")
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        result.plot()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"window": 31}, ValueError, "window must be an integer from 2 to 30"),
        ({"window": "10D"}, TypeError, "window must be an integer"),
        ({"step": 0}, ValueError, "step must be"),
        ({"inference": gpucop.compare}, ValueError, "inference must be one of None, gpucop.boot"),
        ({"rng": 0}, TypeError, "no option 'rng'"),
        ({"inference": gpucop.bootstrap, "block_length": 10}, ValueError, "less than the 10 rows"),
        ({"index": [1, 2]}, ValueError, "one label for each of the 30 rows"),
    ],
)
def test_bad_arguments(frame, options, error, message):
    with pytest.raises(error, match=message):
        gpucop.rolling(gpucop.phi, frame, **{"window": 10} | options)


def test_what_needs_inference_or_a_single_member(frame):
    result = gpucop.rolling(gpucop.phi, frame.to_numpy()[None], window=10)
    with pytest.raises(ValueError, match=r"inference=gpucop\.bootstrap"):
        result.confidence_interval()
    with pytest.raises(ValueError, match=r"\.member\(i\)"):
        result.plot()


@pytest.mark.parametrize("inference", [None, gpucop.jackknife])
def test_a_window_with_a_constant_column_warns(backend, rng, inference):
    x = rng.random((2, 50, 2))
    x[1, 20:29, 1] = 0
    options = {"window": 10, "inference": inference, "time_series": False}
    assert gpucop.rolling(gpucop.phi_square, backend.array(x), **options).estimate.min() > 0
    x[1, 29:31, 1] = 0
    with pytest.warns(UserWarning, match="constant column 1 of x in 2 of 82 windows.* ends at 29"):
        result = gpucop.rolling(gpucop.phi_square, backend.array(x), **options)
    assert np.argwhere(result.estimate == 0).tolist() == [[1, 20], [1, 21]]


@pytest.mark.parametrize(
    "container",
    [list, pd.Series, pl.Series, lambda dates: pl.Series(dates).cast(str)],
    ids=["list", "pandas", "Polars", "Polars text"],
)
def test_dates_given_as_index_sort_a_batch_on_every_engine(backend, rng, container):
    moving = functools.partial(gpucop.rolling, gpucop.phi_square, window=20)
    batch = sample(rng, (2, 60, 3), ties=False)
    dates = np.busday_offset("2019-12-02", np.arange(60)).tolist()
    newest_first = container(dates[::-1])
    with pytest.warns(UserWarning, match="newest first"):
        found = moving(backend.array(batch[:, ::-1].copy()), index=newest_first)
    assert_array_equal(found.estimate, moving(backend.array(batch)).estimate)
    assert str(found.index[0])[:10] == "2019-12-27"
