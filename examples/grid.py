"""Where is the Pacific warm in the winters of El Niño?

Each cell's winter temperature is paired with the mean over the Niño 3.4 region. The data are the
sea surface temperature anomalies of 1963-2012 that ship with eofs. Usage: grid.py [figure.png]
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from eofs.examples import example_data_path

import gpucop

FAMILIES = ["independence", "gaussian", "clayton", "gumbel"]

sst = xr.load_dataset(example_data_path("sst_ndjfm_anom.nc"))["sst"]
nino = sst.sel(latitude=slice(-5, 5), longitude=slice(190, 240)).mean(["latitude", "longitude"])
data = xr.Dataset({"nino": nino, "local": sst})

# The cells on land have no data, and those that make up the index follow it almost exactly.
warnings.filterwarnings("ignore", "The result is NaN for|The dependence is so strong")
screen = gpucop.pairwise(data, "kendall", time_series=True, nan_policy="omit")
pair = {"first": "nino", "second": "local", "drop": True}
tau, adjusted = (
    screen.to_xarray()["statistic"].sel(**pair),
    screen.pvalue_across_batch().sel(**pair),
)
selection = gpucop.select_copula(data, FAMILIES, rotations=True, nan_policy="omit")
warm = selection.copula.sf([0.8, 0.8]) / 0.2
print(f"{int((adjusted <= 0.05).sum())} of {int(tau.count())} cells depend on the index.")
print(selection.copula)

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 3.8), layout="constrained")
tau.plot(ax=left, cmap="RdBu_r", vmin=-1, vmax=1, cbar_kwargs={"label": "Kendall's τ"})
rows, columns = np.nonzero((adjusted <= 0.05).to_numpy())
left.plot(tau["longitude"][columns], tau["latitude"][rows], "k.", markersize=2)
left.set_title("Dependence on Niño 3.4, with discoveries dotted")
warm.plot(ax=right, cmap="YlOrRd", vmin=0, vmax=1, cbar_kwargs={"label": "probability"})
right.set_title("A warm winter, given that Niño 3.4 has one")
for axes in (left, right):
    axes.set(facecolor="0.6", xlabel="longitude (°E)", ylabel="latitude (°N)")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=90)
else:
    plt.show()
