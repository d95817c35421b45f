"""Several fitted families, compared by their AIC or BIC."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import among, counted, import_optional
from gpucop._core.parts import Layout, Origin
from gpucop._core.results import DataResult, Values, Variables, tidy_frame
from gpucop._fitting.model_batch import CopulaBatch
from gpucop._fitting.result import CopulaFit, Picture

DEFAULT_FAMILIES = ("gaussian", "t", "clayton", "gumbel", "frank")
_MOST_PRINTED, _MOST_PLOTTED = 10, 7


@dataclass(frozen=True, eq=False, repr=False)
class CopulaSelection(DataResult):
    """The fits of several families.

    Attributes
    ----------
    aic : array, shape (..., families)
        The lower, the better. See `CopulaFit.aic`. It is NaN for a rotation that was left out.
    criterion : str
        "aic" or "bic", whichever decides `best`.
    """

    _batched_fields: ClassVar[tuple[str, ...]] = ("aic",)

    aic: HostArray
    _fits: tuple[CopulaFit, ...]
    criterion: str = "aic"

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The batch axes of the data, or () for one data set."""
        return self.aic.shape[:-1]

    @property
    def families(self) -> tuple[str, ...]:
        return tuple(fit.family for fit in self._fits)

    @property
    def fits(self) -> dict[str, CopulaFit]:
        """Each family's fit, by its name."""
        return {fit.family: fit for fit in self._fits}

    @property
    def bic(self) -> HostArray:
        """``(..., families)``. See `CopulaFit.bic`."""
        return np.stack([fit.bic for fit in self._fits], axis=-1)

    @property
    def best(self) -> Values:
        """The name of the best family by `criterion`, or "" for a data set that has no fit."""
        names = np.array([*self.families, ""])[self._best_places]
        return names if self.batch_shape else str(names)

    @property
    def copula(self) -> Any:
        """The fitted model of the best family. A batch gives a `CopulaBatch` of each one's best."""
        if self.batch_shape:
            return CopulaBatch.of(self._fits, len(self._fits[0]._labels), self._best_places)
        return self._best_first()[0].copula

    @property
    def _best_places(self) -> HostArray:
        """The place of each member's best family, or -1 if it has no fit."""
        least = np.fmin(self._scores, np.inf).argmin(axis=-1)
        return np.where(np.isnan(self.aic).all(axis=-1), -1, least)

    @property
    def _scores(self) -> HostArray:
        return self.aic if self.criterion == "aic" else self.bic

    def _best_first(self) -> list[CopulaFit]:
        """List the fits of one data set. Those that were left out are dropped, unless all are."""
        fits = [self._fits[place] for place in np.argsort(self._scores, kind="stable")]
        return [fit for fit in fits if not np.isnan(fit.aic)] or fits

    def to_frame(self) -> Any:
        """A pandas frame with one row for each family and data set."""
        pandas = import_optional("pandas", "to_frame()", "pandas")
        columns = {
            "n_parameters": np.array([fit.parameters.shape[-1] for fit in self._fits]),
            "log_likelihood": np.stack([fit.log_likelihood for fit in self._fits], axis=-1),
            "aic": self.aic,
            "bic": self.bic,
        }
        return tidy_frame(self.batch_shape, columns, pandas.Index(self.families, name="family"))

    def _variables(self) -> Variables:
        variables = {"best": self.best, "aic": (self.aic, "family"), "bic": (self.bic, "family")}
        return variables, {"family": [*self.families]}

    def plot(
        self, ax: Any = None, *, columns: tuple[Any, Any] = (0, 1), kind: Picture = "tails"
    ) -> Any:
        """Draw the data and the seven best families, as `CopulaFit.plot` does.

        "contour" draws only the best.
        """
        self._require_single("plot()")
        best = self._best_first()[: 1 if kind == "contour" else _MOST_PLOTTED]
        fits = best if len(self._fits) > _MOST_PLOTTED else [f for f in self._fits if f in best]
        return best[0]._plot_beside(fits, ax, columns, kind)

    def _select(self, position: tuple[int, ...]) -> Self:
        fits = tuple(fit._member(position) for fit in self._fits)
        return replace(super()._select(position), _fits=fits)

    @classmethod
    def _joined(cls, groups: Sequence[Self], layout: Layout, origin: Origin | None) -> Self:
        by_family = zip(*(group._fits for group in groups), strict=True)
        fits = tuple(CopulaFit._joined(fits, layout, origin) for fits in by_family)
        return replace(super()._joined(groups, layout, origin), _fits=fits)

    def __repr__(self) -> str:
        name = self.criterion.upper()
        lines = self._wins() if self.batch_shape else self._ranking()
        rows = {
            "method": self._fits[0]._method_description(),
            **dict([*lines.items()][:_MOST_PRINTED]),
        }
        if hidden := len(self._fits) - min(len(lines), _MOST_PRINTED):
            rows["others"] = f"to_frame() has {hidden} more"
        # Independence has no parameter and a log-likelihood of 0, and so a criterion of 0.
        is_beaten = np.fmin.reduce(self._scores, axis=-1) > 0
        if is_beaten.any():
            rows["independence"] = f"{name} 0, which beats every family{among(is_beaten)}"
        if self.families == DEFAULT_FAMILIES:
            rows["more families"] = "families='all' also tries the others, and their rotations"
        return self._summary(f"Copulas of {self._fits[0]._data}", rows)

    def _ranking(self) -> dict[str, str]:
        return {
            fit.family: f"{self.criterion.upper()} {getattr(fit, self.criterion):<9.1f} "
            + counted(len(fit.parameters), "parameter")
            for fit in self._best_first()
        }

    def _wins(self) -> dict[str, str]:
        best = self.best
        wins = {name: np.count_nonzero(best == name) for name in self.families}
        if len(wins) > _MOST_PRINTED:
            wins = {name: wins[name] for name in sorted(wins, key=lambda name: -wins[name])}
        return {name: f"best in {count:,} of {best.size:,}" for name, count in wins.items()}
