"""Mixtures of copulas."""

import itertools
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, clip
from gpucop._core.messages import listing, warn
from gpucop._engines import Engine, cpu_engine
from gpucop.copulas._base import Copula, check_copula
from gpucop.copulas._correlation import from_upper_triangle
from gpucop.copulas._elementary import Comonotone
from gpucop.copulas._numerics import Unit, square_rule
from gpucop.copulas._ranges import check_within

_ROUNDING = 1e-7


class Mixture(Copula):
    """A mixture: each row comes from one of `copulas`, chosen with the probabilities `weights`.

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
    def kendall_tau(self) -> Any:
        """Kendall's τ by quadrature, or the matrix of all pairs. It needs a density."""
        if not self._has_density:
            raise AttributeError(f"{self!r} has no density, and so no kendall_tau.")
        if self.dim != 2:
            pairs = itertools.combinations(range(self.dim), 2)
            taus = [getattr(self._marginal(pair), "kendall_tau") for pair in pairs]  # noqa: B009
            return from_upper_triangle(np.array(taus), self.dim)
        levels, weights = square_rule()
        # Each part's own nodes follow its mass, which the mixture's would not.
        samples = [
            model._inverse_rosenblatt(cpu_engine(), levels).value for _, model in self._parts
        ]
        means = [weights @ self._within_bounds(sample.T, is_above=False) for sample in samples]
        return float(4 * np.dot([weight for weight, _ in self._parts], means) - 1)

    @property
    def spearman_rho(self) -> Any:
        """The weighted mean of the parts' Spearman's ρ."""
        return self._mean([getattr(model, "spearman_rho") for _, model in self._parts])  # noqa: B009

    def _tail_dependence(self, is_upper: bool) -> Any:
        return self._mean([model._tail_dependence(is_upper) for _, model in self._parts])

    def _opposite_tails(self, is_first_upper: bool) -> float:
        return float(
            self._mean([model._opposite_tails(is_first_upper) for _, model in self._parts])
        )

    def _mean(self, values: list[Any]) -> Any:
        """Take the weighted mean. Beside a matrix of all pairs, a number stands for each pair."""
        mean = sum(weight * value for (weight, _), value in zip(self._parts, values, strict=True))
        return np.where(np.eye(self.dim), 1.0, mean) if np.ndim(mean) else mean

    def _served_order(self, wanted: Sequence[int]) -> list[int]:
        for _, model in self._parts:
            wanted = model._served_order(wanted)
        return [*wanted]

    def _reordered(self, columns: tuple[int, ...]) -> Copula:
        weights, models = zip(*self._parts, strict=True)
        return Mixture([model._marginal(columns) for model in models], weights)

    def _posterior(self, engine: Engine, u: Unit) -> tuple[Array, Array]:
        """The log density of the leading variables in `u`, and each part's share of it."""
        xp, count = engine.xp, u.value.shape[0]
        logs = xp.stack(
            [
                math.log(weight) + model._marginal(range(count))._logpdf(engine, u)
                if count > 1
                else xp.full_like(u.value[0, :], math.log(weight))
                for weight, model in self._parts
            ]
        )
        # Outside every part's support, the logarithms are all -∞.
        top = xp.max(logs, axis=0)
        shares = xp.exp(xp.maximum(logs, -1e300) - xp.maximum(top, -1e300))
        total = xp.sum(shares, axis=0)
        return top + xp.log(total), shares / total

    def _logpdf(self, engine: Engine, u: Unit) -> Array:
        return self._posterior(engine, u)[0]

    def _rosenblatt(self, engine: Engine, u: Unit) -> Unit:
        xp, found = engine.xp, [u[:1, :]]
        levels = [model._rosenblatt(engine, u) for _, model in self._parts]
        by_part = Unit(*map(xp.stack, zip(*levels, strict=True)))
        for count in range(1, self.dim):
            shares = self._posterior(engine, u[:count, :])[1]
            means = (
                xp.sum(shares * levels, axis=0, keepdims=True) for levels in by_part[:, count, :]
            )
            found.append(Unit(*(clip(mean, 0.0, 1.0) for mean in means)))
        return Unit.joined(found)

    @property
    def _is_singular_by_rounding(self) -> bool:
        return any(model._is_singular_by_rounding for _, model in self._parts)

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
        """Φ², where it follows from the fact that mixing with independence scales the distance."""
        dependent = [part for part in self._parts if part[1]._exact_phi_square != 0]
        share = sum(weight for weight, _ in dependent)
        if all(isinstance(model, Comonotone) for _, model in dependent):
            return share**2
        whole = dependent[0][1]._exact_phi_square
        return share**2 * whole if len(dependent) == 1 and whole is not None else None

    @property
    def _has_density(self) -> bool:
        return all(model._has_density for _, model in self._parts)


def _shared_columns(models: Iterable[Copula]) -> tuple[Hashable, ...] | None:
    labelled = list(dict.fromkeys(model.columns for model in models if model.columns is not None))
    if len(labelled) > 1:
        warn(
            f"The copulas of a mixture are labelled [{listing(labelled[0])}] and "
            f"[{listing(labelled[1])}]. Their variables are matched by position, which is wrong "
            "if the order differs, and the mixture has no labels. Give the copulas the same "
            "labels in the same order."
        )
    return labelled[0] if len(labelled) == 1 else None
