"""The distribution function of a Gaussian or t pair. eta is 1/df, and 0 is the Gaussian copula."""

import numpy as np

from gpucop._core.arrays import HostArray

# A tanh-sinh rule on (0, 1), whose nodes crowd towards the sharp end of the integrand. It is fixed,
# since SciPy's adaptive `tanhsinh` is over ten times slower in the censored fit's inner loop.
_STEPS = np.arange(-200, 201) / 64
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi / 64 * np.cosh(_STEPS) * _NODES * _NODES[::-1]


def log1p_over_eta(form: HostArray, eta: float) -> HostArray:
    """``log(1 + eta form) / eta``, which is `form` itself at eta = 0."""
    return form if eta == 0 else np.asarray(np.log1p(eta * form) / eta)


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
