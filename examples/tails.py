"""Three copulas with the same Kendall's τ have very different tails.

Usage: tails.py [figure.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from gpucop import copulas

figure, axes = plt.subplots(2, 3, figsize=(9.6, 6), sharey="row", layout="constrained")
rarities = np.geomspace(0.5, 1e-4, 60)
for (top, bottom), name in zip(axes.T, ("Gaussian", "Clayton", "Gumbel"), strict=True):
    model = getattr(copulas, name).from_tau(0.5)
    top.scatter(*model.sample(1500, rng=0).T, s=3)
    top.set(title=f"{name} copula, τ = 0.5", xlabel="First variable")
    corners = np.column_stack([rarities, rarities])
    bottom.plot(rarities, model.cdf(corners) / rarities, color="tab:blue", label="Lower tail")
    bottom.plot(rarities, model.sf(1 - corners) / rarities, "r--", label="Upper tail")
    bottom.set(xscale="log", xlim=(0.5, 1e-4), ylim=(0, 1), xlabel="Probability of each extreme")
axes[0, 0].set_ylabel("Second variable")
axes[1, 0].set_ylabel("Probability of one extreme,\ngiven the other")
axes[1, 0].legend(frameon=False)
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=90)
else:
    plt.show()
