"""The Tawn family: ``A = (1 - ψ₁) x + (1 - ψ₂) y + s``, for the θ-norm s of ψ₁x and ψ₂y."""

import itertools

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._engines import cpu_engine, graph
from gpucop.copulas._archimedean import gumbel
from gpucop.copulas._base import Copula
from gpucop.copulas._bivariate import extreme_value
from gpucop.copulas._bivariate.base import LARGEST, Bivariate, parameter_at
from gpucop.copulas._numerics import (
    Unit,
    bounded,
    capped_exp,
    log_add,
    log_norm_growth,
    tanh_sinh_rule,
)
from gpucop.copulas._pairs.record import LOG, Nested, Parameter, odds_of, starts_from
from gpucop.copulas._ranges import check_within
from gpucop.copulas._replay import Nodes, at_points


def _side(u: Unit, v: Unit, psi1: Array, psi2: Array, theta: Array) -> extreme_value.Side:
    log_psi1, log_psi2 = graph.log(bounded(psi1)), graph.log(bounded(psi2))
    first, second = log_psi1 + u.log_minus_log(), log_psi2 + v.log_minus_log()
    growth, other = log_norm_growth(first, second, theta), log_norm_growth(second, first, theta)
    # s - ψ₁x, as a multiple of ψ₂y.
    multiple = -capped_exp(other) * graph.expm1(-growth)
    excess = (1 - psi2 + psi2 * multiple) * v.minus_log()
    # The slope is 1 - ψ₁ plus ψ₁ times a power of ψ₁x / s.
    drop, log_power = psi1 * graph.expm1((1 - theta) * growth), log_psi1 + (1 - theta) * growth
    as_sum = log_add(graph.log1p(-psi1), log_power)
    log_slope = graph.where(drop > -0.5, graph.log1p(drop), as_sum)
    log_mixed = graph.log(theta - 1) + log_power + log_psi2 + (1 - theta) * other - (first + growth)
    return extreme_value.Side(excess, log_slope, log_mixed, plain_log_slope=as_sum)


def _exponent_and_slopes(terms: Nodes, parameters: Nodes) -> Nodes:
    """A, and the product of its slopes in x and in y."""
    (u, v), (psi1, psi2, theta) = (Unit.from_log(-term) for term in terms), parameters
    first, second = _side(u, v, psi1, psi2, theta), _side(v, u, psi2, psi1, theta)
    return [terms[0] + first.excess, graph.exp(first.log_slope + second.log_slope)]


def _start(tau: HostArray) -> HostArray:
    """Choose starts on a grid of ψ, each with the θ that roughly gives this τ.

    That τ is taken as Gumbel's, times the largest τ that the two ψ allow.
    """
    candidates: list[list[HostArray | float]] = []
    for psi1, psi2 in itertools.product((0.85, 0.45, 0.12), repeat=2):
        share = np.minimum(tau * (1 / psi1 + 1 / psi2 - 1), np.maximum(tau, 0.75))
        candidates.append([psi1, psi2, 1 + odds_of(np.maximum(share, 0.1))])
    return starts_from(*candidates)


def _suspect_rows(parameters: HostArray) -> HostArray:
    """Count the rows that a maximum must not depend on: a large θ with a small ψ makes a ridge.

    In thousands of independent rows, some very narrow ridge holds more than five by chance.
    """
    return np.where(parameters[:, :2].min(axis=1) < 0.05, 10, 5)


FAMILY = extreme_value.family(
    "Tawn",
    (
        Parameter("psi1", (0, 1), independent_at=0, singular_at=1),
        Parameter("psi2", (0, 1), independent_at=0, singular_at=1),
        Parameter("theta", (1, 1000), LOG, independent_at=1),
    ),
    _side,
    mirrored=lambda psi1, psi2, theta: (psi2, psi1, theta),
    start=_start,
    n_climbs=3,
    nested=(Nested(gumbel.PAIR, {"psi1": 1, "psi2": 1}),),
    suspect_rows=_suspect_rows,
    note_on_limits="A maximum that beats Gumbel's family only by a few rows is discarded.",
)


class Tawn(Bivariate):
    """Tawn's extreme-value copula, in which the two variables need not be exchangeable.

    With x = -log u and y = -log v, it is
    ``exp(-(1 - ψ₁) x - (1 - ψ₂) y - ((ψ₁x)^θ + (ψ₂y)^θ)^(1/θ))``.

    Parameters
    ----------
    psi1, psi2 : float
        Within [0, 1]. Either at 0 gives independence, and both at 1 give Gumbel's copula.
    theta : float
        From 1, which is independence, to 10,000.

    References
    ----------
    - Joe (1997). Multivariate Models and Dependence Concepts. Chapman & Hall.

    Examples
    --------
    >>> from gpucop import copulas
    >>> print(copulas.Tawn(0.4, 1, 3).cdf([[0.2, 0.7], [0.7, 0.2]]).round(3))
    [0.193 0.161]
    """

    _record = FAMILY
    psi1, psi2, theta = map(parameter_at, range(3))

    def __init__(self, psi1: float, psi2: float, theta: float) -> None:
        shares = [check_within("psi1", psi1, 0, 1), check_within("psi2", psi2, 0, 1)]
        super().__init__(*shares, check_within("theta", theta, 1, LARGEST))

    @property
    def kendall_tau(self) -> float:
        """Kendall's τ, by quadrature."""
        return self._tau_and_rho()[0]

    @property
    def spearman_rho(self) -> float:
        """Spearman's ρ, by quadrature."""
        return self._tau_and_rho()[1]

    def _tau_and_rho(self) -> tuple[float, float]:
        """``1 - ∫ A_x A_y / A²`` and ``12 ∫ (1 + A)^-2 - 3``, along x + y = 1.

        A large θ puts a ridge where ψ₁x = ψ₂y, which a rule over the square would miss. So these
        integrals are cut there.
        """
        (nodes, weights), total = tanh_sinh_rule(1), self.psi1 + self.psi2
        if not (self.psi1 and self.psi2):
            return 0.0, 0.0
        left, right, mirrored = self.psi2 / total, self.psi1 / total, nodes[::-1]
        x = np.concatenate([left * nodes, left + right * nodes])
        y = np.concatenate([right + left * mirrored, right * mirrored])
        exponent, slopes = at_points(cpu_engine(), _exponent_and_slopes, [x, y], self._parameters)
        weights = np.concatenate([left * weights, right * weights])
        return float(1 - weights @ (slopes / exponent**2)), float(
            12 * weights @ (1 + exponent) ** -2 - 3
        )

    def _reordered(self, columns: tuple[int, ...]) -> Copula:
        return Tawn(self.psi2, self.psi1, self.theta)

    def _tail_dependence(self, is_upper: bool) -> float:
        smaller, larger = sorted([self.psi1, self.psi2])
        if not (is_upper and smaller):
            return 0.0
        return float(
            smaller + larger * (1 - (1 + (smaller / larger) ** self.theta) ** (1 / self.theta))
        )
