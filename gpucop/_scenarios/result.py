"""The values of a simulation, and the risk measures that follow from them."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpucop._core.arguments import check_number, check_probability
from gpucop._core.arrays import HostArray
from gpucop._core.messages import counted, import_optional, warn
from gpucop._core.results import Result, Values, show, summary
from gpucop._inference.estimate import Estimand
from gpucop._inference.pivot import Pivot
from gpucop._scenarios import estimates
from gpucop._scenarios.estimates import MonteCarloEstimate, Scenarios

# With fewer scenarios beyond a level, an interval is very wide, and that of a mean also too narrow.
_FEWEST_BEYOND, _FEWEST_AVERAGED = 10, 100
_HILL_VALUES = 100
_MOST_PLOTTED = 10


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    """The value of a function in each scenario. Risk measures are of its upper tail, as of a loss.

    Each measure is a `MonteCarloEstimate`. Its axes are the outputs, and then any of the levels.

    Attributes
    ----------
    values : array, shape (n,) or (n, outputs)
        With Sobol' points, the 16 scramblings follow one another.
    method : str
    names : tuple, or None
        The labels of the outputs, if the weights were a frame.
    """

    _batched_fields: ClassVar[tuple[str, ...]] = ()

    values: HostArray
    method: str
    names: tuple[Hashable, ...] | None
    _starts: HostArray | None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_ascending"}

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """A simulation is no batch, so this is ()."""
        return ()

    @property
    def n_missing(self) -> Values:
        """How many values of each output are NaN. Any makes the measures of that output NaN."""
        counts = [np.count_nonzero(np.isnan(output)) for output in self._outputs]
        return np.reshape(counts, self.values.shape[1:])[()]

    def mean(self) -> MonteCarloEstimate:
        """The mean of each output."""
        self._warn_of_heavy_tails("mean", signs=(-1, 1))
        return self._estimate("Mean", estimates.mean, np.array(0.0))

    def quantile(self, p: Any) -> MonteCarloEstimate:
        """The least value that is exceeded with a chance of at most 1 - p: the value at risk.

        Parameters
        ----------
        p : float or array
        """
        levels = _read_levels("p", p, check_probability)
        self._warn_if_few("quantile", np.minimum(levels, 1 - levels), _FEWEST_BEYOND)
        return self._estimate(f"Quantile at {show(levels[()])}", estimates.quantile, levels)

    def expected_shortfall(self, p: Any) -> MonteCarloEstimate:
        """The mean of the largest share 1 - p of the values. It is valid for a discrete loss too.

        Parameters
        ----------
        p : float or array
        """
        levels = _read_levels("p", p, check_probability)
        self._warn_if_few("expected shortfall", 1 - levels, _FEWEST_AVERAGED)
        self._warn_of_heavy_tails("expected shortfall", signs=(1,))
        name = f"Expected shortfall at {show(levels[()])}"
        return self._estimate(name, estimates.expected_shortfall, levels)

    def exceedance(self, x: Any) -> MonteCarloEstimate:
        """The probability of a value above `x`.

        Parameters
        ----------
        x : float or array
        """
        levels = _read_levels("x", x, check_number)
        found = self._estimate(f"Chance above {show(levels[()])}", estimates.exceedance, levels)
        self._warn_if_few("probability", np.nan_to_num(found.estimate, nan=1), _FEWEST_BEYOND)
        return found

    def to_frame(self) -> Any:
        """Return a pandas frame of the values, with one row for each scenario."""
        pandas = import_optional("pandas", "to_frame()", "pandas")
        return pandas.DataFrame(self._outputs.T.copy(), columns=self._labels)

    def plot(self, ax: Any = None) -> Any:
        """Draw the chance to exceed each value, for up to ten outputs, and return the Axes."""
        from gpucop._plots.exceedances import plot_exceedances

        self._warn_of_missing("the plot leaves gaps for them")
        names = [*map(str, self._labels)][:_MOST_PLOTTED]
        return plot_exceedances(ax, self._ascending[:_MOST_PLOTTED], names)

    def __repr__(self) -> str:
        with np.errstate(all="ignore"):
            low, high = np.min(self.values, axis=0), np.max(self.values, axis=0)
            rows = {"mean": show(self.values.mean(axis=0)), "range": f"{show(low)} to {show(high)}"}
        if np.any(self.n_missing):
            rows["NaN"] = f"{np.sum(self.n_missing):,} values"
        return summary(f"Simulation of {self._data}", rows | {"method": self._method_description})

    @property
    def _outputs(self) -> HostArray:
        return self.values.reshape(len(self.values), -1).T

    @property
    def _labels(self) -> list[Any]:
        return [*(self.names or (range(len(self._outputs)) if self.values.ndim > 1 else ["value"]))]

    @functools.cached_property
    def _ascending(self) -> HostArray:
        return np.sort(self._outputs, axis=1)

    @property
    def _data(self) -> str:
        outputs = f", with {counted(len(self._outputs), 'output')}" if self.values.ndim > 1 else ""
        return counted(len(self.values), "scenario") + outputs

    @property
    def _method_description(self) -> str:
        if self._starts is None:
            return "Monte Carlo"
        return f"Sobol' points in {len(self._starts)} scramblings"

    def _estimate(
        self, name: str, measure: Callable[[Scenarios, float], estimates.Found], levels: HostArray
    ) -> MonteCarloEstimate:
        self._warn_of_missing("the estimates of those outputs are NaN")
        shape = self.values.shape[1:] + levels.shape
        estimate, error = np.full((2, len(self._outputs), levels.size), np.nan)
        ladder = np.full((*estimate.shape, len(estimates.SCORES)), np.nan)
        for at in np.ndindex(estimate.shape):
            scenarios = Scenarios(self._outputs[at[0]], self._ascending[at[0]], self._starts)
            if not np.isnan(scenarios.ascending[-1]):
                # An infinite value makes a mean infinite, and leaves it no error.
                with np.errstate(invalid="ignore"):
                    estimate[at], error[at], ladder[at] = measure(scenarios, levels.item(at[1]))
        df = None if self._starts is None else np.full(shape, len(self._starts) - 1)
        return MonteCarloEstimate(
            estimate=estimate.reshape(shape),
            standard_error=error.reshape(shape),
            replicates=None,
            block_length=None,
            method=self._method_description,
            _estimand=Estimand(name, self._data, (-np.inf, np.inf), None),
            _pivot=Pivot(estimate.reshape(shape), error.reshape(shape), df),
            _ladder=ladder.reshape(*shape, -1),
        )

    def _warn_of_missing(self, outcome: str) -> None:
        if count := int(np.sum(self.n_missing)):
            warn(
                f"The function gave NaN for {count:,} of its {self.values.size:,} values, so "
                f"{outcome}. Make it return a number in every scenario.",
                RuntimeWarning,
            )

    def _warn_if_few(self, measure: str, shares: HostArray, fewest: int) -> None:
        if (count := round(np.min(shares) * len(self.values))) < fewest:
            warn(
                f"Only {counted(count, 'scenario')} of {len(self.values):,} lie beyond this level, "
                f"so the {measure} and its error are rough. Raise n until at least {fewest} do.",
                RuntimeWarning,
            )

    def _warn_of_heavy_tails(self, measure: str, signs: tuple[int, ...]) -> None:
        """Warn if Hill's estimate of a tail index is below 2, which means an infinite variance."""
        if len(self.values) < 20 * _HILL_VALUES:
            return
        for values in (output[::sign] for output in self._ascending for sign in signs):
            top = np.abs(values[-_HILL_VALUES - 1 :] - values[len(values) // 2])
            if top[0] > 0 and np.log(top[1:] / top[0]).mean() > 1 / 2:
                warn(
                    "The values have so heavy a tail that their variance may be infinite. The "
                    f"error of the {measure} is then too small, and the {measure} itself may not "
                    "exist. Use quantile() or exceedance(), which remain valid.",
                    RuntimeWarning,
                )
                return


def _read_levels(name: str, levels: Any, check: Callable[[str, object], float]) -> HostArray:
    given = np.asarray(levels, dtype=object)
    if not given.size:
        raise ValueError(f"{name} must be a number, or a list of at least one.")
    return np.array([check(name, level) for level in given.flat]).reshape(given.shape)
