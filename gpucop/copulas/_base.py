"""What all copula models share."""

import functools
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Literal, Self, SupportsIndex

import numpy as np

from gpucop._core.arguments import check_choice
from gpucop._core.arrays import Array, HostArray
from gpucop._engines import Engine
from gpucop._measures.empirical_copula import read_unit_points
from gpucop.copulas._conditional import conditional_recipe
from gpucop.copulas._given import Given, levels_of_uniform, read_given
from gpucop.copulas._numerics import Unit, bisect, inside_unit_interval
from gpucop.copulas._order import Order, read_order
from gpucop.copulas._pairs.record import Recorded
from gpucop.copulas._points import AtPoints, beside, on_backend, warn_of_lost_digits
from gpucop.copulas._simulate import Device, Method, Recipe, Size, simulate

Transform = Callable[[Engine, Unit], Unit]


class Copula(ABC):
    """The base class of all models, for annotations and `isinstance`.

    Examples
    --------
    >>> from gpucop import copulas
    >>> isinstance(copulas.Clayton(2), copulas.Copula)
    True
    """

    _dim: int
    _columns: tuple[Hashable, ...] | None = None

    @property
    def dim(self) -> int:
        """The number of variables."""
        return self._dim

    @property
    def columns(self) -> tuple[Hashable, ...] | None:
        """The labels of the variables, if the model comes from a labelled fit or matrix.

        Points in a frame with the same labels are aligned by them. Any others go by position.
        Samples and transforms have their columns in this order.
        """
        return self._columns

    def _with_columns(self, columns: tuple[Hashable, ...] | None) -> Self:
        """Label a model that has just been made."""
        self._columns = columns
        return self

    @property
    def _arguments(self) -> tuple[Any, ...]:
        """The arguments that make this model again."""
        raise NotImplementedError

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """Store a model by its arguments alone, so that a pickle holds nothing of its workings."""
        # A user's subclass may take other arguments.
        if not type(self).__module__.startswith("gpucop."):
            return super().__reduce_ex__(protocol)
        return type(self), self._arguments, {"_columns": self._columns}

    def sample(
        self,
        n: int,
        size: Size = (),
        rng: Any = None,
        device: Device = None,
        *,
        given: Given = None,
        method: Method = "random",
    ) -> Array:
        """Draw samples of `n` rows, strictly inside the unit cube.

        Parameters
        ----------
        n : int
        size : int or tuple of int
            The batch axes: the result has the shape ``(*size, n, dim)``.
        rng : None, int or numpy.random.Generator
            A seed gives the same sample on both backends, up to rounding.
        device : {None, "cpu", "cuda"}
            "cuda" returns a CuPy array. Either way the work runs on the configured backend.
        given : dict, optional
            From a column's label or position to a number, which fixes it, or to ``(low, high)``,
            which keeps it within low < U ≤ high. None leaves an end open. The sample is exact, and
            needs a model with a density.
        method : {"random", "sobol"}
            "sobol" takes scrambled Sobol' points, whose means vary less. Each sample of a batch has
            its own scrambling, and its rows are not independent.

        Returns
        -------
        array, shape (*size, n, dim)
            The values are float64, on the chosen device.

        Examples
        --------
        >>> from gpucop import copulas
        >>> u = copulas.Clayton(2, dim=3).sample(1000, rng=0, given={0: 0.01, 1: (None, 0.05)})
        >>> bool(u[:, 1].max() <= 0.05 and u[:, 2].mean() < 0.05)
        True
        """
        return simulate(self._recipe(given), n, size, rng, device, method)

    def _recipe(self, given: Given) -> Recipe:
        bounds = read_given(given, self.dim, self.columns)
        return conditional_recipe(
            self, {at: levels_of_uniform(ends) for at, ends in bounds.items()}
        )

    def cdf(self, u: Any) -> Array:
        """The probability that every variable is at most its coordinate of `u`.

        Parameters
        ----------
        u : array, list or frame, shape (..., dim)
            Points within [0, 1].

        Returns
        -------
        scalar or array, shape (...)
            On the device of `u`.
        """
        return self._probability(u, is_above=False)

    def sf(self, u: Any) -> Array:
        """The probability that every variable exceeds its coordinate of `u`: a joint exceedance.

        That is not ``1 - cdf(u)``, which is the chance that some variable does.

        Parameters
        ----------
        u : array, list or frame, shape (..., dim)
            Points within [0, 1].

        Returns
        -------
        scalar or array, shape (...)
            On the device of `u`.

        Examples
        --------
        >>> from gpucop import copulas
        >>> print(f"{copulas.Gaussian(0.5, dim=3).sf([0.999] * 3):.2g}")
        9.4e-06
        """
        return self._probability(u, is_above=True)

    def _probability(self, u: Any, is_above: bool) -> Array:
        points = read_unit_points(u, self.dim, self.columns)
        flat = points.reshape(-1, self.dim)
        values = self._within_bounds(flat, is_above)
        warn_of_lost_digits(values, self._rounding_errors(flat, is_above))
        return beside(u, values.reshape(points.shape[:-1]))

    def logpdf(self, u: Any) -> Array:
        """The logarithm of the density.

        A model that puts mass on a curve, such as `Comonotone`, has no density and refuses.

        Parameters
        ----------
        u : array, list or frame, shape (..., dim)
            Points strictly inside (0, 1), such as `pseudo_observations`.

        Returns
        -------
        scalar or array, shape (...)
            On the device of `u`. It is -∞ outside the support.

        Examples
        --------
        >>> from gpucop import copulas
        >>> print(copulas.Clayton(2).logpdf([0.1, 0.2]).round(4))
        0.784
        """
        return self._at_inner_points("logpdf", self._logpdf, u)

    def rosenblatt(self, u: Any, order: Order = None) -> Array:
        """Apply Rosenblatt's transform: each variable's distribution function, given the earlier
        ones.

        A sample of the model becomes independent uniforms. For a pair, the two orders give the two
        h-functions. It serves every model that has a density.

        Parameters
        ----------
        u : array, list or frame, shape (..., dim)
            Points strictly inside (0, 1).
        order : sequence of positions or of labels, optional
            Each variable is taken given those before it here. The default is the model's order,
            or for a vine its attribute `order`.

        Returns
        -------
        array, shape (..., dim)
            On the device of `u`, in the model's order. The first variable of `order` is unchanged.

        Examples
        --------
        >>> from gpucop import copulas
        >>> print(copulas.Gaussian(0.5).rosenblatt([0.9, 0.5]).round(4))
        [0.9    0.2297]
        >>> print(copulas.Gaussian(0.5).rosenblatt([0.9, 0.5], order=[1, 0]).round(4))
        [0.9305 0.5   ]
        """
        return self._in_order("rosenblatt", lambda model: model._rosenblatt, u, order)

    def inverse_rosenblatt(self, w: Any, order: Order = None) -> Array:
        """Find the points that `rosenblatt` turns into `w`. Independent uniforms become a sample.

        For a pair, the two orders give the inverses of the two h-functions.

        Parameters
        ----------
        w : array, list or frame, shape (..., dim)
            Levels strictly inside (0, 1).
        order : sequence of positions or of labels, optional
            As for `rosenblatt`.

        Returns
        -------
        array, shape (..., dim)
            On the device of `w`, in the model's order, and strictly inside (0, 1).

        Examples
        --------
        >>> from gpucop import copulas
        >>> print(copulas.Clayton(2).inverse_rosenblatt([0.1, 0.5]).round(4))
        [0.1    0.1294]
        """

        def inverse(model: Copula) -> Transform:
            return lambda *at: Unit.of(inside_unit_interval(model._inverse_rosenblatt(*at).value))

        return self._in_order("inverse_rosenblatt", inverse, w, order, "w")

    def _in_order(
        self,
        name: str,
        transform_of: Callable[["Copula"], Transform],
        u: Any,
        order: Order,
        argument: str = "u",
    ) -> Array:
        natural = [*range(self.dim)]
        positions = (
            self._served_order(natural)
            if order is None
            else read_order(order, self.dim, self.columns)
        )
        transform = transform_of(self._marginal(positions))

        def formula(engine: Engine, points: Unit) -> Array:
            if positions == natural:
                return transform(engine, points).value.mT
            there, back = (engine.asarray(np.array(p)) for p in (positions, np.argsort(positions)))
            moved = Unit(*(engine.xp.take(part, there, axis=0) for part in points))
            return engine.xp.take(transform(engine, moved).value, back, axis=0).mT

        return self._at_inner_points(name, formula, u, argument)

    def _served_order(self, wanted: Sequence[int]) -> list[int]:
        """Return the order nearest to the `wanted` one in which `_marginal` takes all variables."""
        return [*wanted]

    def _marginal(self, columns: Sequence[int]) -> "Copula":
        """The model of these variables, in this order."""
        return self if tuple(columns) == (*range(self.dim),) else self._reordered(tuple(columns))

    def _reordered(self, columns: tuple[int, ...]) -> "Copula":
        """As `_marginal`, for two or more variables that are not all in their own order."""
        raise self._lacks("another order of its variables")

    def tail_dependence(self, tail: Literal["lower", "upper"] = "lower") -> Any:
        """The limit of the chance that one variable of a pair is extreme, given that the other is.

        Parameters
        ----------
        tail : {"lower", "upper"}

        Returns
        -------
        float or array
            A Gaussian or t model of more than two variables gives the matrix of all pairs.

        Examples
        --------
        >>> from gpucop import copulas
        >>> copulas.Clayton(1).tail_dependence("lower")
        0.5
        """
        return self._tail_dependence(check_choice("tail", tail, ("lower", "upper")) == "upper")

    def plot(self, ax: Any = None) -> Any:
        """Draw the contours of a pair's density on normal scales, and return the Axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        """
        from gpucop._plots.axes import as_label
        from gpucop._plots.contours import plot_contours

        if self.dim != 2:
            raise ValueError(f"plot() draws a model of two variables, and this has {self.dim}.")
        labels = [as_label(str(name)) for name in self.columns or ("u", "v")]
        return plot_contours(ax, self, labels, textwrap.fill(repr(self), 48, max_lines=2))

    def _at_inner_points(self, name: str, formula: AtPoints, u: Any, argument: str = "u") -> Array:
        if not self._has_density or self._is_singular_by_rounding:
            raise ValueError(f"{self!r} has no density, and so no {name}.")
        points = read_unit_points(u, self.dim, self.columns, argument=argument)
        if points.min() == 0 or points.max() == 1:
            raise ValueError(
                f"For {name}, {argument} must lie strictly inside (0, 1), as "
                "gpucop.pseudo_observations does. It has a 0 or a 1."
            )
        values = on_backend(formula, points.reshape(-1, self.dim), self._fewest_rows_at_once)
        return beside(u, values.reshape(points.shape[:-1] + values.shape[1:]))

    def _logpdf(self, engine: Engine, u: Unit) -> Array:
        """Compute the log density at ``(dim, m)`` points within (0, 1)."""
        raise self._lacks("logpdf")

    def _rosenblatt(self, engine: Engine, u: Unit) -> Unit:
        raise self._lacks("rosenblatt")

    def _inverse_rosenblatt(self, engine: Engine, w: Unit) -> Unit:
        first = w[:1, :]
        return Unit.joined([first, self._extended(engine, first, w[1:, :])]) if self.dim > 1 else w

    def _extended(self, engine: Engine, known: Unit, levels: Unit) -> Unit:
        """Return the variables after the `known` ones, each at its level given all before it.

        Both arguments have at least one line. This fallback is by bisection.
        """

        def next_level(count: int, earlier: Unit, guess: Unit) -> Unit:
            model = self._marginal(range(count + 1))
            return model._rosenblatt(engine, Unit.joined([earlier, guess]))[count:, :]

        first = known.value.shape[0]
        for count in range(first, self.dim):
            level = levels[count - first : count - first + 1, :]
            known = Unit.joined([known, bisect(functools.partial(next_level, count, known), level)])
        return known[first:, :]

    def _completed(self, engine: Engine, known: Unit, uniforms: Array) -> Array:
        """Draw the variables after the `known` ones, from `_n_completing` lines of uniforms."""
        return self._extended(engine, known, Unit.of(uniforms)).value

    def _n_completing(self, n_known: int) -> int:
        return self.dim - n_known

    def _opposite_tails(self, is_first_upper: bool) -> float:
        """The tail dependence of a pair in a corner where one variable is high and one is low."""
        return 0.0

    def _tail_dependence(self, is_upper: bool) -> Any:
        raise self._lacks("tail_dependence")

    def _lacks(self, name: str) -> ValueError:
        return ValueError(f"{self!r} does not offer {name}.")

    def _within_bounds(self, u: HostArray, is_above: bool) -> HostArray:
        """`_sf` or `_cdf` at any ``(m, dim)`` points, kept within the Fréchet bounds."""
        margins, formula = (1 - u, self._sf) if is_above else (u, self._cdf)
        lowest, values = np.maximum(margins.sum(axis=1) - self.dim + 1, 0), margins.min(axis=1)
        # On the boundary the bounds meet, and the formulas need not hold.
        if (inner := (values > 0) & ((margins < 1).sum(axis=1) > 1)).any():
            values[inner] = np.clip(formula(u[inner]), lowest[inner], values[inner])
        return np.asarray(values)

    def _rounding_errors(self, u: HostArray, is_above: bool) -> HostArray | float:
        """Bound the absolute error of `_within_bounds`, where its formula cancels."""
        return 0.0

    def _rows(self, engine: Engine, uniforms: Array) -> Array:
        return inside_unit_interval(self._transform(engine, uniforms))

    @property
    def _n_uniforms(self) -> int:
        return self.dim

    @property
    def _row_passes(self) -> float:
        return 100 * self._n_uniforms

    @property
    def _fewest_rows_at_once(self) -> int:
        return 1

    @property
    def _recorded(self) -> Recorded | None:
        """This pair as a family's record with parameters, or None. A vine runs that much faster."""
        return None

    @abstractmethod
    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        """Turn independent ``(batch, _n_uniforms, n)`` uniforms into ``(batch, dim, n)`` rows."""

    @abstractmethod
    def _cdf(self, u: HostArray) -> HostArray:
        """Compute the copula at ``(m, dim)`` points within (0, 1]."""

    @abstractmethod
    def _sf(self, u: HostArray) -> HostArray:
        """Compute the joint survival function at ``(m, dim)`` points within [0, 1)."""

    @property
    def _has_exact_cdf(self) -> bool:
        """Whether `_cdf` is cheap, and `_estimate_cdf` needs no noise."""
        return True

    def _estimate_cdf(self, engine: Engine, u: HostArray, noise: HostArray) -> HostArray:
        """Estimate `_cdf` without bias, from uniform `noise` in the shape of the points."""
        return self._cdf(u)

    def _estimate_sf(self, engine: Engine, u: HostArray, noise: HostArray) -> HostArray:
        """Estimate `_sf` as `_estimate_cdf` estimates `_cdf`."""
        return self._sf(u)

    @property
    def _exact_phi_square(self) -> float | None:
        return None

    @property
    def _has_density(self) -> bool:
        return True

    @property
    def _is_singular_by_rounding(self) -> bool:
        """Whether a density exists, if at all, only by an error in the parameters' last digits."""
        return False


def check_copula(name: str, value: object) -> Copula:
    if not isinstance(value, Copula):
        raise TypeError(
            f"{name} must be a model from gpucop.copulas, such as Clayton(2); got {value!r}."
        )
    return value
