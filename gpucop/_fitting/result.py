"""A fitted copula, and its standard errors."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from gpucop._core.arguments import check_choice, check_integer, check_probability
from gpucop._core.arrays import HostArray
from gpucop._core.limits import check_table_fits
from gpucop._core.messages import among, import_optional, warn
from gpucop._core.results import (
    ConfidenceInterval,
    DataResult,
    Values,
    Variables,
    group_by_group,
    show,
    tidy_frame,
)
from gpucop._core.streams import MOST_REPLICATES, Purpose, Stream, draw_key
from gpucop._engines import cpu_engine
from gpucop._fitting import bootstrap, reports
from gpucop._fitting.bootstrap_result import FitEstimate
from gpucop._fitting.estimates import Estimates
from gpucop._fitting.families import FAMILIES
from gpucop._fitting.family import Family
from gpucop._fitting.model_batch import CopulaBatch
from gpucop._fitting.rows import upright_ranks
from gpucop._fitting.simulated_interval import simulated_interval
from gpucop.copulas import Copula
from gpucop.copulas._correlation import from_upper_triangle
from gpucop.copulas._elliptical.columns import tail_coefficients

Picture = Literal["tails", "contour", "kendall"]

# Printing finds the errors only up to this many rows times pairs of columns: about a second's work.
_MOST_PRINTED_WORK = 500_000
# Inverting the scores' covariance inflates a variance by about 1 / (1 - p/n).
_FEWEST_ROWS_FOR_A_PARAMETER = 5


@dataclass(frozen=True, eq=False, repr=False)
class CopulaFit(DataResult):
    """A fitted copula.

    Attributes
    ----------
    family, method, margins : str
    parameters : array, shape (..., p)
        In the order of `parameter_names`. Correlations are the upper triangle, by rows.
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
        "_strongest_tau",
    )
    _ragged_fields: ClassVar[tuple[str, ...]] = ("_below", "_sizes")

    log_likelihood: Values
    parameters: HostArray
    family: str
    method: str
    _is_censored: Values
    _below: HostArray
    """The ranks that were fitted. For a rotated family, they have been turned upright."""
    _sizes: HostArray
    _n_groups: int | None
    _labels: tuple[str, ...]
    _data: str
    _has_reported_limits: bool = False
    _names: tuple[Hashable, ...] | None = None
    """The labels of the columns, if the data had any."""
    _is_flat: HostArray | None = None
    _repaired: Values = None
    _strongest_tau: Values = None
    """The data's largest |τ| of any pair."""
    margins: str = "ranks"

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self._family().labels(self._labels))

    @property
    def aic(self) -> Values:
        """Akaike's information criterion, ``2p - 2 log L``. Lower is better.

        After a "censored" fit of d > 2 columns, the pairs count each column d - 1 times. The AIC
        then still ranks families with equally many parameters, but it favours those with more.
        """
        return 2 * self._family().n_free - 2 * self.log_likelihood

    @property
    @group_by_group
    def bic(self) -> Values:
        """The Bayesian information criterion, ``p log n - 2 log L``. Lower is better."""
        return math.log(self._below.shape[-1]) * self._family().n_free - 2 * self.log_likelihood

    @property
    def ties(self) -> Values:
        """The estimator that was used, "midrank" or "censored". A batch has one for each member."""
        names = np.array(["midrank", "censored"])[np.asarray(self._is_censored, int)]
        return names if self.batch_shape else str(names)

    @property
    def copula(self) -> Any:
        """The fitted model. A batch gives a `CopulaBatch`, which stands for all members' models."""
        if self.batch_shape:
            return CopulaBatch.of([self], len(self._labels))
        if np.isnan(self.log_likelihood) or np.isnan(self.parameters).any():
            raise ValueError("This fit is undefined or was left out, so it has no copula.")
        return self._model_at(family := self._family(), self._as_fitted(family))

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
    @group_by_group
    def covariance(self) -> HostArray:
        """The ``(..., p, p)`` covariance of the estimates, from the influence of the rows."""
        p = self.parameters.shape[-1]
        check_table_fits(self.parameters.size * p, "Read standard_error instead.")
        matrices = self._of_deviations(lambda deviations: deviations @ deviations.mT, (p, p))
        self._warn_of_errors(np.diagonal(matrices, axis1=-2, axis2=-1))
        slopes = self._slopes()
        return np.asarray(matrices * slopes[..., None] * slopes[..., None, :])

    @property
    @group_by_group
    def standard_error(self) -> HostArray:
        """The ``(..., p)`` standard errors.

        They allow for the ranks, and assume the right family.
        """
        self._warn_of_errors(self._errors)
        return np.asarray(self._errors * np.abs(self._slopes()))

    @group_by_group
    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        method: Literal["normal", "simulation"] = "normal",
        *,
        n_resamples: int = 999,
        rng: Any = None,
    ) -> ConfidenceInterval:
        """The `low` and `high` ends for each parameter, each in the shape ``(..., p)``.

        Parameters
        ----------
        confidence_level : float
        method : {"normal", "simulation"}
            "normal" is each estimate ± its error times a normal quantile, within its range. For df
            it is symmetric in 1/df, and a time series takes a t quantile.
            "simulation" contains the values under which the estimate would not be unusual. It is
            valid even on 30 rows and under very strong dependence, but it needs a family with one
            parameter, two columns and independent rows.
        n_resamples, rng
            For "simulation": the number of samples at each value, and their seed.
        """
        from scipy.special import ndtri, stdtrit

        p = (1 + check_probability("confidence_level", confidence_level)) / 2
        family = self._family()
        if check_choice("method", method, ("normal", "simulation")) == "simulation":
            return self._simulated_interval(family, 1 - p, n_resamples, rng)
        quantile = ndtri(p) if self._n_groups is None else stdtrit(self._n_groups - 1, p)
        self._warn_of_errors(self._errors)
        reports.report_short_interval(family.n, family.has_simulated_interval)
        centre, limits = family.reported(self.parameters), family.limits
        ends = [np.clip(centre + sign * quantile * self._errors, *limits) for sign in (-1, 1)]
        return ConfidenceInterval(*np.sort(family.reported(np.array(ends)), axis=0))

    def _simulated_interval(
        self, family: Family, tail: float, n_resamples: int, rng: Any
    ) -> ConfidenceInterval:
        if not family.has_simulated_interval:
            raise ValueError(
                "method='simulation' needs two columns and one parameter, and this fit has "
                f"{family.d} columns and {family.n_parameters} parameters. Use .bootstrap() or "
                "method='normal'."
            )
        self._require_independent_rows("method='simulation'")
        count = check_integer("n_resamples", n_resamples, round(1 / tail) - 1, MOST_REPLICATES)
        check_table_fits(count, "Lower n_resamples.")
        stream = Stream(draw_key(rng), Purpose.SIMULATED_INTERVAL, count)
        ends = simulated_interval(self._estimates(), tail, stream)
        return ConfidenceInterval(*ends.reshape(2, *self.parameters.shape))

    @group_by_group
    def bootstrap(
        self,
        function: Callable[[Copula], Any] | None = None,
        *,
        n_resamples: int = 999,
        rng: Any = None,
    ) -> FitEstimate:
        """Estimate the parameters, or a function of the model, by a parametric bootstrap.

        Each replicate samples the fitted model, takes the data's ties, ranks again and is fitted as
        the data were. This assumes that the family is right and that the rows are independent.

        Parameters
        ----------
        function : callable, optional
            It takes a model, and returns a number or a vector.
        n_resamples : int
        rng : None, int or numpy.random.Generator

        Returns
        -------
        FitEstimate
            With `estimate`, `standard_error`, `replicates` and `confidence_interval()`.

        Examples
        --------
        >>> import gpucop
        >>> fit = gpucop.fit_copula(gpucop.copulas.Gumbel(2).sample(500, rng=0), "gumbel")
        >>> joint = fit.bootstrap(lambda model: model.sf([0.99, 0.99]), rng=0)
        >>> low, high = joint.confidence_interval()
        >>> bool(low < gpucop.copulas.Gumbel(2).sf([0.99, 0.99]) < high)
        True
        """
        count = check_integer("n_resamples", n_resamples, 2, MOST_REPLICATES)
        self._require_independent_rows("bootstrap()")
        stream, estimates = Stream(draw_key(rng), Purpose.FIT_BOOTSTRAP, count), self._estimates()
        self._warn_of_noisy_ranks(family := estimates.family)
        reports.report_short_interval(family.n, family.has_simulated_interval)
        about = self.batch_shape, f"the {self.family} copula of {self._data}"
        if function is None:
            found = bootstrap.of_parameters(estimates, stream, self.parameter_names, *about)
        else:
            of_models = bootstrap.OfModels(function, functools.partial(self._model_at, family))
            found = bootstrap.of_function(estimates, stream, of_models, *about)
        return replace(found, _origin=self._origin)

    def _require_independent_rows(self, action: str) -> None:
        if self.time_series:
            raise ValueError(
                f"{action} samples independent rows, and this fit was made with time_series=True. "
                "Its interval would be far too narrow. Use standard_error or the default "
                "confidence_interval(), which allow for a series."
            )

    def to_frame(self) -> Any:
        """A pandas frame with one row for each parameter of each data set."""
        pandas = import_optional("pandas", "to_frame()", "pandas")
        columns = {"estimate": self.parameters, "standard_error": self.standard_error}
        rows = pandas.Index(self.parameter_names, name="parameter")
        return tidy_frame(self.batch_shape, columns, rows)

    def _variables(self) -> Variables:
        variables = {
            "estimate": (self.parameters, "parameter"),
            "standard_error": (self.standard_error, "parameter"),
            **{name: getattr(self, name) for name in ("log_likelihood", "aic", "bic")},
        }
        return variables, {"parameter": [*self.parameter_names]}

    def plot(
        self, ax: Any = None, *, columns: tuple[Any, Any] = (0, 1), kind: Picture = "tails"
    ) -> Any:
        """Draw two `columns` of the data beside the model, and return the Axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        columns : two positions or names
        kind : {"tails", "contour", "kendall"}
            "tails" shows at each level the share of one variable's exceedances in which the other
            exceeds too, with a 95% band for independent rows. "contour" draws the fitted density
            over the data, on normal scales. "kendall" draws Kendall's distribution function.
        """
        return self._plot_beside([self], ax, columns, kind)

    def _plot_beside(self, fits: Sequence["CopulaFit"], ax: Any, columns: Any, kind: str) -> Any:
        """Draw this fit's data, and the models of the `fits`."""
        from gpucop._plots.fits import plot_fits, read_pair

        self._require_single("plot()")
        pair = read_pair(columns, self._labels)
        ranks = upright_ranks(self._below, self._sizes, -self._family().degrees % 360)
        models = {fit.family: fit.copula._marginal(pair) for fit in fits}
        labels = [self._labels[column] for column in pair]
        return plot_fits(ax, kind, (ranks[0][pair], ranks[1][pair]), labels, models)

    def __repr__(self) -> str:
        printed = self._family().printed(self.parameters)
        rows = {name: show(values[()]) for name, values in printed.items()}
        d, n = self._dense._below.shape[-2:]
        if (
            printed
            and not (self.batch_shape or self._groups)
            and n * math.comb(d, 2) <= _MOST_PRINTED_WORK
        ):
            rows["standard error"] = show((self._errors * np.abs(self._slopes())).squeeze()[()])
        rows |= {"log-likelihood": show(self.log_likelihood), "AIC": show(self.aic)}
        rows["method"] = self._method_description()
        if self._n_groups:
            rows["errors"] = f"for a time series, in {self._n_groups} groups"
        return self._summary(f"{self.family} copula of {self._data}", rows)

    def _method_description(self) -> str:
        if not np.any(self._is_censored):
            return self.method + (", of the given uniforms" if self.margins == "uniform" else "")
        pairs = " of all pairs" if len(self._labels) > 2 else ""
        return f"likelihood{pairs}, with ties as intervals{among(self._is_censored)}"

    def _family(self) -> Family:
        return FAMILIES[self.family](self._dense._below.shape[-1], len(self._labels))

    def _model_at(self, family: Family, parameters: HostArray) -> Copula:
        return family.rotated_model(parameters)._with_columns(self._names)

    def _as_fitted(self, family: Family) -> HostArray:
        return family.reported(self.parameters)

    def _estimates(self) -> Estimates:
        family, count = self._family(), math.prod(self.batch_shape)
        below, sizes = (part.reshape(count, family.d, -1) for part in (self._below, self._sizes))
        parameters = (fitted := self._as_fitted(family)).reshape(count, fitted.shape[-1])
        flags = ~np.isnan(np.ravel(self.log_likelihood)), np.ravel(self._is_censored)
        return Estimates(family, self.method, below, sizes, parameters, *flags)

    def _slopes(self) -> HostArray:
        return self._family().reported_slopes(self.parameters)

    @functools.cached_property
    def _errors(self) -> HostArray:
        """The standard errors, with 1/df in place of df."""
        norms = functools.partial(np.linalg.norm, axis=2)
        errors = self._of_deviations(norms, self.parameters.shape[-1:])
        errors.flags.writeable = False
        return errors

    def _of_deviations(self, function: Any, shape: tuple[int, ...]) -> HostArray:
        """Apply `Estimates.of_deviations`, and give its values the axes of the batch."""
        estimates = self._estimates()
        at_limit = self._at_limit(estimates.family).reshape(estimates.parameters.shape)
        values = estimates.of_deviations(function, shape, at_limit, self._n_groups)
        return values.reshape(self.batch_shape + shape)

    def _at_limit(self, family: Family) -> HostArray:
        parameters = family.reported(self.parameters)
        at_limit = family.is_at_limit(parameters)
        if self.method == "likelihood":
            at_limit |= (family.is_singular(parameters) & ~self._is_censored)[..., None]
        return at_limit if self._is_flat is None else at_limit | self._is_flat

    def _warn_of_noisy_ranks(self, family: Family) -> None:
        """Warn if noisy ranks bias the fit.

        Fits to intervals or to given uniforms have no such noise.
        """
        tau, estimates = self._strongest_tau, self._estimates()
        if tau is None:
            rows = estimates.rows(cpu_engine(), np.arange(len(estimates.below)))
            tau = np.abs(rows.taus()).max(axis=1)
        is_due = estimates.is_defined & ~estimates.is_censored & (self.margins == "ranks")
        is_due &= ~np.ravel(self._at_limit(family).all(axis=-1))
        by_likelihood = np.asarray(self.method == "likelihood")
        tau = np.where(is_due, np.ravel(tau), np.nan)
        reports.report_noisy_ranks(tau, family.n, by_likelihood, [family])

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
                    "fits best, and the standard error of df is NaN. Consider fitting the "
                    "Gaussian family instead.",
                    RuntimeWarning,
                )
            at_limit[..., -1] &= ~is_gaussian
        if self._is_flat is not None and len(self._labels) > 2:
            reports.report_flat_likelihood(self._is_flat.any(axis=-1) & chosen)
            at_limit &= ~self._is_flat
        if at_limit.any():
            member = tuple(np.argwhere(at_limit)[0][:-1])
            values, is_held = self.parameters[member], at_limit[member]
            names = np.array(self.parameter_names)[is_held]
            held = [f"{name} = {v:.4g}" for name, v in zip(names, values[is_held], strict=True)]
            reports.report_limit(self.family, family, held, values, at_limit.any(axis=-1))

    def _warn_of_errors(self, errors: HostArray) -> None:
        """Say why some errors are NaN, and where the others cannot be trusted."""
        if not self._has_reported_limits:
            self._warn_of_limits(True)
        n, p = self._below.shape[-1], self.parameters.shape[-1]
        is_explained = self._at_limit(family := self._family()) | np.isnan(self.parameters)
        is_explained |= family.is_held(family.reported(self.parameters))
        self._warn_of_noisy_ranks(family)
        if (is_lost := (np.isnan(errors) & ~is_explained).any(axis=-1)).any():
            remedy = (
                "Use method='kendall', whose standard errors need fewer rows."
                if family.takes_kendall
                else "Use a family with fewer parameters."
            )
            warn(
                f"There are too few distinct rows for {p:,} parameters{among(is_lost)}, so their "
                f"standard errors are NaN. {remedy}",
                RuntimeWarning,
            )
        elif (
            self.method == "likelihood"
            and p > 2
            and family.takes_kendall
            and n < _FEWEST_ROWS_FOR_A_PARAMETER * p
            and not np.all(self._is_censored)
        ):
            warn(
                f"With {p:,} parameters and only {n:,} rows, the likelihood's standard errors are "
                "too large. Use method='kendall', whose standard errors are not.",
                RuntimeWarning,
            )
