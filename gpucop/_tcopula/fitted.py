"""What a fit of the t copula holds: its estimates, and the ranks behind them."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import among, warn
from gpucop._core.results import DataResult, Values, Variables, group_by_group, show, tidy_frame
from gpucop._core.tasks import run_tasks
from gpucop._fitting.elliptical.family import to_df
from gpucop._fitting.elliptical.ties import PairwiseLikelihood
from gpucop._fitting.model_batch import CopulaBatch
from gpucop._fitting.result import CopulaFit
from gpucop._tcopula import ratio_test
from gpucop.copulas import StudentT
from gpucop.copulas._correlation import upper_triangle
from gpucop.copulas._elliptical.columns import tail_coefficients

FIXED = "fixed correlation"

Member = tuple[int, ...]

# Printing finds `pairwise_df` only for up to this many rows of all pairs: about a second's work.
_MOST_PRINTED_ROWS = 500_000


@dataclass(frozen=True, eq=False, repr=False)
class FittedTCopula(DataResult):
    """The estimates. `TCopulaFit` documents them, and adds the inference."""

    _batched_fields: ClassVar[tuple[str, ...]] = (
        "df",
        "correlation",
        "log_likelihood",
        "repaired",
        "_below",
        "_sizes",
        "_is_censored",
        "_midrank_df",
        "_is_flat",
    )
    _ragged_fields: ClassVar[tuple[str, ...]] = ("_below", "_sizes")

    df: Values
    correlation: HostArray
    log_likelihood: Values
    repaired: Values
    method: str
    _below: HostArray
    _sizes: HostArray
    _data: str
    time_series: bool | None = None
    _n_groups: int | None = None
    _is_censored: Values = None
    _midrank_df: Values = None
    _names: tuple[Hashable, ...] | None = None
    _time_order: HostArray | None = None
    _is_flat: HostArray | None = None

    @property
    def _is_pair(self) -> bool:
        return bool(self.correlation.shape[-1] == 2)

    @property
    def _censored(self) -> HostArray:
        return np.broadcast_to(
            False if self._is_censored is None else self._is_censored, self.batch_shape
        )

    @property
    def ties(self) -> Values:
        """The estimator that was used, "midrank" or "censored". A batch has one for each member."""
        used = np.where(self._censored, "censored", "midrank")
        return used if self.batch_shape else str(used)

    @property
    def family(self) -> str:
        """The family's name in `fit_copula`."""
        return "t"

    @property
    def parameters(self) -> HostArray:
        """``(..., p)``: the correlations (the upper triangle, by rows) and then df."""
        return np.concatenate(
            [upper_triangle(self.correlation), np.asarray(self.df)[..., None]], -1
        )

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self._dense._as_copula_fit().parameter_names

    @property
    def aic(self) -> Values:
        """Akaike's information criterion.

        A correlation that was given is not counted as a parameter.
        """
        return 2 * self._n_free - 2 * self.log_likelihood

    @property
    @group_by_group
    def bic(self) -> Values:
        """The Bayesian information criterion, with the parameters that `aic` counts."""
        return np.log(self._below.shape[-1]) * self._n_free - 2 * self.log_likelihood

    @property
    def _n_free(self) -> int:
        return 1 if self.method == FIXED else int(self.parameters.shape[-1])

    def _as_copula_fit(self) -> CopulaFit:
        d = self.correlation.shape[-1]
        return CopulaFit(
            log_likelihood=self.log_likelihood,
            parameters=self.parameters,
            family=self.family,
            method=self.method,
            _is_censored=self._censored,
            _below=self._below,
            _sizes=self._sizes,
            _n_groups=self._n_groups,
            _labels=tuple(map(str, self._names or range(d))),
            _data=self._data,
            _names=self._names,
            _is_flat=self._is_flat,
            _origin=self._origin,
        )

    @property
    @group_by_group
    def pairwise_df(self) -> Values:
        """The df that maximises the likelihood of all pairs, which "likelihood_ratio" is centred
        on.

        It is `df` itself after a "censored" fit. Otherwise it is found when it is first needed.
        """
        etas = self._for_each(lambda member: self._peak(member).eta, (), ~self._censored)
        return np.asarray(np.where(self._censored, self.df, to_df(etas)))[()]

    @property
    def rho(self) -> Values:
        """The correlation of two columns."""
        if not self._is_pair:
            raise ValueError("rho is offered for two columns. Read the matrix .correlation.")
        return self.correlation[..., 0, 1][()]

    @property
    def tail_dependence(self) -> Values:
        """The coefficient of upper, and of lower, tail dependence: a matrix for d > 2."""
        matrix = tail_coefficients(self.correlation, self.df)
        return matrix[..., 0, 1][()] if self._is_pair else matrix

    @property
    def copula(self) -> Any:
        """The fitted `copulas.StudentT`. A batch gives a `CopulaBatch` of all members' models."""
        if self.batch_shape:
            return CopulaBatch.of([self], self.correlation.shape[-1])
        self._require_defined("copula")
        return StudentT(self.correlation, self.df)._with_columns(self._names)

    def to_frame(self) -> Any:
        """Return a pandas frame with one row for each data set."""
        return tidy_frame(self.batch_shape, self._variables()[0])

    def _variables(self) -> Variables:
        columns = {"df": self.df, "log_likelihood": self.log_likelihood}
        if self._is_pair:
            columns = {"rho": self.rho, **columns, "tail_dependence": self.tail_dependence}
        return columns, {}

    def __repr__(self) -> str:
        others = upper_triangle(self.correlation)
        rows = {"rho": show(self.rho)} if self._is_pair else {"correlations": show(others)}
        rows["df"] = show(self.df)
        if not self._is_pair and not self._censored.all():
            is_quick = (
                others.size * self._dense._below.shape[-1] <= _MOST_PRINTED_ROWS
                and self.df.size < 6
            )
            rows["pairwise df"] = show(self.pairwise_df) if is_quick else "see .pairwise_df"
        rows["log-likelihood"] = show(self.log_likelihood)
        if self._is_pair:
            rows["tail dependence"] = show(self.tail_dependence)
        rows["method"] = self.method + (", matrix repaired" if np.any(self.repaired) else "")
        if self._censored.any():
            how = "fitted by the pairwise likelihood, with ties as intervals"
            rows["ties"] = f"censored{among(self._censored)}: {how}"
        if self.time_series:
            rows["inference"] = f"for a time series, in {self._n_groups} groups"
        return self._summary(f"t copula of {self._data}", rows)

    def _require_defined(self, action: str) -> None:
        self._require_single(action)
        if np.isnan(self.df):
            raise ValueError(f"This fit is undefined, so it has no {action}.")

    def _likelihood(self, member: Member) -> PairwiseLikelihood:
        fixed = self.correlation[member] if self.method == FIXED else None
        return PairwiseLikelihood.of_one(self._below[member], self._sizes[member], fixed)

    @functools.cached_property
    def _known_peaks(self) -> dict[Member, tuple[float, ...]]:
        """The peaks found so far, as plain tuples, since they are pickled with the fit."""
        return {}

    def _peak(self, member: Member) -> ratio_test.Peak:
        if member not in self._known_peaks:
            eta = float(1 / self.df[member]) if self._censored[member] else None
            peak = ratio_test.find_peak(self._likelihood(member), eta, self._n_groups)
            self._known_peaks[member] = tuple(peak)
        return ratio_test.Peak(*self._known_peaks[member])

    def _for_each(
        self, function: Callable[[Member], Any], shape: tuple[int, ...], chosen: HostArray
    ) -> HostArray:
        """Apply `function` to each `chosen` member that has a fit. The others get NaN."""
        values = np.full(self.batch_shape + shape, np.nan)

        def apply(member: Member) -> None:
            values[member] = function(member)

        members = np.argwhere(chosen & ~np.isnan(self.df))
        run_tasks(apply, [tuple(member) for member in members.tolist()])
        return values

    def _warn(self, problem: str, members: Any, consequence: str) -> None:
        if np.any(members):
            warn(f"{problem}{among(members, 'for')}: {consequence}.", RuntimeWarning)
