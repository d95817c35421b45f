"""A fitted copula whose correlation matrix has a few factors."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import counted, import_optional
from gpucop._core.results import Values, Variables, show, tidy_frame
from gpucop._fitting.factors.family import FactorFamily
from gpucop._fitting.family import Family
from gpucop._fitting.result import CopulaFit


@dataclass(frozen=True, eq=False, repr=False)
class FactorFit(CopulaFit):
    """A `CopulaFit` of the matrix L Lᵀ + diag(ψ). Its uncertainty comes from `bootstrap` alone.

    Attributes
    ----------
    loadings : array, shape (..., d, factors)
        L, with the strongest factor first.
    parameters : array, shape (..., p)
        All correlations, and then df. `aic` and `bic` count only the free loadings, and df.
    """

    _batched_fields: ClassVar[tuple[str, ...]] = (*CopulaFit._batched_fields, "loadings")

    loadings: HostArray = field(kw_only=True)

    @property
    def repaired(self) -> Values:
        """False, since such a matrix is always positive definite."""
        return np.zeros(self.batch_shape, bool)[()]

    def to_frame(self) -> Any:
        """A pandas frame of the loadings, with one row for each column of each data set."""
        pandas = import_optional("pandas", "to_frame()", "pandas")
        columns = {
            f"factor {k + 1}": column for k, column in enumerate(np.moveaxis(self.loadings, -1, 0))
        }
        rows = pandas.Index(self._names or range(len(self._labels)), name="column")
        return tidy_frame(self.batch_shape, columns, rows)

    def _variables(self) -> Variables:
        variables = {name: getattr(self, name) for name in ("log_likelihood", "aic", "bic")}
        variables |= {"df": self.df} if self._family().has_df else {}
        variables["loadings"] = self.loadings, "column", "factor"
        return variables, {"column": [*self._labels]}

    def __repr__(self) -> str:
        family, shares = self._family(), (self.loadings**2).sum(axis=-1).mean(axis=-1)
        rows = {"variance explained": show(shares)}
        rows |= {"df": show(self.df)} if family.has_df else {}
        rows |= {"log-likelihood": show(self.log_likelihood), "AIC": show(self.aic)}
        rows["method"] = self._method_description()
        title = f"{self.family} copula with {counted(family.k, 'factor')}, of {self._data}"
        return self._summary(title, rows)

    def _family(self) -> FactorFamily:
        plain: Any = super()._family()
        return FactorFamily(plain.record, plain.n, plain.d, self.loadings.shape[-1])

    def _as_fitted(self, family: Family) -> HostArray:
        shape = family.reported(self.parameters)[..., math.comb(family.d, 2) :]
        return self._family().joined(self.loadings, shape)

    def _at_limit(self, family: Family) -> HostArray:
        return family.is_at_limit(family.reported(self.parameters))

    def _warn_of_noisy_ranks(self, family: Family) -> None:
        """Skip this check, since Kendall's τ of all pairs would take far longer than the fit."""

    def _of_deviations(self, function: Any, shape: tuple[int, ...]) -> HostArray:
        raise ValueError(
            "A fit with factors has no standard errors. Use fit.bootstrap(function), where the "
            "function takes a model and returns the numbers that you need."
        )

    @property
    def covariance(self) -> HostArray:
        """A fit with factors has no covariance, so this raises an error. Use `bootstrap`."""
        return self._dense._errors
