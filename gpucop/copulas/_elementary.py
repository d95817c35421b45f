"""Independence, perfect dependence, and the Farlie–Gumbel–Morgenstern family."""

import functools
from typing import Any, Self

from gpucop._core.arguments import check_integer
from gpucop._core.arrays import Array, HostArray
from gpucop._engines import Engine
from gpucop._measures.phi_square import comonotone_distance
from gpucop.copulas._base import Copula
from gpucop.copulas._numerics import Unit
from gpucop.copulas._pairs.record import Recorded
from gpucop.copulas._points import on_backend
from gpucop.copulas._ranges import check_within


class Independence(Copula):
    """The copula of `dim` independent variables.

    Parameters
    ----------
    dim : int
        The number of variables.

    Examples
    --------
    >>> from gpucop import copulas
    >>> print(copulas.Independence(3).cdf([0.5, 0.5, 0.5]))
    0.125
    """

    def __init__(self, dim: int = 2) -> None:
        self._dim = check_integer("dim", dim, 1)

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return (self._dim,)

    def __repr__(self) -> str:
        return f"Independence({self.dim})"

    @property
    def kendall_tau(self) -> float:
        """Kendall's τ of any pair of the variables."""
        return 0.0

    @property
    def spearman_rho(self) -> float:
        """Spearman's ρ of any pair of the variables."""
        return 0.0

    def _tail_dependence(self, is_upper: bool) -> float:
        return 0.0

    @property
    def _recorded(self) -> Recorded | None:
        return Recorded(None)

    def _reordered(self, columns: tuple[int, ...]) -> Copula:
        return Independence(len(columns))

    def _extended(self, engine: Engine, known: Unit, levels: Unit) -> Unit:
        return levels

    def _logpdf(self, engine: Engine, u: Unit) -> Array:
        return engine.xp.zeros_like(u.value[0, :])

    def _rosenblatt(self, engine: Engine, u: Unit) -> Unit:
        return u

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        return uniforms

    def _cdf(self, u: HostArray) -> HostArray:
        return on_backend(lambda engine, at: engine.xp.prod(at.value, axis=0), u)

    def _sf(self, u: HostArray) -> HostArray:
        return self._cdf(1 - u)

    @property
    def _exact_phi_square(self) -> float:
        return 0.0


class Comonotone(Copula):
    """The copula of `dim` variables that are increasing functions of each other.

    Parameters
    ----------
    dim : int
        The number of variables.

    Examples
    --------
    >>> from gpucop import copulas
    >>> print(copulas.Comonotone(3).cdf([0.5, 0.2, 0.9]))
    0.2
    """

    def __init__(self, dim: int = 2) -> None:
        self._dim = check_integer("dim", dim, 1)

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return (self._dim,)

    def __repr__(self) -> str:
        return f"Comonotone({self.dim})"

    def _reordered(self, columns: tuple[int, ...]) -> Copula:
        return Comonotone(len(columns))

    @property
    def _n_uniforms(self) -> int:
        return 1

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        return engine.xp.broadcast_to(uniforms, (uniforms.shape[0], self.dim, uniforms.shape[2]))

    def _cdf(self, u: HostArray) -> HostArray:
        return on_backend(lambda engine, at: engine.xp.min(at.value, axis=0), u)

    def _sf(self, u: HostArray) -> HostArray:
        return self._cdf(1 - u)

    @property
    def _exact_phi_square(self) -> float:
        return 1.0

    @property
    def _has_density(self) -> bool:
        return False


class FGM(Copula):
    """The Farlie–Gumbel–Morgenstern copula ``Π u + θ Π u(1 - u)``.

    Parameters
    ----------
    theta : float
        Within [-1, 1].
    dim : int
        With more than two variables, any ``dim - 1`` of them are independent.

    References
    ----------
    - Nelsen (2006). An Introduction to Copulas, second edition. Springer.

    Examples
    --------
    >>> from gpucop import copulas
    >>> copulas.FGM.from_tau(0.2)
    FGM(0.9, dim=2)
    """

    def __init__(self, theta: float, dim: int = 2) -> None:
        self._dim = check_integer("dim", dim, 2)
        self._theta = check_within("theta", theta, -1, 1)

    @classmethod
    def from_tau(cls, tau: float, dim: int = 2) -> Self:
        """Make the model whose pairs have this Kendall's τ."""
        if check_integer("dim", dim, 2) > 2:
            where = f" in {dim} dimensions, where all pairs are independent"
            return cls(check_within("tau", tau, 0, 0, where), dim)
        return cls(4.5 * check_within("tau", tau, -2 / 9, 2 / 9))

    @property
    def theta(self) -> float:
        return self._theta

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return self._theta, self._dim

    def __repr__(self) -> str:
        return f"FGM({self.theta:g}, dim={self.dim})"

    @property
    def kendall_tau(self) -> float:
        """Kendall's τ of any pair. Among more than two variables, each pair is independent."""
        return 2 * self.spearman_rho / 3

    @property
    def spearman_rho(self) -> float:
        """Spearman's ρ of any pair."""
        return self.theta / 3 if self.dim == 2 else 0.0

    def _tail_dependence(self, is_upper: bool) -> float:
        return 0.0

    def _reordered(self, columns: tuple[int, ...]) -> Copula:
        return self if len(columns) == self.dim else Independence(len(columns))

    def _tilt(self, engine: Engine, u: Unit) -> Array:
        return self.theta * engine.xp.prod(u.complement - u.value, axis=0)

    def _logpdf(self, engine: Engine, u: Unit) -> Array:
        """Compute log(1 + tilt).

        Near a corner the tilt rounds to -1, so the factors are used there.
        """
        xp, smaller = engine.xp, engine.xp.minimum(u.value, u.complement)
        defects = xp.log1p(-2 * xp.minimum(smaller, 0.5 - 2.0**-54))
        near_zero = 1 - abs(self.theta) - abs(self.theta) * xp.expm1(xp.sum(defects, axis=0))
        return xp.log(xp.where((tilt := self._tilt(engine, u)) < -0.5, near_zero, 1 + tilt))

    def _rosenblatt(self, engine: Engine, u: Unit) -> Unit:
        tilt, (last, rest) = self._tilt(engine, u[:-1, :]), u[-1:, :]
        return Unit.joined([u[:-1, :], Unit(last * (1 + tilt * rest), rest * (1 - tilt * last))])

    def _extended(self, engine: Engine, known: Unit, levels: Unit) -> Unit:
        """Invert the later levels. All variables but the last are independent."""
        tilt = self._tilt(engine, Unit.joined([known, levels[:-1, :]]))
        last, rest = levels[-1:, :]
        found = Unit(_tilted_quantile(engine, last, tilt), _tilted_quantile(engine, rest, -tilt))
        return Unit.joined([levels[:-1, :], found])

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        xp, others = engine.xp, uniforms[:, :-1, :]
        tilt = self.theta * xp.prod(1 - 2 * others, axis=1, keepdims=True)
        return xp.concat([others, _tilted_quantile(engine, uniforms[:, -1:, :], tilt)], axis=1)

    def _cdf(self, u: HostArray) -> HostArray:
        return on_backend(functools.partial(_tilted_product, self.theta), u)

    def _sf(self, u: HostArray) -> HostArray:
        """Use the copula of 1 - U, whose θ has the other sign if the number of variables is odd."""
        return FGM(self.theta * (-1) ** self.dim, self.dim)._cdf(1 - u)

    @property
    def _exact_phi_square(self) -> float:
        return self.theta**2 * 30.0**-self.dim / comonotone_distance(self.dim)


def _tilted_product(theta: float, engine: Engine, u: Unit) -> Array:
    return engine.xp.prod(u.value, axis=0) * (1 + theta * engine.xp.prod(u.complement, axis=0))


def _tilted_quantile(engine: Engine, p: Array, tilt: Array) -> Array:
    """The root of ``u + tilt u (1 - u) = p``."""
    xp = engine.xp
    return 2 * p / (1 + tilt + xp.sqrt(xp.maximum((1 + tilt) ** 2 - 4 * tilt * p, 0.0)))
