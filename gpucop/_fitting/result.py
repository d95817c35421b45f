"""A fitted copula, and its standard errors."""

import functools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from gpucop._censoring.pairs import members_cost
from gpucop._core.arguments import check_probability
from gpucop._core.arrays import HostArray
from gpucop._core.limits import check_memory_fits, check_table_fits
from gpucop._core.messages import among, import_optional, warn
from gpucop._core.results import ConfidenceInterval, Result, Values, show, summary, tidy_frame
from gpucop._engines import costs, cpu_engine
from gpucop._fitting import reports
from gpucop._fitting.families import FAMILIES
from gpucop._fitting.family import Family, reversed_ranks
from gpucop._fitting.influence import influence_values
from gpucop._series.groups import group_deviations
from gpucop.copulas import Copula
from gpucop.copulas._correlation import from_upper_triangle
from gpucop.copulas._elliptical.columns import tail_coefficients

# Printing finds the errors only up to this many rows times pairs of columns: about a second's work.
_MOST_PRINTED_WORK = 500_000
# Inverting the scores' covariance inflates a variance by about 1 / (1 - p/n).
_FEWEST_ROWS_FOR_A_PARAMETER = 5
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False, repr=False)
class CopulaFit(Result):
    """A fitted copula.

    Attributes
    ----------
    family, method : str
    parameters : array, shape (..., p)
        θ, or the correlations (the upper triangle, by rows) and then df.
    log_likelihood : scalar, or array with the batch axes
        After a "censored" fit, it is the sum over all pairs of columns.
    """

    _batched_fields: ClassVar[tuple[str, ...]] = (
        "log_likelihood",
        "parameters",
        "_is_censored",
        "_below",
        "_sizes",
        "_is_flat",
        "_repaired",
    )

    log_likelihood: Values
    parameters: HostArray
    family: str
    method: str
    _is_censored: Values
    _below: HostArray
    """The ranks that were fitted, which for a survival family are those of -x."""
    _sizes: HostArray
    _n_groups: int | None
    _labels: tuple[str, ...]
    _data: str
    _has_reported_limits: bool = False
    _names: tuple[Hashable, ...] | None = None
    """The labels of the columns, if the data had any."""
    _is_flat: HostArray | None = None
    _repaired: Values = None

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self._family().labels(self._labels))

    @property
    def aic(self) -> Values:
        """``2p - 2 log L``.

        After a "censored" fit of d > 2 columns, the pairs count each column d - 1 times. It then
        still ranks families with equally many parameters, but leans towards those with more.
        """
        return 2 * self.parameters.shape[-1] - 2 * self.log_likelihood

    @property
    def ties(self) -> Values:
        """The estimator that was used, "midrank" or "censored". A batch has one for each member."""
        names = np.array(["midrank", "censored"])[np.asarray(self._is_censored, int)]
        return names if self.batch_shape else str(names)

    @property
    def copula(self) -> Copula:
        """The fitted model."""
        self._require_single("copula")
        return self._family().reported_model(self.parameters)._with_columns(self._names)

    @property
    def correlation(self) -> HostArray:
        """``(..., d, d)``: the matrix of a Gaussian or t fit."""
        if not self._family().has_matrix:
            raise AttributeError(f"The {self.family} family has no correlation. Read .parameters.")
        d = len(self._labels)
        return from_upper_triangle(self.parameters[..., : math.comb(d, 2)], d)

    @property
    def rho(self) -> Values:
        """The correlation of a Gaussian or t fit of two columns."""
        if (matrix := self.correlation).shape[-1] > 2:
            raise AttributeError("rho is offered for two columns. Read the matrix .correlation.")
        return matrix[..., 0, 1][()]

    @property
    def df(self) -> Values:
        """The degrees of freedom of a t fit."""
        if not self._family().has_df:
            raise AttributeError(f"The {self.family} family has no df. Read .parameters.")
        return self.parameters[..., -1][()]

    @property
    def tail_dependence(self) -> Values:
        """The coefficient that both tails of a Gaussian or t fit share: a matrix for d > 2."""
        if not (family := self._family()).has_matrix:
            raise AttributeError(
                f"The {self.family} family may have a coefficient for each tail. Call "
                ".copula.tail_dependence('lower') or ('upper')."
            )
        matrix = tail_coefficients(
            self.correlation, np.asarray(self.df if family.has_df else np.inf)
        )
        return matrix[..., 0, 1][()] if family.d == 2 else matrix

    @property
    def repaired(self) -> Values:
        """Whether the pairs' correlations were replaced by the nearest correlation matrix."""
        if not self._family().has_matrix:
            raise AttributeError(f"The {self.family} family has no matrix to repair.")
        if self._repaired is not None:
            return self._repaired
        # An older pickle did not record it, and a repair leaves a nearly singular matrix.
        could_be = self._is_censored | (self.method == "kendall")
        return (self._family().is_singular(self.parameters) & could_be)[()]

    @property
    def time_series(self) -> bool:
        """Whether the errors allow for a time series."""
        return self._n_groups is not None

    @property
    def covariance(self) -> HostArray:
        """``(..., p, p)``: that of the estimates, from the influence of the rows."""
        p = self.parameters.shape[-1]
        check_table_fits(self.parameters.size * p, "Read standard_error instead.")
        matrices = self._for_each(lambda deviations: deviations @ deviations.mT, (p, p))
        self._warn_of_errors(np.diagonal(matrices, axis1=-2, axis2=-1))
        slopes = self._slopes()
        return np.asarray(matrices * slopes[..., None] * slopes[..., None, :])

    @property
    def standard_error(self) -> HostArray:
        """``(..., p)``. It allows for the ranks, and assumes that the family is right."""
        self._warn_of_errors(self._errors)
        return np.asarray(self._errors * np.abs(self._slopes()))

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """``(..., p)`` ends: each estimate ± its error times a normal quantile, within its range.

        For df the interval is symmetric in 1/df. A series takes a t quantile, for its few groups.
        """
        from scipy.special import ndtri, stdtrit

        p = (1 + check_probability("confidence_level", confidence_level)) / 2
        quantile = ndtri(p) if self._n_groups is None else stdtrit(self._n_groups - 1, p)
        self._warn_of_errors(self._errors)
        family = self._family()
        centre, limits = family.reported(self.parameters), family.limits
        ends = [np.clip(centre + sign * quantile * self._errors, *limits) for sign in (-1, 1)]
        return ConfidenceInterval(*np.sort(family.reported(np.array(ends)), axis=0))

    def to_frame(self) -> Any:
        """A pandas frame with one row for each parameter of each data set."""
        pandas = import_optional("pandas", "to_frame()", "pandas")
        columns = {"estimate": self.parameters, "standard_error": self.standard_error}
        rows = pandas.Index(self.parameter_names, name="parameter")
        return tidy_frame(self.batch_shape, columns, rows)

    def plot(self, ax: Any = None, *, columns: tuple[Any, Any] = (0, 1)) -> Any:
        """Draw both tails of two `columns`, for the data and the model, and return the Axes.

        At each level, it shows the share of one variable's exceedances in which the other exceeds
        too. `columns` are positions or names.
        """
        return self._plot_beside([self], ax, columns)

    def _plot_beside(self, fits: Sequence["CopulaFit"], ax: Any, columns: Any) -> Any:
        """Draw this fit's data, and the models of the `fits`."""
        from gpucop._plots.tails import plot_tails

        self._require_single("plot()")
        below, sizes, models = self._below, self._sizes, {fit.family: fit.copula for fit in fits}
        if self._family().is_reversed:
            below = reversed_ranks(below, sizes)
        return plot_tails(ax, (below, sizes), self._labels, models, columns)

    def __repr__(self) -> str:
        printed = self._family().printed(self.parameters)
        rows = {name: show(values[()]) for name, values in printed.items()}
        d, n = self._below.shape[-2:]
        if not self.batch_shape and n * math.comb(d, 2) <= _MOST_PRINTED_WORK:
            rows["standard error"] = show((self._errors * np.abs(self._slopes())).squeeze()[()])
        rows |= {"log-likelihood": show(self.log_likelihood), "AIC": show(self.aic)}
        rows["method"] = self._how()
        if self._n_groups:
            rows["errors"] = f"for a time series, in {self._n_groups} groups"
        return summary(f"{self.family} copula of {self._data}", rows)

    def _how(self) -> str:
        if not np.any(self._is_censored):
            return self.method
        pairs = " of all pairs" if len(self._labels) > 2 else ""
        return f"likelihood{pairs}, with ties as intervals{among(self._is_censored)}"

    def _family(self) -> Family:
        return FAMILIES[self.family](self._below.shape[-1], len(self._labels))

    def _slopes(self) -> HostArray:
        return self._family().reported_slopes(self.parameters)

    @functools.cached_property
    def _errors(self) -> HostArray:
        """The standard errors, with 1/df in place of df."""
        norms = functools.partial(np.linalg.norm, axis=2)
        errors = self._for_each(norms, self.parameters.shape[-1:])
        errors.flags.writeable = False
        return errors

    def _for_each(self, function: Any, shape: tuple[int, ...]) -> HostArray:
        """Apply `function` to ``(members, p, m)`` matrices D, whose covariances are D Dᵀ."""
        family, values = self._family(), np.full((math.prod(self.batch_shape), *shape), np.nan)
        n, p = family.n, family.n_parameters
        check_memory_fits(48 * n * p, f"The errors of {p:,} parameters need it. Fit fewer columns.")
        below, sizes = (part.reshape(-1, family.d, n) for part in (self._below, self._sizes))
        parameters = family.reported(self.parameters).reshape(-1, p)
        at_limit = self._at_limit(family).reshape(-1, p)

        def store(members: HostArray, influence: HostArray) -> None:
            deviations = group_deviations(influence, self._n_groups or n) / n
            # Rows that all have one influence show no error, although there is one.
            is_lost = np.abs(deviations).max(axis=2) <= _ROUNDING * np.abs(parameters[members])
            deviations[at_limit[members] | is_lost] = np.nan
            values[members] = function(deviations)

        def of_censored(chunk: slice) -> None:
            own = below[members := censored[chunk]], sizes[members], parameters[members]
            store(members, family.censored_influence(*own))

        def of_plain(chunk: slice) -> None:
            own = below[members := plain[chunk]], sizes[members], parameters[members]
            store(members, influence_values(family, *own, self.method))

        is_defined, is_censored = (
            ~np.isnan(np.ravel(self.log_likelihood)),
            np.ravel(self._is_censored),
        )
        if len(censored := np.flatnonzero(is_defined & is_censored)):
            cpu_engine().map_chunks(of_censored, len(censored), members_cost(n, family.d))
        plain = np.flatnonzero(is_defined & ~is_censored)
        if len(plain) and (self.method == "kendall" or p < n):
            cost = costs.array_code(n * (p + family.d), arrays=8, passes=10 * family.d)
            cpu_engine().map_chunks(of_plain, len(plain), cost)
        return values.reshape(self.batch_shape + shape)

    def _at_limit(self, family: Family) -> HostArray:
        parameters = family.reported(self.parameters)
        at_limit = family.is_at_limit(parameters)
        if self.method == "likelihood":
            at_limit |= (family.is_singular(parameters) & ~self._is_censored)[..., None]
        return at_limit if self._is_flat is None else at_limit | self._is_flat

    def _tau_among_noisy_ranks(self) -> HostArray:
        """Each member's largest |τ|, or NaN where ties are intervals or it has no estimate."""
        family = self._family()
        is_exempt = self._is_censored | self._at_limit(family).all(axis=-1)
        return np.where(is_exempt, np.nan, family.strongest_tau(self.parameters))

    def _with_limits_reported(self) -> Self:
        self._warn_of_limits(True)
        return replace(self, _has_reported_limits=True)

    def _warn_of_limits(self, chosen: Any) -> None:
        """Warn of those `chosen` members in which a parameter is no estimate."""
        at_limit = self._at_limit(family := self._family()) & np.asarray(chosen)[..., None]
        if family.has_df:
            df = self.parameters[..., -1]
            reports.report_binary(np.isnan(df) & ~np.isnan(self.log_likelihood) & chosen)
            if (is_gaussian := np.isinf(df) & chosen).any():
                warn(
                    f"The estimate of df is infinite{among(is_gaussian)}, so the Gaussian copula "
                    "fits best, and the standard error of df is NaN.",
                    RuntimeWarning,
                )
            at_limit[..., -1] &= ~is_gaussian
        if self._is_flat is not None and len(self._labels) > 2:
            reports.report_flat_likelihood(self._is_flat.any(axis=-1) & chosen)
            at_limit &= ~self._is_flat
        if at_limit.any():
            first = tuple(np.argwhere(at_limit)[0])
            warn(
                f"The {self.family} fit ends at a limit{among(at_limit.any(axis=-1))}, "
                f"with {self.parameter_names[first[-1]]} = {self.parameters[first]:.4g}, so its "
                "standard error is NaN. The data's dependence is outside this family's range, or "
                "at its edge.",
                RuntimeWarning,
            )

    def _warn_of_errors(self, errors: HostArray) -> None:
        """Say why some errors are NaN, and where the others cannot be trusted."""
        if not self._has_reported_limits:
            self._warn_of_limits(True)
        n, p = self._below.shape[-1], self.parameters.shape[-1]
        is_explained = self._at_limit(self._family()) | np.isnan(self.parameters)
        by_likelihood = np.asarray(self.method == "likelihood")
        reports.report_noisy_ranks(
            self._tau_among_noisy_ranks(), n, by_likelihood, self._family().has_df
        )
        if (is_lost := (np.isnan(errors) & ~is_explained).any(axis=-1)).any():
            warn(
                f"There are too few distinct rows for {p:,} parameters{among(is_lost)}, so their "
                "standard errors are NaN. Those of method='kendall' need fewer.",
                RuntimeWarning,
            )
        elif (
            self.method == "likelihood"
            and p > 2
            and n < _FEWEST_ROWS_FOR_A_PARAMETER * p
            and not np.all(self._is_censored)
        ):
            warn(
                f"With {p:,} parameters and only {n:,} rows, the likelihood's standard errors are "
                "too large. Those of method='kendall' are not.",
                RuntimeWarning,
            )
