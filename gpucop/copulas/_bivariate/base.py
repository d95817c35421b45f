"""What the public models of these families share."""

import math
from typing import Any, ClassVar, Self

import numpy as np

from gpucop.copulas._base import Copula
from gpucop.copulas._pairs import evaluation
from gpucop.copulas._pairs.model import Pair
from gpucop.copulas._pairs.record import LARGEST_TAU, PairFamily
from gpucop.copulas._ranges import check_within

LARGEST = 1e4
"""The largest exponent. The formulas subtract terms of this size times log u."""


def parameter_at(place: int) -> Any:
    """A read-only attribute for one of a model's parameters."""
    return property(lambda model: float(model._parameters[place]))


class Bivariate(Pair):
    _record: ClassVar[PairFamily]

    def __init__(self, *checked: float) -> None:
        super().__init__(self._record, checked)

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return tuple(self._parameters.tolist())

    def _reordered(self, columns: tuple[int, ...]) -> Copula:
        """Return this model: it is exchangeable, unless a family overrides this."""
        return self


class OneParameter(Bivariate):
    _range: ClassVar[tuple[float, float, str]]
    """The ends of θ, and the brackets that say which of them are allowed."""

    theta = parameter_at(0)

    def __init__(self, theta: float) -> None:
        low, high, ends = self._range
        super().__init__(check_within("theta", theta, low, high, ends=ends))

    @classmethod
    def from_tau(cls, tau: float) -> Self:
        """Make the model that has this Kendall's τ, whose size may be up to 0.999."""
        from scipy.optimize import brentq

        def tau_at(log_theta: float) -> float:
            return float(evaluation.kendall_tau(cls._record, np.exp([log_theta])))

        lowest, highest = cls._record.parameters[0].limits
        ends = math.log(lowest), math.log(highest)
        weakest = tau_at(ends[0])
        tau = check_within("tau", tau, -LARGEST_TAU if weakest < -0.5 else 0, LARGEST_TAU)
        if tau <= weakest + 1e-12:
            return cls(lowest)
        return cls(math.exp(brentq(lambda at: tau_at(at) - tau, *ends, xtol=1e-13)))
