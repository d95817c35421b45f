"""Did four sectors move together more after Lehman Brothers failed, or did the change come earlier?

The study in section 5 of Gaißer, Ruppert and Schmid (2010), with one stock for each of their sector
indices. The prices are those that ship with skfolio. Usage: contagion.py [figure.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from skfolio.datasets import load_sp500_dataset

import gpucop

# Financials, energy, industrials and IT.
STOCKS = ["JPM", "XOM", "GE", "MSFT"]
LEHMAN = pd.Timestamp("2008-09-15")
WINDOW = 50

prices = load_sp500_dataset()[STOCKS]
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

# Had we not known the date, the data would have to name it, and the test to allow for that search.
crisis = returns.loc["2008-01-01":"2009-04-08"]
unknown_date = gpucop.change_point_test(crisis, rng=0)
decades = gpucop.change_points(returns, nan_policy="omit", rng=0)
print(f"\n{unknown_date}\n\n{decades}")

# The first window ends on the first trading day of 2008.
windowed = returns.loc[: crisis.index[-1]].tail(len(crisis) + WINDOW - 1)
moving = gpucop.rolling(
    gpucop.phi_square, windowed, window=WINDOW, inference=gpucop.bootstrap, time_series=True, rng=0
)

figure, (top, middle, bottom) = plt.subplots(3, figsize=(8, 7.5), layout="constrained")
moving.plot(top).set(ylabel="Φ² of daily returns", ylim=(0, 1.05), xlabel="")
top.set_title(f"{', '.join(STOCKS)}: Φ² in a moving window")
top.legend(frameon=False, loc="upper left", bbox_to_anchor=(0.1, 1))
top.annotate(" Lehman fails", (LEHMAN, 0.9), color="tab:red")
unknown_date.plot(middle).set(
    title=f"The same days, searched for a change: p = {unknown_date.pvalue:.3g}", xlabel=""
)
decades.plot(bottom).set(title="All changes that are found in 1990 to 2022", ylim=(0, 0.5))
for ax in (top, middle, bottom):
    ax.axvline(LEHMAN, color="tab:red", linewidth=1)

if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=110)
else:
    plt.show()
