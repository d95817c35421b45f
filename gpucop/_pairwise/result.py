"""The result of screening all pairs."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from gpucop._core.arguments import check_choice, check_probability
from gpucop._core.arrays import HostArray
from gpucop._core.messages import counted, import_optional, listing
from gpucop._core.multiple_tests import adjusted_across_batch
from gpucop._core.results import DataResult, Values, Variables, summary, tidy_frame
from gpucop._pairwise.null_laws import NULL_LAWS


@dataclass(frozen=True, eq=False, repr=False)
class PairwiseResult(DataResult):
    """A measure and its p-value for each pair of columns.

    The arrays are symmetric, of shape (..., d, d). With `y` they are (..., d, e), with a row for
    each column of `x`. Chatterjee's ξ is not symmetric: entry (i, j) says how far column j is a
    function of column i.

    Attributes
    ----------
    statistic : array
        The diagonal of a symmetric matrix measures each column with itself.
    pvalue, adjusted_pvalues : array
        They are NaN on that diagonal.
    n_rows : array
        How many rows each pair has in common.
    rare_events : array of bool
        True where the ties are so heavy that the p-value is only rough. It is
        None in a result that was stored without it.
    measure : str
    adjust : str or None
    time_series : bool
    labels, y_labels : tuple of str
        The names of the matrices' rows, and of their columns.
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
    n_rows: HostArray = field()
    measure: str
    adjust: str | None
    _names: tuple[Hashable, ...]
    rare_events: HostArray | None = None
    time_series: bool = False
    _y_names: tuple[Hashable, ...] | None = None

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.statistic.shape[:-2])

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(str, self._names))

    @property
    def y_labels(self) -> tuple[str, ...]:
        return tuple(map(str, self._y_names or self._names))

    @property
    def _is_symmetric(self) -> bool:
        return not self._y_names and NULL_LAWS[self.measure].is_symmetric

    def _pairs(self) -> tuple[HostArray, ...]:
        """The row and the column of each pair that was tested."""
        d, e = self.statistic.shape[-2:]
        if self._is_symmetric:
            return np.triu_indices(d, 1)
        return np.nonzero(np.ones((d, e)) - np.eye(d, e) * (not self._y_names))

    def pvalue_across_batch(self, method: Literal["fdr", "holm"] = "fdr") -> Values:
        """Adjust `pvalue` over all pairs of all members, as `HypothesisTest`'s method does."""
        first, second = self._pairs()
        least = 2 * math.exp(-math.lgamma(self.n_rows.max() + 1)) * (self.n_rows.max() > 1)
        found = np.full(self.pvalue.shape, np.nan)
        found[..., first, second] = adjusted_across_batch(
            self.pvalue[..., first, second], method, least
        )
        if self._is_symmetric:
            found[..., second, first] = found[..., first, second]
        if self._grid is None:
            return found
        labelled = self._grid.array(found, "adjusted_pvalue", ["first", "second"])
        return labelled.assign_coords(self._variables()[1])

    def _variables(self) -> Variables:
        variables = {name: (values, "first", "second") for name, values in self._matrices().items()}
        return variables, {"first": [*self.labels], "second": [*self.y_labels]}

    def _matrices(self) -> dict[str, HostArray]:
        matrices = {
            "statistic": self.statistic,
            "pvalue": self.pvalue,
            "adjusted_pvalue": self.adjusted_pvalues,
            "n_rows": self.n_rows,
        }
        if self.rare_events is not None and self.rare_events.any():
            matrices["rare_events"] = self.rare_events
        return matrices

    def _count(self, flags: HostArray) -> int:
        """How many pairs are flagged. A symmetric matrix has each twice."""
        return int(flags.sum()) // (2 if self._is_symmetric else 1)

    def _axes(self, pandas: Any) -> list[Any]:
        """The pandas indexes of the matrices' rows and of their columns."""
        sides = (self._names, self._y_names or self._names)
        return [pandas.Index(names, tupleize_cols=False) for names in sides]

    def _by_evidence(self) -> tuple[HostArray, HostArray]:
        """Order the pairs by rising p-value, and where that underflows, by falling size."""
        first, second = self._pairs()
        keys = -np.abs(self.statistic[..., first, second]), self.pvalue[..., first, second]
        order = np.lexsort(keys)
        return first[order], second[order]

    def to_frame(self) -> Any:
        """Return a pandas frame with one row for each pair, the strongest evidence first.

        It has a column `rare_events` if any pair is so marked.
        """
        pandas = import_optional("pandas", "to_frame()", "pandas")
        first, second = self._by_evidence()
        x_names, y_names = (axis.to_numpy() for axis in self._axes(pandas))
        places = first * len(y_names) + second
        columns = {"first": x_names[first], "second": y_names[second]}
        for title, matrix in self._matrices().items():
            flat = matrix.reshape(*self.batch_shape, -1)
            columns[title] = np.take_along_axis(flat, places, axis=-1)
        return tidy_frame(self.batch_shape, columns, pandas.RangeIndex(places.shape[-1]))

    def to_matrix(self, values: str = "statistic") -> Any:
        """Return one of the matrices as a pandas frame, labelled as by ``DataFrame.corr()``.

        Parameters
        ----------
        values : {"statistic", "pvalue", "adjusted_pvalues", "n_rows"}
            The attribute to show.
        """
        check_choice("values", values, ("statistic", "pvalue", "adjusted_pvalues", "n_rows"))
        self._require_single("to_matrix()")
        pandas = import_optional("pandas", "to_matrix()", "pandas")
        return pandas.DataFrame(getattr(self, values).copy(), *self._axes(pandas))

    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Draw a heat map, with a dot where the adjusted p-value is at most `alpha`.

        A screen against one response draws its 20 strongest features instead, as bars with names.
        """
        from gpucop._plots.heat_map import plot_heat_map
        from gpucop._plots.strongest import plot_strongest

        self._require_single("plot()")
        rejected = self.adjusted_pvalues <= check_probability("alpha", alpha)
        marks = f"{f'{self.adjust}-adjusted ' if self.adjust else ''}p ≤ {alpha:g}"
        if self._y_names and 1 in self.statistic.shape:
            first, second = self._by_evidence()
            sides = [(self.labels, first), (self.y_labels, second)]
            (names, places), ((response,), _) = sides[:: 1 if len(self._y_names) == 1 else -1]
            bars = (
                [names[at] for at in places],
                self.statistic[first, second],
                rejected[first, second],
            )
            return plot_strongest(ax, *bars, f"{self.measure} with {response}", marks)
        # The diagonal would take up the whole scale.
        is_self = False if self._y_names else np.eye(len(self._names), dtype=bool)
        shown, labels = np.where(is_self, np.nan, self.statistic), (self.labels, self.y_labels)
        signed = NULL_LAWS[self.measure].is_signed
        return plot_heat_map(ax, shown, rejected, labels, self.measure, marks, signed)

    def __repr__(self) -> str:
        (d, e), labels, y_labels = self.statistic.shape[-2:], self.labels, self.y_labels
        rejected = self._count(self.adjusted_pvalues <= 0.05)
        adjustment = f"{self.adjust or 'no'} adjustment"
        if self.adjust and self.batch_shape:
            adjustment += " within each member; pvalue_across_batch() adjusts over all"
        rows = {
            "pairs": f"{d * e if self._y_names else d * (d - 1) // (1 + self._is_symmetric):,}",
            "rejected at 5%": f"{rejected:,} ({adjustment})",
        }
        if self.time_series:
            rows["p-values"] = "for time series, by Bartlett's correction"
        if self.rare_events is not None and self.rare_events.any():
            rows["rare events"] = counted(self._count(self.rare_events), "pair")
        if self.batch_shape:
            rows["batch"] = str(self.batch_shape)
        else:
            for i, j in np.transpose(self._by_evidence())[:3]:
                evidence = (
                    f"{self.statistic[i, j]:.4g}, adjusted p {self.adjusted_pvalues[i, j]:.2g}"
                )
                rows[f"{labels[i]} and {y_labels[j]}"] = evidence
        size = counted(int(self.n_rows.max()), "row")
        against = f" against [{listing(y_labels)}]" if self._y_names else ""
        return summary(f"Pairwise {self.measure} of [{listing(labels)}]{against} on {size}", rows)
