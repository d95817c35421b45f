"""xarray's Datasets and DataArrays. tests/rules/test_gaps.py holds every function to them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from gpucop import copulas

LAND = pytest.mark.filterwarnings("ignore:The result is NaN for")


@pytest.fixture
def grid(rng):
    """Joint upper tails in the north, joint lower tails in the middle, and nothing in the south."""
    models = copulas.Gumbel(3), copulas.Clayton(4), copulas.Independence()
    u = np.stack([model.sample(200, size=4, rng=rng) for model in models])
    u[rng.random(u.shape) < 0.02] = np.nan
    variables = {
        name: (("date", "lat", "lon"), np.moveaxis(values, -1, 0))
        for name, values in (("heat", stats.norm.ppf(u[..., 0])), ("drought", u[..., 1] ** 2))
    }
    dates = pd.date_range("2000-01-01", periods=200)
    data = xr.Dataset(variables, {"date": dates, "lat": [60, 50, 40], "lon": [0, 5, 10, 15]})
    return data.where(data["lon"] != 10)


def test_a_dataset_with_land_becomes_labelled_maps(grid):
    families = ["independence", "clayton", "gumbel"]
    with pytest.warns(RuntimeWarning, match="NaN for 3 of 12 .* at lat = 60, lon = 10") as caught:
        selection = gpucop.select_copula(grid, families, criterion="bic", nan_policy="omit")
    with pytest.warns(RuntimeWarning, match="NaN for 3 of 12"):
        adjusted = gpucop.independence_test(grid, rng=0, nan_policy="omit").pvalue_across_batch()
    maps = selection.to_xarray().assign(joint=selection.copula.sf([0.9, 0.9]), adjusted=adjusted)
    land, sea = maps.sel(lon=10), maps.drop_sel(lon=10)
    assert len(caught) == 1
    assert (sea["best"] == xr.DataArray(families[::-1], dims="lat")).all()
    assert_allclose(sea["joint"].sel(lat=60), copulas.Gumbel(3).sf([0.9, 0.9]), rtol=0.1)
    assert_allclose(sea["joint"].sel(lat=40), 0.01)
    assert ((sea["adjusted"] < 0.05) == (sea["lat"] > 40)).all()
    assert (sea["n_rows"] == grid.to_dataarray().notnull().all("variable").sum("date")).all()
    assert (land["best"] == "").all()
    assert land[["joint", "adjusted", "aic"]].isnull().all().to_dataarray().all()


@LAND
def test_points_and_samples_of_the_models_are_labelled(grid):
    models = pickle.loads(pickle.dumps(gpucop.fit_copula(grid, "frank", nan_policy="omit"))).copula
    u = gpucop.pseudo_observations(grid, nan_policy="omit")
    density = models.logpdf(u[["drought", "heat"]].transpose("lon", "date", "lat"))
    fit = gpucop.fit_copula(grid, "frank", nan_policy="omit").to_xarray()
    xr.testing.assert_allclose(density.sum("date", min_count=1), fit["log_likelihood"])
    assert models.sample(3, rng=0).sel(lat=50, column="heat").dims == ("lon", "row")
    assert models.kendall_tau.sel(lat=60, lon=0) == models.member((0, 0)).kendall_tau
    with pytest.raises(ValueError, match="coordinates of u"):
        models.cdf(u.isel(lat=[2, 1, 0]))


@LAND
def test_a_variable_without_a_grid_is_shared_by_all_cells(grid):
    data = grid.assign(drought=grid["drought"].isel(lat=0, lon=0, drop=True))
    taus = gpucop.kendall_tau(data, nan_policy="omit")
    cell = data.isel(lat=1, lon=3)
    expected = stats.kendalltau(cell["heat"], cell["drought"], nan_policy="omit").statistic
    assert_allclose([taus[1, 3], gpucop.kendall_tau(cell, nan_policy="omit")], expected)


@pytest.mark.parametrize("calendar", ["standard", "all_leap"])
def test_dates_are_sorted_where_the_order_matters(grid, calendar):
    data = grid.fillna(0).isel(lon=[0, 1]).convert_calendar(calendar, dim="date")
    data["heat"][:3, 0, 0] = np.nan
    expected = gpucop.rolling(gpucop.kendall_tau, data, window=100, nan_policy="omit").to_xarray()
    with pytest.warns(UserWarning, match="newest first"):
        found = gpucop.rolling(
            gpucop.kendall_tau, data.isel(date=np.s_[::-1]), window=100, nan_policy="omit"
        )
    xr.testing.assert_identical(found.to_xarray(), expected)
    assert_array_equal(expected["end"], data["date"][99:])


def test_a_data_array_is_read_by_position_and_warns(grid):
    array = grid.fillna(0.5).drop_sel(lon=10).to_dataarray().transpose(..., "variable")
    with pytest.warns(UserWarning, match=r"rows are 'lon'.*to_dataset.*transpose\(\.\.\., 'date'"):
        gpucop.pseudo_observations(array + np.arange(6).reshape(3, 2) / 7)
    found = gpucop.kendall_tau(array.transpose(..., "date", "variable"))
    assert type(found) is np.ndarray
    assert_array_equal(found, gpucop.kendall_tau(array.to_dataset("variable")))


def test_results_of_plain_arrays_convert_too(rng):
    x = rng.random((4, 40, 3))
    assert gpucop.pairwise(x).to_xarray()["pvalue"].dims == ("member", "first", "second")
    assert gpucop.jackknife(gpucop.phi, x[0]).to_xarray()["n_rows"] == 40


def test_a_dataset_that_is_no_batch_of_tables_is_refused(grid):
    for data, message in (
        (grid.drop_vars("date"), "has none"),
        (grid.rename(lat="time"), "has several: (date, time|time, date)"),
        (grid.assign(mask=grid["lon"] > 0), "The variable 'mask' of x"),
        (grid.assign(bounds=(("date", "side"), np.ones((200, 2)))), "The variable 'bounds' of x"),
        (grid[[]].assign_coords(time=[1]), "no data variables"),
    ):
        with pytest.raises(ValueError, match=message):
            gpucop.kendall_tau(data)
    with pytest.raises(ValueError, match="coordinates of x and y disagree"):
        gpucop.vector_tau(grid, grid.isel(lat=[2, 1, 0]))
