"""The time series of the papers' simulations.

Both are affine recursions, which run as a few passes that each double the number of steps taken.
"""

from typing import Any

from gpucop._core.arrays import Array
from gpucop._engines import Engine
from gpucop.copulas._base import Copula, check_copula
from gpucop.copulas._elliptical.columns import NO_SHAPE, quantiles
from gpucop.copulas._numerics import inside_unit_interval
from gpucop.copulas._ranges import check_within
from gpucop.copulas._simulate import Device, Recipe, Size, simulate

# A term with a smaller factor changes no digit.
_FORGOTTEN = 2.0**-100


def ar1(
    copula: Copula,
    coefficient: float,
    n: int,
    size: Size = (),
    rng: Any = None,
    device: Device = None,
) -> Array:
    """Series with ``X[0] = e[0]`` and ``X[t] = coefficient * X[t - 1] + e[t]``.

    Parameters
    ----------
    copula : Copula
        The copula of the innovations e, which are independent rows with standard normal margins.
    coefficient : float
        Within (-1, 1).
    n, size, rng, device
        As in `Copula.sample`.

    Returns
    -------
    array, shape (*size, n, dim)
        On the chosen device.

    References
    ----------
    - Gaißer, Ruppert and Schmid (2010). A multivariate version of Hoeffding's Phi-Square.

    Examples
    --------
    >>> from gpucop import copulas
    >>> copulas.ar1(copulas.Independence(1), 0.5, 100, size=3, rng=0).shape
    (3, 100, 1)
    """
    copula = check_copula("copula", copula)
    coefficient = check_within("coefficient", coefficient, -1, 1, ends="()")

    def innovations(engine: Engine, uniforms: Array) -> Array:
        return quantiles(engine, copula._rows(engine, uniforms), NO_SHAPE)

    def accumulate(engine: Engine, x: Array) -> Array:
        lag = 1
        while lag < x.shape[1] and abs(factor := coefficient**lag) > _FORGOTTEN:
            x = engine.xp.concat([x[:, :lag], x[:, lag:] + factor * x[:, :-lag]], axis=1)
            lag *= 2
        return x

    recipe = Recipe(innovations, copula._n_uniforms, copula.dim, copula._row_passes, accumulate)
    return simulate(recipe, n, size, rng, device)


def tent_map(n: int, size: Size = (), rng: Any = None, device: Device = None) -> Array:
    """Series with ``X[t + 1] = 2 min(X[t], 1 - X[t])``, from a uniform start.

    They are deterministic and yet uncorrelated.

    Parameters
    ----------
    n, size, rng, device
        As in `Copula.sample`.

    Returns
    -------
    array, shape (*size, n, 1)
        On the chosen device.

    References
    ----------
    - Genest and Rémillard. Les Cahiers du GERAD G-2002-03, on tests of independence by the Möbius
      decomposition of the empirical copula process.

    Examples
    --------
    >>> from gpucop import copulas
    >>> x = copulas.tent_map(1000, rng=0)
    >>> bool(abs(x[1:] - (1 - abs(2 * x[:-1] - 1))).max() < 1e-14)
    True
    """
    recipe = Recipe(lambda _, uniforms: uniforms, 1, 1, 30, _run_tent_map_backwards)
    return simulate(recipe, n, size, rng, device)


def _run_tent_map_backwards(engine: Engine, uniforms: Array) -> Array:
    """Run the map backwards, by a coin's choice of x/2 or 1 - x/2.

    Forwards it reaches 0 in 55 steps.
    """
    xp = engine.xp
    heads = xp.astype(uniforms[:, :-1] < 0.5, xp.float64)
    x = xp.concat([heads, uniforms[:, -1:]], axis=1)
    slopes, lag = 0.5 - heads, 1
    while lag < x.shape[1] and 0.5**lag > _FORGOTTEN:
        x = xp.concat([x[:, :-lag] + slopes * x[:, lag:], x[:, -lag:]], axis=1)
        slopes, lag = slopes[:, :-lag] * slopes[:, lag:], 2 * lag
    return inside_unit_interval(x)
