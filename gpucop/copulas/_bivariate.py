"""The distribution function of a Gaussian or t pair. eta is 1/df, and 0 is the Gaussian copula."""

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._core.tasks import split
from gpucop._engines import Engine, costs
from gpucop.copulas._elliptical_formulas import AS_GOOD_AS_ZERO

# A tanh-sinh rule on (0, 1), whose nodes crowd towards the sharp end of the integrand. It is fixed,
# since SciPy's adaptive `tanhsinh` is over ten times slower in the censored fit's inner loop.
_STEPS = np.arange(-200, 201) / 64
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi / 64 * np.cosh(_STEPS) * _NODES * _NODES[::-1]
# Gauss–Legendre in s, where the angle is s² of its range. Good to 5e-5, which is enough for a test.
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(16)
_QUICK_NODES, _QUICK_WEIGHTS = (_ROOTS + 1) ** 2 / 4, _ROOT_WEIGHTS * (_ROOTS + 1) / 2


def log1p_over_eta(form: HostArray, eta: float) -> HostArray:
    """``log(1 + eta form) / eta``, which is `form` itself at eta = 0."""
    return form if eta == 0 else np.asarray(np.log1p(eta * form) / eta)


def student_density(x: HostArray, eta: float) -> HostArray:
    """That of the t law with 1 / eta degrees of freedom."""
    from scipy.special import poch

    peak = poch(0.5 / eta, 0.5) * np.sqrt(eta / np.pi) if eta else (2 * np.pi) ** -0.5
    return np.asarray(peak * np.exp(-(1 + eta) / 2 * log1p_over_eta(x * x, eta)))


def pair_cdf(
    u: HostArray, x: HostArray, rho: HostArray, eta: float, *, coarse: bool = False
) -> HostArray:
    """The copula at ``(2, m)`` points `u` inside the unit square, whose quantiles are `x`.

    Its derivative in ρ = cos(angle) has a closed form, which is integrated from the nearer of
    ρ = 1 and -1, where the copula is a Fréchet bound. `rho` has one value for each point.
    `coarse` takes a quarter of the nodes.
    """
    stride = 4 if coarse else 1
    distinct, owner = np.unique(rho, return_inverse=True)
    widths = np.arccos(np.abs(distinct))
    angles = np.maximum(widths[:, None] * _NODES[::stride], 1e-30)
    lines = owner if len(distinct) > 1 else slice(None)
    first, second = x[0], x[1] * np.where(rho < 0, -1, 1)
    form = ((first - second) ** 2)[:, None] * (np.sin(angles) ** -2)[lines]
    form += (first * second)[:, None] * (np.cos(angles / 2) ** -2)[lines]
    change = np.exp(log1p_over_eta(form, eta) / -2) @ _WEIGHTS[::stride]
    change *= widths[owner] * (stride / (2 * np.pi))
    lower, upper = np.maximum(u[0] + u[1] - 1, 0), u.min(axis=0)
    return np.asarray(np.where(rho < 0, lower + change, upper - change))


class QuickPairs:
    """`pair_cdf` by 16 nodes, for ``(lines, n)`` points on an engine. Each line has its own ρ."""

    def __init__(self, engine: Engine, u: Array, x: Array, eta: HostArray) -> None:
        """`u` and its quantiles `x` are ``(lines, 2, n)``. `eta` is ``(lines,)``, on the host."""
        self._engine, self._u, self._x, self._eta = engine, u, x, eta

    def cdf(self, rho: HostArray) -> Array:
        engine, xp, u = self._engine, self._engine.xp, self._u
        widths, signs = np.arccos(np.abs(rho)), np.where(rho < 0, -1.0, 1.0)
        change = self._sum(_QUICK_NODES[:, None] * widths, signs, _QUICK_WEIGHTS[:, None] * widths)
        upper = xp.minimum(u[:, 0, :], u[:, 1, :]) - change
        if (rho >= 0).all():
            return upper
        lower = xp.maximum(u[:, 0, :] + u[:, 1, :] - 1, 0.0) + change
        return xp.where(engine.asarray(rho[:, None] < 0), lower, upper)

    def slope(self, rho: HostArray) -> Array:
        """The derivative of the copula in atanh ρ."""
        widths = np.arccos(np.abs(rho))[None]
        return self._sum(widths, np.where(rho < 0, -1.0, 1.0), np.sin(widths))

    def _sum(self, angles: HostArray, signs: HostArray, weights: HostArray) -> Array:
        """The weighted sum of the integrand at ``(nodes, lines)`` angles."""
        engine, xp, is_t = self._engine, self._engine.xp, self._eta.any()
        eta = np.maximum(self._eta, AS_GOOD_AS_ZERO)
        scale, sines = eta if is_t else -0.5, np.sin(angles / 2) ** 2
        lines = [scale / (4 * sines * (1 - sines)), scale / (1 - sines), weights / (2 * np.pi)]
        factors = engine.asarray(np.array(lines)[..., None])
        signs, power = (engine.asarray(line[:, None]) for line in (signs, -0.5 / eta))
        first, second = self._x[:, 0, :], self._x[:, 1, :] * signs
        gaps, products, total = (first - second) ** 2, first * second, 0.0
        at_once = engine.chunk_size(costs.array_code(gaps.size, arrays=4, passes=1))
        for nodes in split(len(angles), at_once):
            form = gaps * factors[0, nodes, ...]
            form += products * factors[1, nodes, ...]
            if is_t:
                form = xp.log1p(form)
                form *= power
            # exp is slow where it underflows.
            form = xp.exp(xp.maximum(form, -700.0))
            form *= factors[2, nodes, ...]
            total = total + (form[0, ...] if form.shape[0] == 1 else xp.sum(form, axis=0))
        return total
