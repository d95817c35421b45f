"""What a family of pair copulas declares. docs/extending.md shows how to add one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray, namespace_of
from gpucop._engines import Engine
from gpucop.copulas._numerics import Unit

Real = Callable[..., Array]
"""A formula ``f(u, v, *parameters)`` of two `Unit` points, with one number as its value."""
Probability = Callable[..., Unit]
"""A formula like `Real`, whose value is a probability together with its complement."""


LARGEST_TAU = 0.999
"""The largest Kendall's τ that a fit searches."""


class Scale(NamedTuple):
    """A scale for the search, on which a log-likelihood is nearly a parabola."""

    to_point: Callable[[HostArray], HostArray]
    to_value: Callable[[Array], Array]
    """The inverse of `to_point`.

    It is traced too, so it may only use the operations of a formula.
    """
    slope: Callable[[HostArray], HostArray]
    """The derivative of `to_value`."""


def _four_sinh(z: Array) -> Array:
    return 2 * (namespace_of(z).expm1(z) - namespace_of(z).expm1(-z))


LINEAR = Scale(np.positive, lambda z: z, np.ones_like)
LOG = Scale(np.log, lambda z: namespace_of(z).exp(z), np.exp)
LOG1P = Scale(np.log1p, lambda z: namespace_of(z).expm1(z), np.exp)
ARCTANH = Scale(
    np.arctanh, lambda z: 1 - 2 / (1 + namespace_of(z).exp(2 * z)), lambda z: np.cosh(z) ** -2
)
ARCSINH = Scale(lambda value: np.arcsinh(value / 4), _four_sinh, lambda z: 4 * np.cosh(z))


class Parameter(NamedTuple):
    name: str
    limits: tuple[float, float]
    """The least and the greatest value that a fit searches. Both are finite."""
    scale: Scale = LINEAR
    independent_at: float | None = None
    """The value that gives independence, if any. Derivatives cancel there."""
    singular_at: float | None = None
    """Another value at which the derivatives cancel or are infinite. A search keeps beside it."""


class KendallMap(NamedTuple):
    """Kendall's τ, where the first parameter θ decides it. Each function takes a host array."""

    tau: Callable[[HostArray], HostArray]
    slope: Callable[[HostArray], HostArray]
    """dτ/dθ"""
    theta: Callable[[HostArray], HostArray]


class Sampler(NamedTuple):
    extra_uniforms: int
    """How many uniforms a row takes, beyond one for each variable."""
    latent: Callable[[Engine, Array, HostArray], Array]
    """From ``(members, uniforms, n)`` and the parameters, columns that have a sample's ranks."""


class Nested(NamedTuple):
    """A family of one parameter, which another family becomes when all others are `held`."""

    family: "PairFamily"
    held: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class PairFamily:
    """A family of copulas of a pair (U, V). Only the first six fields must be given."""

    name: str
    parameters: tuple[Parameter, ...]
    log_density: Real
    cdf: Real
    given_first: Probability
    """The h-function P(V ≤ v | U = u)."""
    given_second: Probability
    """The h-function P(U ≤ u | V = v)."""
    inverse_given_first: Probability | None = None
    """The inverse of `given_first`: from ``(u, level)`` to v. The fallback is bisection."""
    inverse_given_second: Probability | None = None
    """The inverse of `given_second`: from ``(level, v)`` to u."""
    kendall: KendallMap | None = None
    """Kendall's τ. The fallback is quadrature, and for one parameter a table of that inverts it."""
    start: Callable[[HostArray], HostArray] | None = None
    """From ``(members,)`` τ to ``(members, k, p)`` starts for a fit.

    The fallback inverts τ by `kendall`, or without that takes the middle of the search.
    """
    n_climbs: int = 1
    """How many of the likeliest starts a fit climbs from. A fit to a few rows tries them all."""
    nested: tuple[Nested, ...] = ()
    """The families inside this one.

    Their fits are further starts, and a fit never ends below them.
    """
    suspect_rows: Callable[[HostArray], HostArray] | None = None
    """For a likelihood that has no upper bound: from ``(members, p)`` maxima to numbers of rows.

    A maximum is discarded if its lead over the first nested family vanishes without so many of its
    best rows.
    """
    note_on_limits: str = ""
    """A sentence for the warning of a fit that ends at a limit."""
    sampler: Sampler | None = None
    """A faster way to sample. The fallback inverts `given_first`."""

    def values_at(self, point: Sequence[Array]) -> list[Array]:
        """The parameters at a point of the search."""
        return [
            parameter.scale.to_value(z) for parameter, z in zip(self.parameters, point, strict=True)
        ]


class Recorded(NamedTuple):
    """A model of a pair, as a record at some parameters, turned as `Rotated` turns it."""

    record: PairFamily | None
    """The family, or None for independence."""
    parameters: tuple[float, ...] = ()
    degrees: int = 0

    def turned(self, degrees: int) -> "Recorded":
        return self._replace(degrees=(self.degrees + degrees) % 360)


def starts_from(*candidates: Sequence[HostArray | float]) -> HostArray:
    """Stack candidates, each of which lists its parameters, as `PairFamily.start` returns them."""
    lines = np.broadcast_arrays(*(value for candidate in candidates for value in candidate))
    return np.stack(lines, axis=-1).reshape(len(lines[0]), len(candidates), -1)


def odds_of(tau: HostArray) -> HostArray:
    """τ / (1 - τ) for a moderate positive τ. Most parameters are roughly linear in these odds."""
    tau = np.clip(tau, 0.02, LARGEST_TAU)
    return np.asarray(tau / (1 - tau))


def swapped(formula: Probability) -> Probability:
    """The formula with its points exchanged: the second h-function of an exchangeable family."""
    return lambda u, v, *parameters: formula(v, u, *parameters)


def exchangeable(
    given_first: Probability, inverse_given_first: Probability | None = None, **fields: Any
) -> PairFamily:
    """Make an exchangeable family, in which one h-function gives the other."""
    return PairFamily(
        given_first=given_first,
        given_second=swapped(given_first),
        inverse_given_first=inverse_given_first,
        inverse_given_second=swapped(inverse_given_first) if inverse_given_first else None,
        **fields,
    )
