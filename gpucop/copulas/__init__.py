"""Copula models, to sample from and to evaluate, and two models of time series."""

from gpucop.copulas._archimedean import Clayton, Frank, Gumbel
from gpucop.copulas._base import Copula
from gpucop.copulas._elementary import FGM, Comonotone, Independence
from gpucop.copulas._elliptical import Gaussian, StudentT
from gpucop.copulas._mixture import Mixture
from gpucop.copulas._series import ar1, tent_map
from gpucop.copulas._survival import Survival
from gpucop.copulas._vine import DVine

__all__ = [
    "FGM",
    "Clayton",
    "Comonotone",
    "Copula",
    "DVine",
    "Frank",
    "Gaussian",
    "Gumbel",
    "Independence",
    "Mixture",
    "StudentT",
    "Survival",
    "ar1",
    "tent_map",
]
