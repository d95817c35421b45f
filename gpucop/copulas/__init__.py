"""Copula models, to sample from and to evaluate, and two models of time series."""

from gpucop.copulas._archimedean import Clayton, Frank, Gumbel
from gpucop.copulas._base import Copula
from gpucop.copulas._bivariate.bb1 import BB1
from gpucop.copulas._bivariate.bb6 import BB6
from gpucop.copulas._bivariate.bb7 import BB7
from gpucop.copulas._bivariate.bb8 import BB8
from gpucop.copulas._bivariate.galambos import Galambos
from gpucop.copulas._bivariate.husler_reiss import HuslerReiss
from gpucop.copulas._bivariate.joe import Joe
from gpucop.copulas._bivariate.plackett import Plackett
from gpucop.copulas._bivariate.tawn import Tawn
from gpucop.copulas._elementary import FGM, Comonotone, Independence
from gpucop.copulas._elliptical import Gaussian, StudentT
from gpucop.copulas._mixture import Mixture
from gpucop.copulas._rotated import Rotated
from gpucop.copulas._series import ar1, tent_map
from gpucop.copulas._survival import Survival
from gpucop.copulas._vine import DVine, Vine

__all__ = [
    "BB1",
    "BB6",
    "BB7",
    "BB8",
    "FGM",
    "Clayton",
    "Comonotone",
    "Copula",
    "DVine",
    "Frank",
    "Galambos",
    "Gaussian",
    "Gumbel",
    "HuslerReiss",
    "Independence",
    "Joe",
    "Mixture",
    "Plackett",
    "Rotated",
    "StudentT",
    "Survival",
    "Tawn",
    "Vine",
    "ar1",
    "tent_map",
]
