"""xarray's labelled arrays, in and out. Nothing here imports xarray unless it must make one."""

import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import import_optional, listing, warn


class Coordinate(NamedTuple):
    dims: tuple[Hashable, ...]
    values: HostArray
    attributes: dict[Hashable, Any]


@dataclass(frozen=True, eq=False)
class Grid:
    """The names and coordinates of a batch's axes, in a form that unpickles without xarray."""

    dims: tuple[Hashable, ...]
    coordinates: Mapping[Hashable, Coordinate]

    @classmethod
    def plain(cls, n_axes: int) -> "Grid":
        """Name the axes of a batch that came without labels."""
        return cls(("member",) if n_axes == 1 else tuple(f"axis {i}" for i in range(n_axes)), {})

    def select(self, position: tuple[int, ...]) -> "Grid":
        at = dict(zip(self.dims, position, strict=False))
        coordinates = {
            name: coordinate._replace(
                dims=tuple(dim for dim in coordinate.dims if dim not in at),
                values=coordinate.values[
                    (*(at.get(dim, slice(None)) for dim in coordinate.dims), ...)
                ],
            )
            for name, coordinate in self.coordinates.items()
        }
        return Grid(self.dims[len(position) :], coordinates)

    def describe(self, position: tuple[int, ...]) -> str:
        """Name a member by its coordinates, as in "lat = 50.0, lon = 7.5"."""
        found = self.select(position).coordinates
        return ", ".join(f"{dim} = {found[dim].values}" for dim in self.dims if dim in found)

    def is_like(self, other: "Grid") -> bool:
        shared = {*self.dims} & self.coordinates.keys() & other.coordinates.keys()
        return self.dims == other.dims and all(
            np.array_equal(self.coordinates[dim].values, other.coordinates[dim].values)
            for dim in shared
        )

    def array(self, values: HostArray, name: str, further_dims: Sequence[Hashable] = ()) -> Any:
        """Make a DataArray of values whose first axes are the batch."""
        coordinates = {label: tuple(coordinate) for label, coordinate in self.coordinates.items()}
        dims = (*self.dims, *further_dims)
        return _xarray().DataArray(np.array(values), coordinates, dims, name)

    def dataset(self, variables: Mapping[str, Any], axes: Mapping[str, Any]) -> Any:
        """Make a Dataset.

        Each variable is an array, or a tuple of one and its further axes' names.
        """
        parts = {
            name: variable if type(variable) is tuple else (variable,)
            for name, variable in variables.items()
        }
        arrays = {name: self.array(part[0], name, part[1:]) for name, part in parts.items()}
        return _xarray().Dataset(arrays).assign_coords(axes)


def _xarray() -> Any:
    return import_optional("xarray", "to_xarray()", "xarray")


def is_dataset(data: object) -> bool:
    return isinstance(data, getattr(sys.modules.get("xarray"), "Dataset", ()))


def is_data_array(data: object) -> bool:
    return isinstance(data, getattr(sys.modules.get("xarray"), "DataArray", ()))


def time_dimensions(data: Any) -> list[Hashable]:
    """List the dimensions that are named "time" or have dates, in any calendar."""

    def has_dates(dim: Hashable) -> bool:
        index = data.indexes.get(dim)
        return type(index).__name__ in ("DatetimeIndex", "CFTimeIndex", "PeriodIndex")

    return [dim for dim in data.dims if dim == "time" or has_dates(dim)]


def unpack_dataset(argument: str, dataset: Any) -> tuple[list[HostArray], Grid, Any]:
    """Return each variable as ``(..., n)``, the grid of the batch, and the index of the rows."""
    if len(times := time_dimensions(dataset)) != 1:
        found = f"has several: {listing(times)}" if times else "has none"
        raise ValueError(
            f"The rows of a Dataset are its one dimension that is named 'time' or has dates, and "
            f"{argument}, with the dimensions ({listing([*dataset.dims])}), {found}. Rename the "
            "dimension of the rows with .rename(old='time'), and select or renumber any other."
        )
    (time,), variables = times, dict(dataset.data_vars)
    if not variables:
        raise ValueError(f"{argument} has no data variables, which would be its columns.")
    widest = _widest(dataset)
    for name, variable in variables.items():
        if time not in variable.dims or not {*variable.dims} <= {*widest.dims}:
            raise ValueError(
                f"The variable {name!r} of {argument} has the dimensions "
                f"({listing(variable.dims)}), and each column needs {time!r} and no others than "
                f"({listing(widest.dims)}). Pick the variables, as in {argument}[['a', 'b']]."
            )
    dims = tuple(dim for dim in widest.dims if dim != time)
    sizes = {dim: dataset.sizes[dim] for dim in (*dims, time)}
    columns = [array.variable.set_dims(sizes).to_numpy() for array in variables.values()]
    return columns, Grid(dims, _coordinates_on(dataset, dims)), dataset.indexes.get(time)


def like_dataset(dataset: Any, values: HostArray) -> Any:
    """Undo `unpack_dataset` for ``(..., n, d)`` values of the same shape."""
    (time,), widest = time_dimensions(dataset), _widest(dataset)
    dims = (*(dim for dim in widest.dims if dim != time), time)
    variables = {name: (dims, values[..., at]) for at, name in enumerate(dataset.data_vars)}
    return dataset.assign(variables).transpose(*widest.dims, ...)


def points_on_grid(
    dataset: Any, grid: Grid, names: Sequence[Hashable] | None
) -> tuple[HostArray, list[Hashable]]:
    """Return a Dataset's variables as ``(*batch, ..., d)`` points, and the further dimensions."""
    if not {*(names := names or [*dataset.data_vars])} <= {*dataset.data_vars}:
        raise ValueError(f"u must have the variables [{listing(names)}] of the fitted data.")
    points = dataset[[*names]].to_dataarray("column")
    further = [dim for dim in points.dims[1:] if dim not in grid.dims]
    if not grid.is_like(Grid(grid.dims, _coordinates_on(points, grid.dims))):
        raise ValueError("The coordinates of u are not those of the data. Use xarray.align.")
    sizes = {dim: points.sizes.get(dim, 1) for dim in (*grid.dims, *further, "column")}
    return points.variable.set_dims(sizes).to_numpy(), further


def _coordinates_on(data: Any, dims: Sequence[Hashable]) -> dict[Hashable, Coordinate]:
    return {
        name: Coordinate(coordinate.dims, coordinate.to_numpy(), dict(coordinate.attrs))
        for name, coordinate in data.coords.items()
        if {*coordinate.dims} <= {*dims}
    }


def _widest(dataset: Any) -> Any:
    return max(dataset.data_vars.values(), key=lambda variable: variable.ndim)


def warn_if_time_is_not_the_rows(argument: str, array: Any) -> None:
    """Warn if a DataArray's time is not its rows, since xarray's usual order puts time first."""
    times = time_dimensions(array)
    if array.ndim > 1 and times and (rows := array.dims[-2]) not in times:
        warn(
            f"{argument} is a DataArray, which is read by position: its rows are {rows!r} and its "
            f"columns {array.dims[-1]!r}, although it has the dimension {times[0]!r}. If the rows "
            f"should be {times[0]!r}, pass {argument}.to_dataset(dim) with the dimension of the "
            f"variables, or {argument}.transpose(..., {times[0]!r}, dim)."
        )
