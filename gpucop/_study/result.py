"""The result of a study."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import as_text, counted, import_optional, listing, warn
from gpucop._study.chunks import Outputs
from gpucop._study.grid import Cell, Value, read_value

_PRINTED_ROWS = 20


class Moments(NamedTuple):
    """The mean and the spread of the repetitions that are not NaN."""

    mean: float
    standard_deviation: float
    monte_carlo_error: float
    n_defined: int

    @classmethod
    def of(cls, values: HostArray) -> "Moments":
        defined = values[~np.isnan(values)].astype(np.float64)
        count = len(defined)
        with np.errstate(invalid="ignore"):
            mean = defined.mean() if count else math.nan
            spread = defined.std(ddof=1) if count > 1 else math.nan
        return cls(mean, spread, spread / math.sqrt(max(count, 1)), count)


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """Every repetition of every cell.

    Attributes
    ----------
    name : str
    n_repetitions : int
    seed : int or None
        Passing it as `rng` repeats the study. It is None if `rng` was a generator.
    cells : tuple of dict
    n_chunks, n_reused_chunks : int
        The chunks of all cells, and how many of them came from the checkpoint. Both are None in a
        result that was stored without them.
    """

    name: str
    n_repetitions: int
    seed: int | None
    _cells: tuple[Cell, ...]
    _outputs: tuple[Outputs, ...]
    n_chunks: int | None = None
    n_reused_chunks: int | None = None

    @property
    def cells(self) -> tuple[dict[str, Value], ...]:
        return tuple(dict(cell.parameters) for cell in self._cells)

    def values(self, name: str | None = None, /, **parameters: Any) -> HostArray:
        """Return the repetitions of one output, in the cell that the `parameters` single out."""
        # Positional, so that a parameter may be called "name" too.
        name = parameters.pop("name", None) if name is None else name
        found = self._matching(parameters)
        whole = [i for i in found if len(self._cells[i].parameters) == len(parameters)]
        first, *others = whole or found
        if others:
            cells = listing([self._cells[i] for i in (first, *others)], most=3)
            raise ValueError(f"{len(others) + 1} cells match: {cells}. Give more parameters.")
        outputs = self._outputs[first]
        if name not in outputs:
            raise ValueError(
                f"The cell {self._cells[first]} has no output {name!r}. "
                f"It has {listing([*map(repr, outputs)])}."
            )
        view = outputs[name].view()
        view.flags.writeable = False
        return view

    def summary(self) -> Any:
        """Return a pandas frame with one row for each cell and output.

        After the parameters come "output", "mean", "standard_deviation", "monte_carlo_error" (of
        the mean) and "n_defined". Repetitions that are NaN are left out, with a warning.
        """
        rows = list(self._moments(range(len(self._cells))))
        if gaps := [row for row in rows if row[2].n_defined < self.n_repetitions]:
            places = listing([f"{label} in {self._cells[i]}" for i, label, _ in gaps], most=3)
            warn(
                f"Some repetitions are NaN, and are left out: {places}. The means are biased if "
                "those repetitions differ from the others, so check why they are NaN.",
                RuntimeWarning,
            )
        records = [(i, {"output": label, **moments._asdict()}) for i, label, moments in rows]
        pandas = import_optional("pandas", "summary()", "pandas")
        return pandas.DataFrame([self._with_parameters(i, record) for i, record in records])[
            self._column_order(["output", *Moments._fields])
        ]

    def to_frame(self) -> Any:
        """Return a pandas frame with one row for each repetition."""
        pandas = import_optional("pandas", "to_frame()", "pandas")
        numbers = np.arange(self.n_repetitions)
        tables = [dict(_columns(outputs)) for outputs in self._outputs]
        labels = list(dict.fromkeys(label for table in tables for label in table))
        counter = _unused("repetition", labels)
        frames = [
            pandas.DataFrame(self._with_parameters(i, {counter: numbers, **table}))
            for i, table in enumerate(tables)
        ]
        return pandas.concat(frames, ignore_index=True)[self._column_order([counter, *labels])]

    def plot(
        self,
        ax: Any = None,
        *,
        outputs: str | Sequence[str] | None = None,
        x: str | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> Any:
        """Draw the means against one parameter, with bars of two Monte Carlo errors.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            It is returned.
        outputs : str or list of str, optional
            The default is the boolean ones, which give power curves, or else all.
        x : str, optional
            The default is the numeric parameter with the most values. The others split the curves.
        where : dict, optional
            Draws only the cells with these parameters.
        """
        from gpucop._plots.study import Point, plot_curves

        chosen = self._matching(where or {})
        kinds = {name: v.dtype.kind for i in chosen for name, v in self._outputs[i].items()}
        if outputs is None:
            outputs = [name for name, kind in kinds.items() if kind == "b"] or list(kinds)
        names = [outputs] if isinstance(outputs, str) else list(outputs)
        if not names or set(names) - set(kinds):
            raise ValueError(f"outputs must be among {listing([*kinds])}; got {outputs!r}.")
        points = [
            Point(self._cells[i].parameters, label, moments.mean, moments.monte_carlo_error)
            for i, label, moments in self._moments(chosen, names)
        ]
        return plot_curves(ax, points, x, all(kinds[name] == "b" for name in names), self.name)

    def __repr__(self) -> str:
        rows = [("cell", "output", "mean", "Monte Carlo error")]
        for i, label, (mean, _, error, count) in self._moments(range(len(self._cells))):
            if len(rows) > _PRINTED_ROWS:
                rows.append(("...", "", "", ""))
                break
            gaps = f" ({self.n_repetitions - count} NaN)" if count < self.n_repetitions else ""
            cell = as_text(self._cells[i])[1:-1]
            rows.append((cell, as_text(label), f"{mean:.4g}", f"{error:.2g}{gaps}"))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, ("", *row), (0, *widths))).rstrip() for row in rows]
        size = f"{counted(len(self._cells), 'cell')} of {counted(self.n_repetitions, 'repetition')}"
        if self.n_reused_chunks:
            size += (
                f"; {self.n_reused_chunks:,} of {self.n_chunks:,} chunks reused from a checkpoint"
            )
        return "\n".join([f"Study {as_text(self.name)}: {size}", *lines])

    @functools.cached_property
    def _parameter_names(self) -> list[str]:
        return list(dict.fromkeys(name for cell in self._cells for name in cell.parameters))

    def _column_order(self, labels: list[str]) -> list[str]:
        names = self._parameter_names
        return [*names, *(_unused(label, names) for label in labels)]

    def _with_parameters(self, position: int, columns: Mapping[str, Any]) -> dict[str, Any]:
        names = self._parameter_names
        renamed = {_unused(label, names): values for label, values in columns.items()}
        return self._cells[position].parameters | renamed

    def _moments(
        self, positions: Sequence[int], names: Sequence[str] | None = None
    ) -> Iterator[tuple[int, str, Moments]]:
        for i in positions:
            chosen = {k: v for k, v in self._outputs[i].items() if names is None or k in names}
            yield from ((i, label, Moments.of(values)) for label, values in _columns(chosen))

    def _matching(self, parameters: Mapping[str, Any]) -> list[int]:
        """Find the cells with these values. Where none is equal, 0.3 finds 0.1 + 0.2."""
        wanted = {name: read_value(name, value) for name, value in parameters.items()}
        found = list(range(len(self._cells)))
        for name, value in wanted.items():
            known = {i: v for i in found if (v := self._cells[i].parameters.get(name)) is not None}
            found = [i for i, v in known.items() if v == value] or [
                i for i, v in known.items() if _is_close(v, value)
            ]
            if not found:
                offered = listing(list(dict.fromkeys(map(repr, known.values()))))
                hint = f"{name} takes the values {offered}"
                hint = hint if known else f"The parameters are {listing(self._parameter_names)}"
                raise ValueError(f"No cell has the parameters {Cell(wanted)}. {hint}.")
        return found


def _is_close(one: Value, other: Value) -> bool:
    if isinstance(one, str) or isinstance(other, str) or float not in (type(one), type(other)):
        return False
    return math.isclose(one, other, rel_tol=1e-12, abs_tol=1e-15)


def _unused(label: str, taken: Sequence[str]) -> str:
    return _unused(f"{label}_", taken) if label in taken else label


def _columns(outputs: Outputs) -> Iterator[tuple[str, HostArray]]:
    """Yield the outputs as columns. One with more axes gives several, such as "pvalue[2]"."""
    for name, values in outputs.items():
        for index in np.ndindex(values.shape[1:]):
            yield f"{name}{list(index)}" if index else name, values[:, *index]
