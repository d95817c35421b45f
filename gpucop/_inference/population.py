"""Φ² of a model."""

import math
from typing import Any

import numpy as np

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import HostArray
from gpucop._core.config import config_context
from gpucop._core.streams import draw_key
from gpucop._core.tasks import as_range
from gpucop._engines import Engine, costs, cpu_engine
from gpucop._inference.estimate import Estimand, Estimate
from gpucop._measures.phi_square import comonotone_distance
from gpucop.copulas._base import Copula, check_copula

_SCRAMBLES = 32
# Strong dependence has its distance spread over the cube, and weak dependence near (1, ..., 1).
# So points come in equal numbers from each of the densities Π (a + 1) u^a.
_POWERS = np.array([0, 0.4, 1, 2])
_BLOCK_POINTS = 2**11


def population_phi_square(copula: Copula, *, n_points: int = 2**18, rng: Any = None) -> Estimate:
    """Compute the true Φ² of a model from `gpucop.copulas`.

    It is exact for `Independence`, `Comonotone`, `FGM`, and either of the last two mixed with
    independence. Otherwise its definition is integrated on scrambled Sobol' points, on the CPU.

    Parameters
    ----------
    copula : a model of at least two variables
    n_points : int
        It is rounded up to a power of 2. More points lower the error.
    rng : None, int or numpy.random.Generator

    Returns
    -------
    Estimate
        `standard_error` is the error of the integration, and 0 where `method` is "exact".

    References
    ----------
    - Gaißer, Ruppert and Schmid (2010). A multivariate version of Hoeffding's Phi-Square.

    Examples
    --------
    >>> import gpucop
    >>> print(gpucop.population_phi_square(gpucop.copulas.FGM(1)).estimate.round(12))
    0.1
    >>> print(gpucop.population_phi_square(gpucop.copulas.Gaussian(0.5), rng=0).estimate.round(3))
    0.199
    """
    copula, key = check_copula("copula", copula), draw_key(rng)
    n_points = check_integer("n_points", n_points, _SCRAMBLES * len(_POWERS), 2**34)
    if copula.dim < 2:
        raise ValueError(f"Φ² needs at least 2 variables, and {copula!r} has 1.")
    estimand = Estimand("phi_square", repr(copula), (0.0, 1.0), None)
    if (exact := copula._exact_phi_square) is not None:
        return Estimate(np.float64(exact), np.float64(0), None, None, "exact", estimand)

    engine, each = cpu_engine(), 2 ** math.ceil(math.log2(n_points / _SCRAMBLES / len(_POWERS)))

    def integrate(scrambles: slice) -> HostArray:
        generators = (np.random.default_rng([key, i]) for i in as_range(scrambles))
        return np.array([_distance(engine, copula, each, generator) for generator in generators])

    cost = costs.array_code(_BLOCK_POINTS * copula.dim, arrays=25)
    cost += costs.array_code(2 * len(_POWERS) * each, arrays=0, passes=copula._row_passes)
    # The points are made on the host in small blocks, which would not repay a GPU.
    with config_context(backend="numpy"):
        distances = engine.collect(integrate, _SCRAMBLES, cost)
    values = distances / comonotone_distance(copula.dim)
    error = values.std(ddof=1) / math.sqrt(_SCRAMBLES)
    return Estimate(values.mean().clip(0, 1), error, None, None, "quasi-Monte Carlo", estimand)


def _distance(engine: Engine, copula: Copula, count: int, rng: np.random.Generator) -> float:
    """Estimate ∫ (C - Π)² without bias, from `count` points for each power."""
    from scipy.special import logsumexp
    from scipy.stats import qmc

    d, block = copula.dim, min(count, _BLOCK_POINTS)
    sobol, total = qmc.Sobol(d if copula._has_exact_cdf else 3 * d, rng=rng), 0.0

    def estimate(u: HostArray, noise: HostArray) -> HostArray:
        sides = [noise] if copula._has_exact_cdf else [noise, 1 - noise]
        return np.asarray(sum(copula._estimate_cdf(engine, u, side) for side in sides) / len(sides))

    for _ in range(count // block):
        # Half a step of Sobol's grid keeps every point off 0.
        points = sobol.random(block) + 2.0**-31
        # Two independent estimates of C multiply to one of its square.
        noises = [points] if copula._has_exact_cdf else [points[:, d::2], points[:, d + 1 :: 2]]
        for power in _POWERS:
            u = points[:, :d] ** (1 / (power + 1))
            log_product = np.log(u).sum(axis=1)
            gaps = [estimate(u, noise) - np.exp(log_product) for noise in noises]
            densities = d * np.log1p(_POWERS)[:, None] + _POWERS[:, None] * log_product
            total += (gaps[0] * gaps[-1] * np.exp(-logsumexp(densities, axis=0))).sum()
    return total / count
