"""Mixtures of copulas."""

import itertools
import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._core.messages import listing, warn
from gpucop._engines import Engine
from gpucop.copulas._base import Copula, check_copula, check_within
from gpucop.copulas._elementary import Comonotone

_ROUNDING = 1e-7


class Mixture(Copula):
    """Each row comes from one of `copulas`, chosen with the probabilities `weights`.

    Parameters
    ----------
    copulas : list of models
        All of one dimension.
    weights : list of float
        One for each model. They must sum to 1.

    Examples
    --------
    >>> from gpucop import copulas
    >>> parts = [copulas.Comonotone(2), copulas.Independence(2)]
    >>> print(copulas.Mixture(parts, [0.5, 0.5]).cdf([0.5, 0.5]))
    0.375
    """

    def __init__(self, copulas: Iterable[Copula], weights: Iterable[float]) -> None:
        for name, items in (("copulas", copulas), ("weights", weights)):
            if not isinstance(items, Iterable):
                raise TypeError(f"{name} must be a list; got {items!r}.")
        self._copulas = tuple(check_copula("Each of copulas", model) for model in copulas)
        shares = [check_within("Each of weights", weight, 0, 1) for weight in weights]
        if not self._copulas or len(shares) != len(self._copulas):
            raise ValueError(
                "A mixture needs at least one copula, and one weight for each; got "
                f"{len(self._copulas)} copulas and {len(shares)} weights."
            )
        if abs((total := math.fsum(shares)) - 1) > _ROUNDING:
            raise ValueError(f"weights must lie within [0, 1] and sum to 1; their sum is {total}.")
        if len(set(dims := [model.dim for model in self._copulas])) > 1:
            raise ValueError(f"The copulas must have one dimension; they have {listing(dims)}.")
        self._dim, self._weights = dims[0], tuple(share / total for share in shares)
        self._columns = _shared_columns(self._copulas)
        self._parts = [part for part in zip(self._weights, self._copulas, strict=True) if part[0]]

    @property
    def copulas(self) -> tuple[Copula, ...]:
        return self._copulas

    @property
    def weights(self) -> tuple[float, ...]:
        return self._weights

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return self._copulas, self._weights

    def __repr__(self) -> str:
        return f"Mixture({list(self.copulas)}, [{', '.join(f'{w:g}' for w in self.weights)}])"

    @property
    def _n_uniforms(self) -> int:
        return 1 + max(model._n_uniforms for _, model in self._parts)

    @property
    def _row_passes(self) -> float:
        return sum(model._row_passes for _, model in self._parts)

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        drawn = (
            model._transform(engine, uniforms[:, 1 : 1 + model._n_uniforms, :])
            for _, model in self._parts
        )
        rows, starts = next(drawn), itertools.accumulate(w for w, _ in self._parts[:-1])
        for start, later in zip(starts, drawn, strict=True):
            rows = engine.xp.where(uniforms[:, :1, :] < start, rows, later)
        return rows

    def _cdf(self, u: HostArray) -> HostArray:
        return np.asarray(sum(weight * model._cdf(u) for weight, model in self._parts))

    def _sf(self, u: HostArray) -> HostArray:
        return np.asarray(sum(weight * model._sf(u) for weight, model in self._parts))

    def _rounding_errors(self, u: HostArray, is_above: bool) -> HostArray | float:
        return sum(weight * model._rounding_errors(u, is_above) for weight, model in self._parts)

    @property
    def _has_exact_cdf(self) -> bool:
        return all(model._has_exact_cdf for _, model in self._parts)

    def _estimate_cdf(self, engine: Engine, u: HostArray, noise: HostArray) -> HostArray:
        return np.asarray(
            sum(w * model._estimate_cdf(engine, u, noise) for w, model in self._parts)
        )

    def _estimate_sf(self, engine: Engine, u: HostArray, noise: HostArray) -> HostArray:
        return np.asarray(sum(w * model._estimate_sf(engine, u, noise) for w, model in self._parts))

    @property
    def _exact_phi_square(self) -> float | None:
        """Mixing with independence scales the distance from it."""
        dependent = [part for part in self._parts if part[1]._exact_phi_square != 0]
        share = sum(weight for weight, _ in dependent)
        if all(isinstance(model, Comonotone) for _, model in dependent):
            return share**2
        whole = dependent[0][1]._exact_phi_square
        return share**2 * whole if len(dependent) == 1 and whole is not None else None

    @property
    def _has_density(self) -> bool:
        return all(model._has_density for _, model in self._parts)

    def _conditional(self, engine: Engine, u: Array, given: Array) -> Array:
        return sum(weight * model._conditional(engine, u, given) for weight, model in self._parts)


def _shared_columns(models: Iterable[Copula]) -> tuple[Hashable, ...] | None:
    labelled = list(dict.fromkeys(model.columns for model in models if model.columns is not None))
    if len(labelled) > 1:
        warn(
            f"The copulas of a mixture are labelled [{listing(labelled[0])}] and "
            f"[{listing(labelled[1])}]. They are matched by position, so it has no labels."
        )
    return labelled[0] if len(labelled) == 1 else None
