"""Did four sectors move together more after Lehman Brothers failed?

The study in section 5 of Gaißer, Ruppert and Schmid (2010), with one stock for each of their sector
indices. The prices are those that ship with skfolio. Usage: contagion.py [figure.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from skfolio.datasets import load_sp500_dataset

import gpucop

SECTORS = {"JPM": "financials", "XOM": "energy", "GE": "industrials", "MSFT": "IT"}
LEHMAN = pd.Timestamp("2008-09-15")
WINDOW = 50

prices = load_sp500_dataset()[list(SECTORS)]
returns = np.log(prices).diff()

before = returns[returns.index < LEHMAN].tail(100)
after = returns[returns.index >= LEHMAN].head(100)
# Calm and wild stretches persist for months, so neither days nor weeks count as independent.
for name, period in (("Before", before), ("After", after)):
    print(f"{name}: {gpucop.bootstrap(gpucop.phi_square, period, time_series=True, rng=0)}\n")
# The two periods share no day, so they are not paired.
change = gpucop.compare(gpucop.phi_square, after, before, time_series=True)
print(change, change.test(), sep="\n\n")
print(f"\nEngine: {gpucop.get_config()['engine']}")
print("On so few days, even these intervals are somewhat too narrow: see docs/time-series.md.")

# The first window ends on the first trading day of 2008.
shown = prices.loc["2008-01-01":"2009-04-08"]
windowed = returns.loc[: shown.index[-1]].tail(len(shown) + WINDOW - 1)
moving = gpucop.rolling(
    gpucop.phi_square, windowed, window=WINDOW, inference=gpucop.bootstrap, time_series=True, rng=0
)

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 5.5), layout="constrained")
for ticker, sector in SECTORS.items():
    top.plot(100 * shown[ticker] / shown[ticker].iloc[0], lw=1, label=f"{ticker} ({sector})")
top.set(ylabel="price, 2 January 2008 = 100", title="Four sectors around 15 September 2008")
top.legend(frameon=False, ncols=2, loc="lower left")
moving.plot(bottom).set(ylabel="Φ² of daily returns", ylim=(0, 1))
for ax in (top, bottom):
    ax.axvline(LEHMAN, color="black", linestyle=":", linewidth=1)
bottom.annotate("Lehman fails ", (LEHMAN, 0.92), ha="right")

if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=110)
else:
    plt.show()
