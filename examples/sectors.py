"""How closely do banks move with oil companies?

Rolling association between groups of stocks, in the manner of Figure 2 of Grothe, Schnieders and
Segers. The prices are those that ship with skfolio. Usage: sectors.py [figure.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from skfolio.datasets import load_sp500_dataset

import gpucop

returns = np.log(load_sp500_dataset()).diff().loc["1998":"2022"]
banks, oil = returns[["JPM", "BAC"]], returns[["XOM", "CVX", "RRC"]]
print(gpucop.asymptotic(gpucop.vector_rho, banks, oil, time_series=True))

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
for measure in (gpucop.canonical_correlation, gpucop.distance_correlation, gpucop.rv_coefficient):
    gpucop.rolling(measure, banks, oil, window=150, step=10).plot(top)
for measure in (gpucop.vector_rho, gpucop.vector_tau):
    errors = {"inference": gpucop.asymptotic, "time_series": True}
    gpucop.rolling(measure, banks, oil, window=150, step=10, **errors).plot(bottom)
top.set(title="Banks (JPM, BAC) against oil (XOM, CVX, RRC)", xlabel="", ylim=(0, 1.2))
top.legend(frameon=False, ncols=2, fontsize="small", loc="upper left")
bottom.axhline(0, color="black", linewidth=0.6)
bottom.legend(frameon=False, ncols=2, fontsize="small", loc="lower center")
bottom.set_ylim(-0.9, 1)

if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=110)
else:
    plt.show()
