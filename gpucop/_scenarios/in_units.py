"""Taking a copula's rows to the units of the data, on the engine that has drawn them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, clip, to_host
from gpucop._core.tasks import split
from gpucop._engines import Engine, costs
from gpucop._scenarios import quantile_table
from gpucop._scenarios.margins import DistributionMargin, Margin, SampleMargin
from gpucop.copulas._given import Bounds
from gpucop.copulas._numerics import Unit
from gpucop.copulas._replay import at_points
from gpucop.copulas._simulate import Transform

_VALUE_COST = costs.array_code(1, arrays=11, passes=20)


class InUnits:
    """A `Transform` for one call. Its tables go to a device once, and end with that call."""

    def __init__(
        self, rows: Transform, margins: Sequence[Margin], given: Mapping[int, Bounds]
    ) -> None:
        self._rows, self._margins, self._given = rows, margins, given
        self._tables: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._rows, self._margins, self._given)

    def __call__(self, engine: Engine, uniforms: Array) -> Array:
        xp, u = engine.xp, self._rows(engine, uniforms)
        if (key := str(engine.device)) not in self._tables:
            self._tables[key] = _lookups(engine, self._margins)
        x = xp.empty(u.shape, device=engine.device)
        # A CPU takes a few columns at a time, which then stay in its cache.
        width = engine.chunk_size(_VALUE_COST * u[:, 0, :].size)
        for lookup in self._tables[key]:
            for part in split(len(lookup.columns), width):
                columns = lookup.places(part)
                x[:, columns, :] = lookup(u[:, columns, :], part)
        if np.isnan(to_host(xp.sum(x))):
            self._fill_gaps(engine, u, x)
        for column, (low, high, _) in self._given.items():
            least = math.nextafter(low, math.inf) if low < high else low
            x[:, column, :] = clip(x[:, column, :], least, high)
        return x

    def _fill_gaps(self, engine: Engine, u: Array, x: Array) -> None:
        """Where a table has no value, call the margin's own function on the host."""
        is_gap = engine.xp.isnan(x)
        for column in np.flatnonzero(to_host(engine.xp.any(is_gap, axis=(0, 2)))).tolist():
            column_gaps = is_gap[:, column, :]
            levels = Unit.of(to_host(u[:, column, :][column_gaps]))
            x[:, column, :][column_gaps] = engine.asarray(self._margins[column].quantile(levels))


class _Lookup:
    """Some columns whose tables are of one kind, and lie end to end on the engine."""

    def __init__(self, engine: Engine, columns: list[int]) -> None:
        self.engine, self.columns = engine, columns

    def __call__(self, u: Array, part: slice) -> Array:
        """Look up ``(batch, columns, n)`` levels of a `part` of the columns. A gap gives NaN."""
        raise NotImplementedError

    def places(self, part: slice) -> Any:
        """Index a part of the columns, by a slice if they are neighbours, which copies nothing."""
        chosen = self.columns[part]
        is_run = chosen[-1] - chosen[0] == len(chosen) - 1
        return slice(chosen[0], chosen[-1] + 1) if is_run else self.engine.asarray(np.array(chosen))

    def _joined(self, margins: Sequence[Any], table_of: Any) -> tuple[Array, Array]:
        """Return the distinct margins' tables, and where each column's starts."""
        tables = {margin: table_of(margin) for margin in dict.fromkeys(margins)}
        lengths = [table.shape[-1] for table in tables.values()]
        starts = dict(zip(tables, np.cumsum(lengths) - lengths, strict=True))
        joined = np.concatenate([*tables.values()], axis=-1)
        offsets = np.array([[starts[margin]] for margin in margins])
        return self.engine.asarray(joined), self.engine.asarray(offsets)


class _Samples(_Lookup):
    def __init__(self, engine: Engine, columns: list[int], margins: Sequence[SampleMargin]) -> None:
        super().__init__(engine, columns)
        self._values, self._starts = self._joined(margins, lambda margin: margin.values)
        self._sizes = engine.asarray(np.array([[len(margin.values)] for margin in margins], float))

    def __call__(self, u: Array, part: slice) -> Array:
        xp = self.engine.xp
        places = xp.astype(xp.ceil(u * self._sizes[part]), xp.int64) + (self._starts[part] - 1)
        return self._values.take(places)


class _Steps(_Lookup):
    def __init__(self, engine: Engine, columns: list[int], steps: tuple[HostArray, ...]) -> None:
        super().__init__(engine, columns)
        self._values, self._levels = map(engine.asarray, steps)

    def __call__(self, u: Array, part: slice) -> Array:
        return self._values.take(self.engine.xp.searchsorted(self._levels, u))


class _Cubics(_Lookup):
    def __init__(
        self, engine: Engine, columns: list[int], margins: Sequence[DistributionMargin]
    ) -> None:
        super().__init__(engine, columns)
        self._cubics, self._starts = self._joined(
            margins, lambda margin: quantile_table.cubics_of(margin.pieces)
        )
        self._parameters = np.array(
            [[margin.centre, margin.spread, *margin.support] for margin in margins]
        )

    def __call__(self, u: Array, part: slice) -> Array:
        engine, xp = self.engine, self.engine.xp
        cell, offset = at_points(engine, quantile_table.cell_and_offset, [u], np.empty(0))
        places = xp.astype(cell, xp.int64) + self._starts[part]
        value = self._cubics[3].take(places)
        for power in (2, 1, 0):
            value *= offset
            value += self._cubics[power].take(places)
        parameters = np.tile(self._parameters[part], (u.shape[0], 1))
        return at_points(engine, quantile_table.value_of, [value], parameters)[0]


def _lookups(engine: Engine, margins: Sequence[Any]) -> list[_Lookup]:
    samples, tabulated = [], []
    stepped: dict[Any, list[int]] = {}
    for column, margin in enumerate(margins):
        if isinstance(margin, SampleMargin):
            samples.append(column)
        elif margin.steps is None:
            tabulated.append(column)
        else:
            stepped.setdefault(margin, []).append(column)
    found: list[_Lookup] = [
        _Steps(engine, columns, margin.steps) for margin, columns in stepped.items()
    ]
    for kind, columns in ((_Samples, samples), (_Cubics, tabulated)):
        if columns:
            found.append(kind(engine, columns, [margins[column] for column in columns]))
    return found
