"""The result of screening all pairs."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpucop._core.arguments import check_probability
from gpucop._core.arrays import HostArray
from gpucop._core.messages import counted, import_optional, listing
from gpucop._core.results import Result, summary, tidy_frame
from gpucop._pairwise.measures import MEASURES


@dataclass(frozen=True, eq=False, repr=False)
class PairwiseResult(Result):
    """Symmetric matrices of shape (..., d, d).

    Attributes
    ----------
    statistic : array
        On the diagonal, a column with itself.
    pvalue, adjusted_pvalues : array
        NaN on the diagonal.
    n_rows : array
        How many rows each pair has in common.
    rare_events : array of bool
        True where so few rows leave the commonest values that the p-value is only rough. It is
        None in a result that was stored without it.
    measure : str
    adjust : str or None
    time_series : bool
    labels : tuple of str
    """

    _batched_fields: ClassVar[tuple[str, ...]] = (
        "statistic",
        "pvalue",
        "adjusted_pvalues",
        "n_rows",
        "rare_events",
    )
    method: ClassVar[str] = "asymptotic"

    statistic: HostArray
    pvalue: HostArray
    adjusted_pvalues: HostArray
    n_rows: HostArray
    measure: str
    adjust: str | None
    _names: tuple[Hashable, ...]
    rare_events: HostArray | None = None
    time_series: bool = False

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.statistic.shape[:-2])

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(str, self._names))

    def _by_evidence(self) -> tuple[HostArray, HostArray]:
        """The pairs by rising p-value, and where that underflows, by falling size."""
        first, second = np.triu_indices(len(self._names), 1)
        keys = -np.abs(self.statistic[..., first, second]), self.pvalue[..., first, second]
        order = np.lexsort(keys)
        return first[order], second[order]

    def to_frame(self) -> Any:
        """A pandas frame with one row for each pair, the strongest evidence first.

        It has a column `rare_events` if any pair is so marked.
        """
        pandas = import_optional("pandas", "to_frame()", "pandas")
        first, second = self._by_evidence()
        names = pandas.Index(self._names, tupleize_cols=False).to_numpy()
        places = first * len(names) + second
        columns = {"first": names[first], "second": names[second]}
        matrices = {
            "statistic": self.statistic,
            "pvalue": self.pvalue,
            "adjusted_pvalue": self.adjusted_pvalues,
            "n_rows": self.n_rows,
        }
        if self.rare_events is not None and self.rare_events.any():
            matrices["rare_events"] = self.rare_events
        for title, matrix in matrices.items():
            flat = matrix.reshape(*self.batch_shape, -1)
            columns[title] = np.take_along_axis(flat, places, axis=-1)
        return tidy_frame(self.batch_shape, columns, pandas.RangeIndex(places.shape[-1]))

    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Draw a heat map, with a dot where the adjusted p-value is at most `alpha`."""
        from gpucop._plots.heat_map import plot_heat_map

        self._require_single("plot()")
        rejected = self.adjusted_pvalues <= check_probability("alpha", alpha)
        marks = f"{f'{self.adjust}-adjusted ' if self.adjust else ''}p ≤ {alpha:g}"
        signed = MEASURES[self.measure].is_signed
        return plot_heat_map(ax, self.statistic, rejected, self.labels, self.measure, marks, signed)

    def __repr__(self) -> str:
        d, labels = len(self._names), self.labels
        rejected = int((self.adjusted_pvalues <= 0.05).sum()) // 2
        rows = {
            "pairs": f"{d * (d - 1) // 2:,}",
            "rejected at 5%": f"{rejected:,} ({self.adjust or 'no'} adjustment)",
        }
        if self.time_series:
            rows["p-values"] = "for time series, by Bartlett's correction"
        if self.rare_events is not None and self.rare_events.any():
            rows["rare events"] = f"{counted(int(self.rare_events.sum()) // 2, 'pair')}"
        if self.batch_shape:
            rows["batch"] = str(self.batch_shape)
        else:
            for i, j in np.transpose(self._by_evidence())[:3]:
                evidence = (
                    f"{self.statistic[i, j]:.4g}, adjusted p {self.adjusted_pvalues[i, j]:.2g}"
                )
                rows[f"{labels[i]} and {labels[j]}"] = evidence
        size = counted(int(self.n_rows.max()), "row")
        return summary(f"Pairwise {self.measure} of [{listing(labels)}] on {size}", rows)
