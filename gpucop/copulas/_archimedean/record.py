"""What an Archimedean family declares beyond its pairs. docs/extending.md shows how to add one.

Its copula is ``ψ(t)`` at ``t = Σ φ(u)``, for a generator ψ with the inverse φ. Those overflow at
strong dependence, so the formulas work on their logarithms.
"""

from collections.abc import Callable
from dataclasses import dataclass

from gpucop._core.arrays import Array
from gpucop.copulas._numerics import Unit
from gpucop.copulas._pairs.record import PairFamily, Sampler


@dataclass(frozen=True, eq=False)
class ArchimedeanRecord:
    """The last argument of each formula is θ."""

    pair: PairFamily
    lowest_theta: Callable[[int], float]
    """For a number of variables, the least θ that gives a copula, or -∞."""
    generator: Callable[[Array, Array], Array]
    """ψ(t), from log t."""
    log_derivative: Callable[[Array, Array, Array], Array]
    """The logarithm of the size of ψ's derivative of order k, from log t and k."""
    log_inverse: Callable[[Unit, Array], Array]
    """log φ(u)"""
    log_inverse_slope: Callable[[Unit, Array], Array]
    """log |φ'(u)|"""
    sampler: Sampler
    from_latent: Callable[[Array, Array], Array]
    """Turns a value of the sampler's columns into a uniform one."""
