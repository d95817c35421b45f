"""A copula together with its margins."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice, check_number
from gpucop._core.arrays import Array, HostArray
from gpucop._core.messages import counted, listing, warn
from gpucop._measures.empirical_copula import read_unit_points
from gpucop._scenarios import events
from gpucop._scenarios.in_units import InUnits
from gpucop._scenarios.reading import read_margins
from gpucop.copulas import Copula
from gpucop.copulas._base import check_copula
from gpucop.copulas._conditional import conditional_recipe
from gpucop.copulas._given import Given, read_given
from gpucop.copulas._numerics import TINY, Unit
from gpucop.copulas._points import beside, on_backend
from gpucop.copulas._simulate import Device, Method, Recipe, Size, simulate

Kind = Literal["and", "or", "kendall"]

_PLACES = np.linspace(-1, 1, 201)
_MARGIN_PASSES = 20
# A chance is found as a difference from 1, and below this it keeps under four digits.
_SMALLEST_CHANCE = 1e-12
_PLOTTED_SCENARIOS = 3000


class JointDistribution:
    """The distribution of variables that have these margins, and are joined by this copula.

    Parameters
    ----------
    copula : a model from gpucop.copulas
    margins : list, dict or table
        One margin for each variable. A dict, or a frame of data, is aligned with a labelled copula,
        and else gives its labels. Each margin is a SciPy distribution of either kind, any object
        with `ppf` or `icdf`, or a sample. A sample stands for its empirical distribution, which
        never goes beyond the sample's smallest and largest values.

    See Also
    --------
    simulate : Risk measures from many scenarios.

    Examples
    --------
    >>> import gpucop
    >>> from scipy import stats
    >>> margins = {"peak": stats.gumbel_r(900, 300), "volume": stats.lognorm(0.4, scale=50)}
    >>> floods = gpucop.JointDistribution(gpucop.copulas.Gumbel(2), margins)
    >>> print(floods.return_period([2000, 110]).round())
    68.0
    >>> floods.sample(1000, rng=0, given={"peak": (2000, None)}).shape
    (1000, 2)
    """

    def __init__(self, copula: Copula, margins: Any) -> None:
        if hasattr(copula, "copula") and not isinstance(copula, Copula):
            raise TypeError("copula must be a model, and this is a fit. Pass its .copula.")
        self._copula = check_copula("copula", copula)
        self._margins, self._columns = read_margins(margins, copula)

    @property
    def copula(self) -> Copula:
        return self._copula

    @property
    def margins(self) -> tuple[Any, ...]:
        """The distributions, and any samples in ascending order."""
        return tuple(margin.source for margin in self._margins)

    @property
    def dim(self) -> int:
        """The number of variables."""
        return self._copula.dim

    @property
    def columns(self) -> tuple[Hashable, ...] | None:
        """The labels of the variables, if the copula or the margins have any."""
        return self._columns

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._copula, self.margins), {"_columns": self._columns}

    def __repr__(self) -> str:
        kind = repr(self._copula) if self.dim == 2 else type(self._copula).__name__
        return f"JointDistribution of [{listing(self._labels)}], joined by {kind}"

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
        """Draw samples in the units of the margins. The arguments are those of `Copula.sample`.

        The values in `given` are in those units too. A fixed value that is an atom, of a discrete
        margin or tied in a sample, stands for all the levels of its step.
        """
        return simulate(self._recipe(given), n, size, rng, device, method)

    def _recipe(self, given: Given) -> Recipe:
        bounds = read_given(given, self.dim, self._columns)
        levels = {column: self._margins[column].levels(ends) for column, ends in bounds.items()}
        recipe = conditional_recipe(self._copula, levels)
        rows = InUnits(recipe.rows, self._margins, bounds)
        return replace(recipe, rows=rows, row_passes=recipe.row_passes + _MARGIN_PASSES * self.dim)

    def cdf(self, x: Any) -> Array:
        """The probability that every variable is at most its coordinate of `x`.

        Parameters
        ----------
        x : array, list or frame, shape (..., dim)
            An infinite coordinate leaves its variable out.
        """
        return beside(x, self._copula.cdf(self._levels(self._read("x", x)).value))

    def sf(self, x: Any) -> Array:
        """The probability that every variable exceeds its coordinate of `x`. See `cdf`."""
        return beside(x, self._copula.sf(self._levels(self._read("x", x)).value))

    def logpdf(self, x: Any) -> Array:
        """The logarithm of the density, at points as for `cdf`. All margins must have a density."""
        self._require_densities("logpdf")
        points = self._read("x", x)
        return beside(x, self._logpdf(points, self._levels(points)))

    def return_period(self, point: Any, kind: Kind = "and", interval: float = 1.0) -> Array:
        """The mean time between events that are more extreme than `point`.

        Parameters
        ----------
        point : array, list or frame, shape (..., dim)
        kind : {"and", "or", "kendall"}
            "and" is the event that all variables exceed the point, and "or" that any does.
            "kendall", for a pair, is the event that the copula's value exceeds its value at the
            point.
        interval : float
            The mean time between rows, such as 1 for annual maxima and periods in years.
        """
        interval = self._check_event(kind, interval)
        u = self._levels(self._read("point", point)).value
        chances = events.chance_of_event(self._copula, u.reshape(-1, self.dim), kind)
        if (is_lost := chances < (TINY if kind == "and" else _SMALLEST_CHANCE)).any():
            warn(
                f"At {counted(int(is_lost.sum()), 'point')}, the event is impossible or too rare "
                "to compute, so its period is infinite or has few digits. A margin that is a "
                "sample never exceeds its largest value: to go beyond that, fit a distribution to "
                "the sample.",
                RuntimeWarning,
            )
        with np.errstate(divide="ignore"):
            return beside(point, (interval / chances).reshape(u.shape[:-1]))

    def isoline(self, period: float, kind: Kind = "and", interval: float = 1.0) -> HostArray:
        """The points of a pair that have this `return_period`.

        Returns
        -------
        array, shape (201, 2)
            By ascending first variable. Both ends lie close to the curve's asymptotes. A margin
            with atoms gives the quantiles at the curve's levels.
        """
        return self._quantiles(self._isoline(period, kind, interval).at(_PLACES))

    def design_event(self, period: float, kind: Kind = "and", interval: float = 1.0) -> HostArray:
        """The point of the `isoline` that has the highest density, as an array of two values."""
        self._require_densities("design_event")
        line, places = self._isoline(period, kind, interval), _PLACES
        for stage in range(4):
            levels = line.at(places)
            points = self._quantiles(levels)
            best = int(self._logpdf(points, Unit(*(part.T for part in levels))).argmax())
            if not stage and best in (0, len(places) - 1):
                warn(
                    "The density rises towards an end of the isoline, so no point of it is the "
                    "likeliest. That end is returned. Check whether a margin's density is "
                    "unbounded there, and choose a point from isoline() instead.",
                    RuntimeWarning,
                )
                break
            places = np.linspace(
                places[max(best - 1, 0)], places[min(best + 1, len(places) - 1)], 41
            )
        return np.asarray(points[best])

    def plot(
        self,
        ax: Any = None,
        *,
        periods: Iterable[float] = (10, 100, 1000),
        kind: Kind = "and",
        interval: float = 1.0,
    ) -> Any:
        """Draw a pair's isolines and their design events over a sample, and return the Axes.

        Without densities there are no design events, and the isolines are drawn alone.
        """
        from gpucop._plots.isolines import plot_isolines

        periods = [*periods] if isinstance(periods, Iterable) else [periods]
        lines = {period: self.isoline(period, kind, interval) for period in periods}
        has_density = self._copula._has_density and all(m.has_density for m in self._margins)
        designs = [self.design_event(period, kind, interval) for period in lines if has_density]
        sample = self.sample(_PLOTTED_SCENARIOS, rng=0)
        return plot_isolines(ax, lines, designs, sample, self._labels, kind)

    @property
    def _labels(self) -> list[str]:
        return [*map(str, self._columns or range(self.dim))]

    def _read(self, argument: str, x: Any) -> HostArray:
        everywhere = -math.inf, math.inf
        return read_unit_points(x, self.dim, self._columns, argument=argument, bounds=everywhere)

    def _levels(self, points: HostArray) -> Unit:
        flat = points.reshape(-1, self.dim)
        parts = zip(
            *(margin.at_most(flat[:, j]) for j, margin in enumerate(self._margins)), strict=True
        )
        return Unit(
            *(np.clip(np.stack(lines, axis=-1), 0, 1).reshape(points.shape) for lines in parts)
        )

    def _quantiles(self, levels: Unit) -> HostArray:
        return np.column_stack(
            [margin.quantile(levels[j]) for j, margin in enumerate(self._margins)]
        )

    def _logpdf(self, points: HostArray, levels: Unit) -> HostArray:
        """Compute the log density. The copula gets u and 1 - u, since a far upper u rounds to 1."""
        flat, d = points.reshape(-1, self.dim), self.dim
        both = np.maximum(np.concatenate([*levels], axis=-1).reshape(-1, 2 * d), TINY)
        of_copula = on_backend(
            lambda engine, at: self._copula._logpdf(engine, Unit(at.value[:d], at.value[d:])), both
        )
        of_margins = sum(margin.logpdf(flat[:, j]) for j, margin in enumerate(self._margins))
        found = np.where(of_margins == -np.inf, -np.inf, of_margins + of_copula)
        return found.reshape(points.shape[:-1])

    def _require_densities(self, action: str) -> None:
        if not self._copula._has_density or self._copula._is_singular_by_rounding:
            raise ValueError(f"{self._copula!r} has no density, and so there is no {action}.")
        pairs = zip(self._labels, self._margins, strict=True)
        if lacking := [label for label, margin in pairs if not margin.has_density]:
            raise ValueError(
                f"{action} needs margins with a density, and those of [{listing(lacking)}] have "
                "none. Fit a continuous distribution, such as one of scipy.stats, in place of a "
                "sample or a discrete one."
            )

    def _check_event(self, kind: str, interval: float) -> float:
        if check_choice("kind", kind, events.KINDS) == "kendall":
            self._require_pair("kind='kendall'")
        if not (interval := check_number("interval", interval)) > 0:
            raise ValueError(f"interval must be a positive time between rows; got {interval:g}.")
        return interval

    def _require_pair(self, action: str) -> None:
        if self.dim != 2:
            raise ValueError(
                f"{action} is for two variables, and this distribution has {self.dim}."
            )

    def _isoline(self, period: float, kind: str, interval: float) -> events.Isoline:
        self._require_pair("An isoline")
        interval, period = self._check_event(kind, interval), check_number("period", period)
        if not interval < period <= interval / _SMALLEST_CHANCE:
            raise ValueError(
                f"period must be longer than the interval of {interval:g}, by a factor of at most "
                f"{1 / _SMALLEST_CHANCE:g}; got {period:g}."
            )
        return events.Isoline(self._copula, interval / period, kind)
