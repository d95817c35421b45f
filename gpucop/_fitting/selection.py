"""Several fitted families, compared by their AIC."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import among, counted, import_optional
from gpucop._core.results import Result, Values, summary, tidy_frame
from gpucop._fitting.result import CopulaFit


@dataclass(frozen=True, eq=False, repr=False)
class CopulaSelection(Result):
    """The fits of several families.

    Attributes
    ----------
    aic : array, shape (..., families)
        The lower, the better. See `CopulaFit.aic`.
    """

    _batched_fields: ClassVar[tuple[str, ...]] = ("aic",)

    aic: HostArray
    _fits: tuple[CopulaFit, ...]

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
    def best(self) -> Values:
        """The name of the family with the least AIC, or "" for a data set that has no fit."""
        least = np.where(np.isnan(self.aic), np.inf, self.aic).argmin(axis=-1)
        names = np.where(np.isnan(self.aic).all(axis=-1), "", np.array(self.families)[least])
        return names if self.batch_shape else str(names)

    def to_frame(self) -> Any:
        """A pandas frame with one row for each family and data set."""
        pandas = import_optional("pandas", "to_frame()", "pandas")
        columns = {
            "n_parameters": np.array([fit.parameters.shape[-1] for fit in self._fits]),
            "log_likelihood": np.stack([fit.log_likelihood for fit in self._fits], axis=-1),
            "aic": self.aic,
        }
        return tidy_frame(self.batch_shape, columns, pandas.Index(self.families, name="family"))

    def plot(self, ax: Any = None, *, columns: tuple[Any, Any] = (0, 1)) -> Any:
        """Draw the tails of the data and of every family, as `CopulaFit.plot` does."""
        return self._fits[0]._plot_beside(self._fits, ax, columns)

    def _select(self, position: tuple[int, ...]) -> Self:
        return type(self)(self.aic[position], tuple(fit._select(position) for fit in self._fits))

    def __repr__(self) -> str:
        rows = {"method": self._fits[0]._how()}
        if self.batch_shape:
            wins = {name: np.count_nonzero(self.best == name) for name in self.families}
            rows |= {
                name: f"best in {count:,} of {self.best.size:,}" for name, count in wins.items()
            }
        else:
            for fit in (self._fits[place] for place in np.argsort(self.aic, kind="stable")):
                rows[fit.family] = (
                    f"AIC {fit.aic:<9.1f} {counted(len(fit.parameters), 'parameter')}"
                )
        # Independence has no parameter and a log-likelihood of 0, and so an AIC of 0.
        is_beaten = (self.aic > 0).all(axis=-1)
        if is_beaten.any():
            rows["independence"] = f"AIC 0, which beats every family{among(is_beaten)}"
        return summary(f"Copulas of {self._fits[0]._data}", rows)
