"""The Gaussian and t copulas of any number of columns, for a batch of parameters on any engine.

Points are ``(members, d, n)``. `shape` is on the host: ``(members, 1)`` with eta = 1/df for the t,
and ``(members, 0)`` for the Gaussian. With the correlation matrix R = L Lᵀ, `whitening` is L⁻¹, on
the host too. For the quantiles x of a row, w = L⁻¹ x, and its quadratic form Q sums the w².
"""

import functools
from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import Array, HostArray, inner, to_host
from gpucop._engines import Engine, derivative
from gpucop.copulas._elliptical import student
from gpucop.copulas._numerics import Unit
from gpucop.copulas._product import product
from gpucop.copulas._replay import Nodes, as_point, as_terms, at_points, for_each_column

GAUSSIAN_DF = 1e9
"""The degrees of freedom from which a t model is taken as the Gaussian one."""
NO_SHAPE = np.empty(0)


def _quantile(terms: Nodes, shape: Nodes) -> Nodes:
    return student.quantile(as_point(terms), *shape)[:1]


def _quantile_and_kernel(terms: Nodes, shape: Nodes) -> Nodes:
    return student.quantile(as_point(terms), *shape)


def _quantile_and_slopes(in_u: bool, terms: Nodes, shape: Nodes) -> Nodes:
    found, symbols = student.quantile(as_point(terms), *shape), [*shape, *terms[:in_u]]
    return [found.value, *(derivative(part, symbol) for symbol in symbols for part in found)]


def _kernel(terms: Nodes, parameters: Nodes) -> Nodes:
    """The part of the log density that depends on Q, and its slope in Q."""
    (form,), (d, *shape) = terms, parameters
    kernel = student.log_kernel(student.squared_radius(form, *shape), d, *shape)
    return [kernel, derivative(kernel, form)]


def _joint(terms: Nodes, parameters: Nodes) -> Nodes:
    return [_kernel(terms, parameters)[0] + student.log_constant(*parameters)]


def _joint_slopes(terms: Nodes, parameters: Nodes) -> Nodes:
    (value,) = _joint(terms, parameters)
    return [derivative(value, symbol) for symbol in (*terms, *parameters[1:])]


def _level(terms: Nodes, parameters: Nodes) -> Nodes:
    scale, eta = student.conditional(terms[1], *parameters)
    return [*student.probability(terms[0] / scale, eta)]


def _probability(terms: Nodes, shape: Nodes) -> Nodes:
    return [student.probability(*terms, *shape).value]


def _mixing_scale(terms: Nodes, shape: Nodes) -> Nodes:
    return [student.mixing_scale(*terms, *shape)]


def quantiles(engine: Engine, u: Unit | Array, shape: HostArray) -> Array:
    return at_points(engine, _quantile, as_terms(u), shape)[0]


def probabilities(engine: Engine, x: Array, shape: HostArray) -> Array:
    return at_points(engine, _probability, [x], shape)[0]


def mixing_scales(engine: Engine, uniforms: Array, shape: HostArray) -> Array:
    return at_points(engine, _mixing_scale, [uniforms], shape)[0]


def whitening_of(engine: Engine, correlation: HostArray) -> HostArray:
    return to_host(engine.inverse_cholesky(engine.asarray(correlation)))


def log_root(whitening: HostArray) -> HostArray:
    """``(members,)``: log det L."""
    return np.asarray(-np.log(np.diagonal(whitening, axis1=1, axis2=2)).sum(axis=1))


def forms(engine: Engine, x: Array, whitening: HostArray) -> Array:
    """Return the ``(members, n)`` quadratic forms Q."""
    w = engine.thin_product(engine.asarray(whitening), x)
    return inner(w.mT, w.mT)


def kernel_with_slope(engine: Engine, form: Array, d: int, shape: HostArray) -> list[Array]:
    """Return the part of the log density of d columns that depends on Q, and its slope in Q."""
    return at_points(engine, _kernel, [form], for_each_column(shape, [d]))


def log_density(engine: Engine, u: Unit | Array, whitening: HostArray, shape: HostArray) -> Array:
    """Return the log density at each row, as ``(members, n)``."""
    form_of = functools.partial(forms, engine, whitening=whitening)
    return log_density_by(engine, u, form_of, log_root(whitening), shape)


def log_density_by(
    engine: Engine,
    u: Unit | Array,
    form_of: Callable[[Array], Array],
    log_roots: HostArray,
    shape: HostArray,
) -> Array:
    """Return the log density, for any way to get Q from the quantiles."""
    x, kernels = at_points(engine, _quantile_and_kernel, as_terms(u), shape)
    (joint,) = at_points(engine, _joint, [form_of(x)], for_each_column(shape, [x.shape[1]]))
    return joint - engine.xp.sum(kernels, axis=1) - engine.asarray(log_roots[:, None])


class Slopes:
    """The derivatives of the log density at some points, by the chain rule through x and Q."""

    def __init__(self, engine: Engine, u: Array, shape: HostArray, in_u: bool = False) -> None:
        self._engine, self._shape = engine, shape
        self.x, *self._slopes = at_points(engine, _quantile_and_slopes, [u], shape, in_u)

    def in_eta(self, whitening: HostArray) -> Array:
        """Return the ``(members, n)`` slopes in eta."""
        return self._in_eta(*self._through_the_form(whitening))

    def in_all(self, whitening: HostArray) -> tuple[Array, Array]:
        """Return the ``(members, p, n)`` slopes in each correlation and in eta, and those in u."""
        engine, xp = self._engine, self._engine.xp
        found = y, by_form, *_ = self._through_the_form(whitening)
        by_x, (first, second) = 2 * by_form[:, None, :] * y, np.triu_indices(y.shape[1], 1)
        scores = xp.take(-by_x, engine.asarray(first), axis=1)
        scores *= xp.take(y, engine.asarray(second), axis=1)
        scores -= engine.asarray((whitening.mT @ whitening)[:, first, second, None])
        if self._shape.shape[1]:
            scores = xp.concat([scores, self._in_eta(*found)[:, None, :]], axis=1)
        return scores, by_x * self._slopes[-2] - self._slopes[-1]

    def _through_the_form(self, whitening: HostArray) -> list[Array]:
        """Return y = R⁻¹ x, and the slopes in Q and in the shape, at fixed quantiles."""
        engine, d = self._engine, self.x.shape[1]
        y = engine.thin_product(engine.asarray(whitening.mT @ whitening), self.x)
        form = inner(self.x.mT, y.mT)
        return [y, *at_points(engine, _joint_slopes, [form], for_each_column(self._shape, [d]))]

    def _in_eta(self, y: Array, by_form: Array, by_eta: Array) -> Array:
        of_x, of_kernels = self._slopes[:2]
        return by_eta + 2 * by_form * inner(y.mT, of_x.mT) - self._engine.xp.sum(of_kernels, axis=1)


def later_levels(engine: Engine, u: Unit | Array, whitening: HostArray, shape: HostArray) -> Unit:
    """Rosenblatt's transform without its first column."""
    (x,) = at_points(engine, _quantile, as_terms(u), shape)
    w = product(engine, whitening, x)
    earlier = engine.xp.cumulative_sum(w[:, :-1, :] ** 2, axis=1)
    parameters = for_each_column(shape, range(1, x.shape[1]))
    return Unit(*at_points(engine, _level, [w[:, 1:, :], earlier], parameters))


def tail_coefficients(correlation: HostArray, df: HostArray) -> HostArray:
    """``2 T_(df+1)(-√((df + 1)(1 - ρ) / (1 + ρ)))``, for the upper and the lower tail alike."""
    from scipy.special import stdtr

    degrees = np.minimum(df, 1e300)[..., None, None] + 1
    with np.errstate(divide="ignore", over="ignore"):
        limit = np.sqrt(degrees * (1 - correlation) / (1 + correlation))
    return np.asarray(2 * stdtr(degrees, -limit))
