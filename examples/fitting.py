"""Which copula joins the weekly returns of two banks?

A GARCH model first takes out each stock's own volatility, since the test needs independent rows.
The prices are those that ship with skfolio. Usage: fitting.py [figure.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from arch import arch_model
from skfolio.datasets import load_sp500_dataset

import gpucop

prices = load_sp500_dataset()[["JPM", "BAC"]].resample("W").last()
returns = 100 * np.log(prices).diff().dropna()
residuals = returns.apply(lambda stock: arch_model(stock, o=1).fit(disp="off").std_resid)

# The banks' correlation moves over the years, which no filter of single columns removes.
selection = gpucop.select_copula(residuals, time_series=True)
print(selection, selection.fits[selection.best], sep="\n\n", end="\n\n")
for family in selection.families:
    pvalue = gpucop.goodness_of_fit_test(residuals, family, rng=0).pvalue
    print(f"{family:<9} p = {pvalue:.3f}  {'rejected' if pvalue <= 0.05 else 'not rejected'}")

figure = selection.plot().figure
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=110)
else:
    plt.show()
