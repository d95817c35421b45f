"""Ranking strips the margins from two variables, and leaves their copula.

Usage: ranks.py [figure.png]
"""

import sys

import matplotlib.pyplot as plt
from scipy import stats

import gpucop

margins = [stats.lognorm(0.7, scale=20), stats.norm(3, 0.6)]
x = gpucop.JointDistribution(gpucop.copulas.Gumbel(2), margins).sample(600, rng=0)
ranks = gpucop.pseudo_observations(x)
unrelated = gpucop.pseudo_observations(gpucop.copulas.Independence(2).sample(600, rng=0))

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(9.6, 3.4), layout="constrained")
for ax, points in ((left, x), (middle, ranks), (right, unrelated)):
    ax.scatter(*points.T, s=5)
left.set(title="Simulated data", xlabel="Rainfall in mm", ylabel="River level in m")
middle.set(title="Their ranks", xlabel="Rank of the rainfall", ylabel="Rank of the river level")
right.set(title="Ranks of independent data", xlabel="First rank", ylabel="Second rank")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=90)
else:
    plt.show()
