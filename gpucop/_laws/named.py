"""The limiting distributions that `gpucop.laws` offers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.results import Values
from gpucop._laws.chi_square_sums import ChiSquareSums
from gpucop._laws.spectra import Spectrum, copula_process_law
from gpucop._weights.kinds import Joint, column_weights

_DISTINCT_EIGENVALUES = 64
_PRODUCTS_PER_COLUMN = 150
_MOST_COLUMNS_COUNTED = 12
# Beyond these a distribution's spread is lost in the rounding of its mean.
_LARGEST_SUBSET = 50
_LARGEST_DIM = 100


@dataclass(frozen=True, repr=False)
class LimitLaw:
    """A weighted sum of chi-squares. Its methods take numbers or arrays, as SciPy's do."""

    _name: str
    _law: ChiSquareSums
    _unit: float = 1.0

    def logsf(self, x: Any) -> Values:
        """The logarithm of `sf`, which stays finite where that underflows."""
        return self._law.log_sf(np.asarray(x, np.float64) / self._unit)[()]

    def sf(self, x: Any) -> Values:
        """The probability of a value above `x`."""
        return np.exp(self.logsf(x))

    def isf(self, p: Any) -> Values:
        """The value that is exceeded with probability `p`."""
        p = np.asarray(p, np.float64)
        if not ((p >= 0) & (p <= 1)).all():
            raise ValueError(f"p must lie within [0, 1]; got {p}.")
        inner = self._unit * self._law.isf(np.where((p > 0) & (p < 1), p, 0.5))
        return np.select([p == 0, p == 1], [np.inf, 0.0], inner)[()]

    def mean(self) -> float:
        """Return the mean."""
        return float(self._law.mean[0]) * self._unit

    def var(self) -> float:
        """Return the variance."""
        return float(self._law.variance[0]) * self._unit**2

    def __repr__(self) -> str:
        return (
            f"Limiting distribution of {self._name}: mean {self.mean():.4g}, 5% point "
            f"{self.isf(0.05):.5g}"
        )


def subset(k: int) -> LimitLaw:
    """The limit of the Möbius statistic T_A for a subset of `k` variables.

    Its eigenvalues are 1 / (π^(2k) j²), each as often as j is an ordered product of k factors.

    Parameters
    ----------
    k : int
        From 2 to 50.

    Returns
    -------
    LimitLaw
        With `sf`, `logsf`, `isf`, `mean` and `var`.

    References
    ----------
    - Genest and Rémillard. Les Cahiers du GERAD G-2002-03, on tests of independence by the Möbius
      decomposition of the empirical copula process.

    Examples
    --------
    >>> from gpucop import laws
    >>> print(laws.subset(2).isf(0.05).round(5))
    0.05838
    """
    k = check_integer("k", k, 2, _LARGEST_SUBSET)
    return LimitLaw(f"a subset of {k}", subset_law(k), math.pi ** (-2 * k))


def subset_law(k: int) -> ChiSquareSums:
    """Return the limit for a subset of size k, scaled so that its largest eigenvalue is 1."""
    j = np.arange(1, _DISTINCT_EIGENVALUES + 1)
    ways = np.linalg.matrix_power(1.0 * (j[:, None] % j == 0), k)[:, 0]
    mean, variance = np.array([[(math.pi**2 / 6) ** k], [2 * (math.pi**4 / 90) ** k]])
    return ChiSquareSums.from_spectrum(1.0 / j[None] ** 2, mean, variance, ways)


def weighted(weight: Any = "uniform", dim: int = 2) -> LimitLaw:
    """The limit of the statistic of `gpucop.weighted_independence_test`.

    Parameters
    ----------
    weight : str, callable, list or weights.Power
        As in that test. "adaptive" and `weights.Joint` have no known limit.
    dim : int
        The number of variables, from 2 to 100.

    Returns
    -------
    LimitLaw
        With `sf`, `logsf`, `isf`, `mean` and `var`.

    References
    ----------
    - Medovikov. Non-parametric weighted tests for independence based on empirical copula process.

    Examples
    --------
    >>> from gpucop import laws
    >>> print(laws.weighted("median", 2).sf(0.0025428).round(3))
    0.05
    """
    dim = check_integer("dim", dim, 2, _LARGEST_DIM)
    if isinstance(weight, Joint) or (isinstance(weight, str) and weight == "adaptive"):
        raise ValueError(
            "Only a product of one weight for each column has a known limiting distribution. The "
            "test uses permutations for 'adaptive' and for weights.Joint."
        )
    weights = column_weights(weight, dim)
    # Bins shrink towards both ends, and geometrically towards 0, where a weight may be singular.
    edges = np.sin(np.linspace(0, np.pi / 2, 500)) ** 2
    edges = np.union1d(edges, 0.8 ** np.arange(20, 250))
    spectra, traces, unit = {}, {}, 1.0
    for column in set(weights):
        bins = column.integrate(edges)
        scale = bins.square
        spectra[column] = Spectrum.of_bins(
            np.diff(edges), bins.mean_tail / scale, bins.corrections / scale
        )
        traces[column] = bins.first_moment / scale - 1
        unit *= scale ** weights.count(column)
    products = _PRODUCTS_PER_COLUMN * min(dim, _MOST_COLUMNS_COUNTED)
    law = copula_process_law([spectra[w] for w in weights], [traces[w] for w in weights], products)
    return LimitLaw(f"the weighted statistic in {dim} dimensions", law, unit)
