"""The fitted models of all members of a batch, as one object."""

import functools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from gpucop._core.arguments import check_choice, check_integer
from gpucop._core.arrays import HostArray
from gpucop._core.grids import Grid, is_dataset, points_on_grid
from gpucop._core.limits import check_table_fits
from gpucop._core.merged_warnings import MergedWarnings
from gpucop._core.messages import listing
from gpucop._core.results import DataResult, Values, summary
from gpucop._core.streams import Purpose, Stream, draw_key
from gpucop._core.tasks import run_tasks
from gpucop._fitting.families import FAMILIES
from gpucop._fitting.pair_batch import PairBatch
from gpucop._measures.empirical_copula import read_unit_points
from gpucop.copulas import Copula

# A pair's formula can be a difference, so a smaller probability is left to the member's own model.
_SMALLEST_DIFFERENCE = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class CopulaBatch:
    """The `copula` of a batch of fits. It stands for all members' models.

    Every value has the batch axes in front, and is NaN for a member that has no fit. If the data
    were an xarray Dataset, values are DataArrays with its coordinates.

    Points `u` have the shape ``(d,)`` for one point that all members share. Otherwise their first
    axes broadcast against the batch axes, and any further ones count each member's points. So
    ``(*batch, d)`` gives each member one point, and ``(*batch, m, d)`` gives it m. All members
    share a table ``(m, d)`` whose first axis does not broadcast so. A Dataset with one variable for
    each column is aligned by its names and dimensions.

    Attributes
    ----------
    dim : int
        The number of variables.

    Examples
    --------
    >>> import gpucop
    >>> x = gpucop.copulas.Gumbel(2).sample(100, size=50, rng=0)
    >>> gpucop.select_copula(x, ["gaussian", "gumbel"]).copula.sf([0.95, 0.95]).shape
    (50,)
    """

    dim: int
    _fits: tuple[Any, ...]
    """Results that have a `family` and its `parameters`."""
    _choice: HostArray
    """The place among them of each member's model, or -1."""

    @classmethod
    def of(cls, fits: Sequence[DataResult], dim: int, choice: HostArray | None = None) -> Self:
        """Make a batch from the fits of some families, and each member's `choice` among them."""
        choice = np.zeros(fits[0].batch_shape, int) if choice is None else choice.copy()
        for place, fit in enumerate(fits):
            choice[(choice == place) & np.isnan(getattr(fit, "parameters")).any(axis=-1)] = -1  # noqa: B009
        return cls(dim, tuple(fits), choice)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The batch axes of the data."""
        return tuple(self._choice.shape)

    @property
    def columns(self) -> tuple[Hashable, ...] | None:
        """The labels of the variables, if the data had any."""
        names: tuple[Hashable, ...] | None = self._fits[0]._names
        return names

    @property
    def families(self) -> Values:
        """The name of each member's family, or "" if it has no fit."""
        names = np.array([*(fit.family for fit in self._fits), ""])
        return self._labelled(names[self._choice], "family")

    def member(self, index: int | tuple[int, ...]) -> Any:
        """The model of one member. Fewer indices than batch axes give a smaller batch."""
        first = self._fits[0].member(index)
        if not first.batch_shape:
            return self._fits[max(self._choice[index], 0)].member(index).copula
        fits = tuple(fit.member(index) for fit in self._fits)
        return type(self)(self.dim, fits, self._choice[index])

    def cdf(self, u: Any) -> Values:
        """The probability that every variable is at most its coordinate of `u`."""
        return self._at_points("cdf", u)

    def sf(self, u: Any) -> Values:
        """The probability that every variable exceeds its coordinate of `u`."""
        return self._at_points("sf", u)

    def logpdf(self, u: Any) -> Values:
        """The logarithm of the density, at points strictly inside the unit cube."""
        return self._at_points("logpdf", u)

    def sample(self, n: int, *, rng: Any = None) -> Values:
        """Draw n rows from each member's model, as ``(*batch, n, d)``. Members are independent."""
        n, key = check_integer("n", n, 1), draw_key(rng)
        check_table_fits(self._choice.size * n * self.dim, "Lower n.")
        drawn = np.full((self._choice.size, n, self.dim), np.nan)
        for number, (members, pairs) in enumerate(self._by_family()):
            if pairs:
                # Each family has two columns of the stream, and its members take them in turn.
                drawn[members] = pairs.sample(Stream(key, Purpose.BATCH_SAMPLE, 1, 2 * number), n)
            else:
                self._fill(drawn, members, lambda model, at: model.sample(n, rng=[key, at]))
        found = self._labelled(self._batched(drawn), "sample", ["row", "column"])
        return found.assign_coords(column=[*(self.columns or ())]) if self._grid else found

    @property
    def kendall_tau(self) -> Values:
        """Kendall's τ. More than two variables give the matrix of all pairs."""
        taus = self._blank_for_pairs()
        for members, pairs in self._by_family():
            if pairs:
                taus[members] = pairs.kendall_tau()
            else:
                self._fill(taus, members, lambda model, _: self._of_pairs(model.kendall_tau))
        return self._labelled(self._batched(taus), "kendall_tau", self._pair_dims)

    def tail_dependence(self, tail: Literal["lower", "upper"] = "lower") -> Values:
        """The coefficient of one tail. More than two variables give the matrix of all pairs."""
        check_choice("tail", tail, ("lower", "upper"))
        found, members = self._blank_for_pairs(), np.flatnonzero(self._choice >= 0)
        self._fill(found, members, lambda model, _: self._of_pairs(model.tail_dependence(tail)))
        return self._labelled(self._batched(found), f"{tail}_tail_dependence", self._pair_dims)

    def __repr__(self) -> str:
        counts = np.bincount(self._choice.ravel() + 1, minlength=len(self._fits) + 1)
        names = ["no fit", *(fit.family for fit in self._fits)]
        shown = [f"{names[at]} {counts[at]:,}" for at in np.argsort(-counts) if counts[at]]
        title = f"Copulas of {self.dim} variables, for a batch of shape {self.batch_shape}"
        return summary(title, {"families": listing(shown)})

    def _at_points(self, method: str, u: Any) -> Values:
        points, further_shape, further_dims = self._read_points(u)
        values = np.full(points.shape[:2], np.nan)
        is_missing = np.asarray(np.isnan(points).any(axis=2))
        points = np.where(is_missing[..., None], 0.5, points)
        if method == "logpdf" and not ((points > 0) & (points < 1)).all():
            raise ValueError("u must lie strictly between 0 and 1, where there is a density.")
        is_left = np.ravel(self._choice >= 0)
        for members, pairs in self._by_family():
            if pairs:
                values[members] = found = getattr(pairs, method)(points[members])
                is_left[members] = (found < _SMALLEST_DIFFERENCE).any(axis=1) & (method != "logpdf")
        left = np.flatnonzero(is_left)
        self._fill(values, left, lambda model, at: getattr(model, method)(points[at]))
        values[is_missing] = np.nan
        return self._labelled(
            values.reshape(self.batch_shape + further_shape), method, further_dims
        )

    def _read_points(self, u: Any) -> tuple[HostArray, tuple[int, ...], Sequence[Hashable]]:
        """Return ``(members, m, d)`` points, and the shape and the names of the axes behind m."""
        batch, dims = self.batch_shape, None
        if is_dataset(u):
            u, dims = points_on_grid(u, self._grid or Grid.plain(len(batch)), self.columns)
        points = read_unit_points(u, self.dim, self.columns, may_have_gaps=True)
        leading = points.shape[:-1][: len(batch)]
        fits = len(leading) == len(batch) and all(
            length in (1, size) for length, size in zip(leading, batch, strict=True)
        )
        if not fits and (points.ndim > 2 or dims is not None):
            raise ValueError(
                f"The first axes of u must broadcast against the batch axes {batch}, and u has the "
                f"shape {points.shape}."
            )
        further = points.shape[len(batch) * fits : -1]
        check_table_fits(math.prod(batch + further) * self.dim, "Pass fewer points.")
        whole = np.broadcast_to(points, (*batch, *further, self.dim))
        names = dims or ["point", *(f"point {axis}" for axis in range(1, len(further)))]
        return whole.reshape(self._choice.size, -1, self.dim), further, names[: len(further)]

    def _by_family(self) -> Iterator[tuple[HostArray, PairBatch | None]]:
        """Yield each family's members. Pairs that have a record are evaluated all at once."""
        for place, fit in enumerate(self._fits):
            if len(members := np.flatnonzero(self._choice == place)):
                family = FAMILIES[fit.family](self.dim, self.dim)
                if self.dim > 2:
                    yield members, None
                    continue
                parameters = fit.parameters.reshape(self._choice.size, family.n_parameters)
                yield (
                    members,
                    PairBatch(family.record, family.reported(parameters[members]), family.degrees),
                )

    def _fill(
        self, out: HostArray, members: HostArray, function: Callable[[Any, int], Any]
    ) -> None:
        """Write into `out` a function of each of these members' models, one by one."""
        merged = MergedWarnings(self._choice.size)

        def ask(member: int) -> None:
            with merged.of_group(1):
                out[member] = function(self._model_of(member), member)

        run_tasks(ask, members.tolist())
        merged.emit()

    def _model_of(self, member: int) -> Copula:
        position = tuple(map(int, np.unravel_index(member, self.batch_shape)))
        model: Copula = self._fits[self._choice[position]]._member(position).copula
        return model

    def _blank_for_pairs(self) -> HostArray:
        return np.full((self._choice.size, *(self.dim,) * len(self._pair_dims)), np.nan)

    def _of_pairs(self, values: Any) -> Any:
        """Spread a value over all pairs, since an Archimedean model gives one number for all."""
        return np.where(np.eye(self.dim), 1, values) if self.dim > 2 else values

    @property
    def _pair_dims(self) -> list[str]:
        return ["first", "second"] * (self.dim > 2)

    @functools.cached_property
    def _grid(self) -> Grid | None:
        grid: Grid | None = self._fits[0]._grid
        return grid

    def _batched(self, values: HostArray) -> HostArray:
        return values.reshape(self.batch_shape + values.shape[1:])

    def _labelled(self, values: HostArray, name: str, dims: Sequence[Hashable] = ()) -> Values:
        return values if self._grid is None else self._grid.array(values, name, dims)
