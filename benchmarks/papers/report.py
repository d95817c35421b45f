"""What the scripts share: the printed figures, the studies' settings, and the comparison."""

import csv
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import gpucop

Size = TypeVar("Size")
Found = tuple[float, float]
"""A value and its Monte Carlo error."""


@dataclass(frozen=True)
class Entry:
    part: str
    cell: str
    printed: float
    found: float
    error: float
    rounding: float

    @property
    def difference(self) -> float:
        return self.found - self.printed

    @property
    def errors_off(self) -> float:
        """Beyond the rounding of print, which is taken to have a Monte Carlo error like ours."""
        excess = max(abs(self.difference) - self.rounding, 0)
        return excess / (np.sqrt(2) * self.error) if self.error else np.nan


@dataclass
class Report:
    paper: str
    folder: Path
    full: bool = False
    resume: bool = False
    entries: list[Entry] = field(default_factory=list)

    def size(self, quick: Size, full: Size) -> Size:
        return full if self.full else quick

    def printed(self, table: str) -> list[dict[str, Any]]:
        path = Path(__file__).parent / "printed" / f"{self.paper}.toml"
        content = tomllib.loads(path.read_text(encoding="utf-8"))[table]
        return [dict(zip(content["columns"], row, strict=True)) for row in content["rows"]]

    def study(self, experiment: Callable[..., Any], grid: Any, count: int, chunk: int = 250) -> Any:
        name = experiment.__name__
        return gpucop.study(
            experiment,
            grid,
            n_repetitions=count,
            chunk_size=min(chunk, count),
            rng=list(f"{self.paper} {name}".encode()),
            checkpoint=self.folder / "checkpoints" / name if self.resume else None,
        )

    def compare(self, part: str, cell: Any, printed: float, found: Found, decimals: int) -> None:
        self.entries.append(Entry(part, str(cell), printed, *found, 0.5 * 10.0**-decimals))

    @contextmanager
    def section(self, title: str, relative: bool = False) -> Iterator[None]:
        """Time a table or a figure, then print each part's largest difference from print."""
        self.folder.mkdir(parents=True, exist_ok=True)
        first, start = len(self.entries), time.process_time()
        print(title, flush=True)
        yield
        entries = self.entries[first:]
        for part in dict.fromkeys(entry.part for entry in entries):
            print(f"  {part}: {_largest([e for e in entries if e.part == part], relative)}")
        print(f"  {time.process_time() - start:.0f} s of CPU time", flush=True)
        if entries:
            with (self.folder / f"{_stem(title)}.csv").open("w", newline="") as file:
                csv.writer(file).writerows(
                    [[f.name for f in fields(Entry)], *map(astuple, entries)]
                )

    @contextmanager
    def figure(self, title: str, rows: int = 1, columns: int = 1) -> Iterator[Any]:
        from matplotlib.figure import Figure

        with self.section(title):
            figure = Figure(figsize=(max(7, 4.5 * columns), 3.8 * rows), layout="constrained")
            yield figure.subplots(rows, columns, squeeze=False).ravel()
            figure.savefig(self.folder / f"{_stem(title)}.png", dpi=90)


def _stem(title: str) -> str:
    return title.lower().replace(" ", "-")


def _largest(entries: list[Entry], relative: bool) -> str:
    worst = max(entries, key=lambda e: abs(e.difference / (e.printed if relative else 1)))
    unit, style = (worst.printed, ".1%") if relative else (1, ".4f")
    text = f"{worst.difference / unit:+{style}} ± {worst.error / unit:{style}} at {worst.cell}"
    offs = np.array([entry.errors_off for entry in entries])
    if np.isnan(offs).all():
        return f"{text}; {len(entries)} entries"
    return f"{text}; {(offs > 3).sum()} of {len(entries)} entries are over 3 errors off"


def mean(values: np.ndarray) -> Found:
    defined = values[~np.isnan(values)]
    return defined.mean(), defined.std(ddof=1) / np.sqrt(len(defined))


def sd(values: np.ndarray) -> Found:
    variance, error = mean((values - np.nanmean(values)) ** 2)
    return np.nanstd(values, ddof=1), error / (2 * np.sqrt(variance))


def by_batches(statistic: Callable[[np.ndarray], float], values: np.ndarray) -> Found:
    """Any statistic of the repetitions, with its error from ten batches of them."""
    return statistic(values), mean(np.array([*map(statistic, np.array_split(values, 10))]))[1]
