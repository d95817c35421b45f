"""How much could a portfolio of 20 stocks lose in a day on which two banks crash?

The model is fitted to 2015-2018, and then held against the four years that follow, which it has not
seen. The prices are those that ship with skfolio. Usage: portfolio.py [figure.png]
"""

import sys

import matplotlib.pyplot as plt
import pandas as pd
from skfolio.datasets import load_sp500_dataset

import gpucop

returns = load_sp500_dataset().pct_change()
past, future = returns.loc["2015":"2018"], returns.loc["2019":]
weights = pd.Series(1 / 20, returns.columns)

fit = gpucop.fit_copula(past, "t", factors="auto", time_series=True)
joint = gpucop.JointDistribution(fit.copula, margins=past)
usual = gpucop.simulate(joint, -weights, 10**6, rng=0)
crash = {"JPM": (None, -0.03), "BAC": (None, -0.03)}
stressed = gpucop.simulate(joint, -weights, 10**5, given=crash, rng=0)
at_risk = usual.quantile(0.99).estimate
print(fit, f"\nThe 99% value at risk is {at_risk:.1%}.")
print(f"If both banks lose 3% or more, the mean loss is {stressed.mean().estimate:.1%}.")

losses, crashed = -future @ weights, (future[[*crash]] <= -0.03).all(axis=1)
breaches = losses > at_risk
print(
    f"\nIn 2019-2022 the loss passed that value at risk on {breaches.mean():.1%} of days, not 1%."
)
print(f"Of those {breaches.sum()} days, {breaches.loc['2020'].sum()} were in 2020.")
print(
    f"On the {crashed.sum()} days of such a crash, the mean loss was {losses[crashed].mean():.1%}."
)
print("So the model suits calm years, and fails in a crisis: its margins ignore volatility.")

figure = stressed.plot(usual.plot()).figure
figure.axes[0].set(title="The portfolio's loss in a day", xlabel="loss")
figure.axes[0].legend(["any day", "both banks lose 3% or more"], frameon=False)
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=110)
else:
    plt.show()
