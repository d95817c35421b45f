"""The results of the independence tests."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from gpucop._core.arguments import check_probability
from gpucop._core.arrays import HostArray
from gpucop._core.messages import counted, import_optional, listing
from gpucop._core.results import HypothesisTest, Variables, group_by_group, show, tidy_frame
from gpucop._independence.null import DroppedTables, LimitNull, NullTable


@dataclass(frozen=True, eq=False, repr=False)
class IndependenceTest(HypothesisTest):
    """A test whose `method` is "permutation", "circular shift" or "asymptotic"."""

    _ragged_fields: ClassVar[tuple[str, ...]] = ("_null",)

    _null: NullTable | LimitNull | DroppedTables

    @property
    def null(self) -> NullTable | None:
        """The permutations' statistics, for reuse as ``null=``.

        It is None after method="asymptotic", and where a batch's tables were too large to keep. In
        a batch with gaps, each `member` has its own.
        """
        return self._null if isinstance(self._null, NullTable) else None

    @property
    def _replicate_count(self) -> int | None:
        return getattr(self._null, "n_resamples", None)

    def _select(self, position: tuple[int, ...]) -> Self:
        return replace(super()._select(position), _null=self._null._select(position))

    def _summary_rows(self) -> dict[str, str]:
        rows = super()._summary_rows()
        if count := self._dense._replicate_count:
            rows["method"] += f", {counted(count, 'replicate')}"
        return rows


@dataclass(frozen=True, eq=False, repr=False)
class AdaptiveTest(IndependenceTest):
    """Several weights on the same permutations. `statistic` is the smallest of their p-values.

    Attributes
    ----------
    weights : tuple of str
    weight_statistics, weight_pvalues : array, shape (..., weights)
    """

    _batched_fields: ClassVar[tuple[str, ...]] = (
        *HypothesisTest._batched_fields,
        "weight_statistics",
        "weight_pvalues",
    )

    weights: tuple[str, ...]
    weight_statistics: HostArray
    weight_pvalues: HostArray

    def _variables(self) -> Variables:
        by_weight = {"weight_pvalue": (self.weight_pvalues, "weight")}
        return super()._variables()[0] | by_weight, {"weight": [*self.weights]}

    def _summary_rows(self) -> dict[str, str]:
        pvalues = np.moveaxis(self.weight_pvalues, -1, 0)
        return super()._summary_rows() | {
            f"p-value, {name}": show(p) for name, p in zip(self.weights, pvalues, strict=True)
        }


@dataclass(frozen=True, eq=False, repr=False)
class SubsetTest(IndependenceTest):
    """A statistic for each subset. `statistic` and `pvalue` are those of Fisher's combination.

    Attributes
    ----------
    subsets : tuple of tuples
        Positions of columns or of groups, or lags; by size, and then lexicographically.
    subset_statistics, subset_pvalues : array, shape (..., subsets)
    adjusted_pvalues : array, shape (..., subsets)
        They allow for the number of subsets. Under independence, the probability that any of them
        is at most alpha is alpha.
    """

    _batched_fields: ClassVar[tuple[str, ...]] = (
        *HypothesisTest._batched_fields,
        "subset_statistics",
        "subset_pvalues",
        "adjusted_pvalues",
    )

    subsets: tuple[tuple[int, ...], ...]
    subset_statistics: HostArray
    subset_pvalues: HostArray
    adjusted_pvalues: HostArray
    _names: tuple[str, ...]
    _axis_label: str
    _signed: bool

    @property
    def labels(self) -> tuple[str, ...]:
        """Each subset by the names of its members."""
        return tuple(map(self._label, self.subsets))

    def _label(self, subset: tuple[int, ...]) -> str:
        return "{" + ", ".join(self._names[member] for member in subset) + "}"

    @group_by_group
    def critical_values(self, alpha: float = 0.05) -> HostArray:
        """Return the critical value of each subset, at the family-wise level `alpha`.

        A statistic exceeds its value exactly when its adjusted p-value is at most `alpha`. For rank
        scores that is the absolute statistic. With too few permutations for `alpha` it is infinite.
        """
        magnitudes = np.abs(self.subset_statistics).reshape(-1, len(self.subsets))
        lines = self._null._critical_values(magnitudes, check_probability("alpha", alpha))
        return lines.reshape(self.subset_statistics.shape)

    def to_frame(self) -> Any:
        """A pandas frame with one row for each subset."""
        pandas = import_optional("pandas", "to_frame()", "pandas")
        columns = {
            "size": np.array([len(subset) for subset in self.subsets]),
            "statistic": self.subset_statistics,
            "pvalue": self.subset_pvalues,
            "adjusted_pvalue": self.adjusted_pvalues,
        }
        return tidy_frame(self.batch_shape, columns, pandas.Index(self.labels, name="subset"))

    def _variables(self) -> Variables:
        by_subset = {
            "subset_statistic": (self.subset_statistics, "subset"),
            "subset_pvalue": (self.subset_pvalues, "subset"),
            "adjusted_subset_pvalue": (self.adjusted_pvalues, "subset"),
        }
        return super()._variables()[0] | by_subset, {"subset": [*self.labels]}

    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Draw the dependogram, and return the Axes."""
        from gpucop._plots.dependogram import plot_dependogram

        self._require_single("plot()")
        return plot_dependogram(
            ax,
            self.subset_statistics,
            self.critical_values(alpha),
            self.adjusted_pvalues <= alpha,
            self.subsets,
            self._names,
            signed=self._signed,
            alpha=alpha,
            axis_label=self._axis_label,
        )

    def _summary_rows(self) -> dict[str, str]:
        rows = super()._summary_rows() | {"subsets": f"{len(self.subsets):,}"}
        rows["statistic"] += " (Fisher's combination)"
        if not self.batch_shape:
            order = np.argsort(self.adjusted_pvalues, kind="stable")
            rejected = [
                self._label(self.subsets[i]) for i in order[self.adjusted_pvalues[order] <= 0.05]
            ]
            rows["rejected at 5%"] = listing(rejected, most=6) or "none"
        return rows
