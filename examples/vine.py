"""Does a vine describe 20 stocks better than one t copula does?

Both models are fitted to the odd days of 2015-2022, and scored on the even days, which they have
not seen. The prices are those that ship with skfolio. Usage: vine.py [figure.png]
"""

import sys

import matplotlib.pyplot as plt
from skfolio.datasets import load_sp500_dataset

import gpucop

returns = load_sp500_dataset().pct_change().loc["2015":]
seen, unseen = returns.iloc[::2], gpucop.pseudo_observations(returns.iloc[1::2])

vine = gpucop.fit_vine(seen, time_series=True)
fits = {
    "a whole vine": vine,
    "its first tree alone": gpucop.fit_vine(seen, truncation=1, time_series=True),
    "a vine by the mBIC": gpucop.fit_vine(seen, criterion="mbic", time_series=True),
    "a t copula": gpucop.fit_copula(seen, "t", time_series=True),
    "a Gaussian copula": gpucop.fit_copula(seen, "gaussian", time_series=True),
}
print(vine, "\n\nThe mean log density of a day that the model has not seen:")
for name, fit in fits.items():
    print(f"  {name:<21} {fit.copula.logpdf(unseen).mean():.2f}")

figure = vine.plot().figure
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=110)
else:
    plt.show()
