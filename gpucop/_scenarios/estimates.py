"""Risk measures of simulated values, with their Monte Carlo errors.

Each function takes one output's values as `Scenarios`, and gives the estimate, its standard error,
and a ladder: the ends of its intervals at the normal scores `SCORES`.
"""

import math
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from gpucop._core.arguments import check_choice, check_number, check_probability
from gpucop._core.arrays import HostArray
from gpucop._core.results import ConfidenceInterval, HypothesisTest, show, summary
from gpucop._inference.estimate import Estimate

SCORES = np.arange(-500, 501) / 100
_OF_95_PERCENT = 196

Found = tuple[float, float, HostArray]


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarloEstimate(Estimate):
    """An `Estimate` from a `Simulation`. Its error is that of the simulation, and not of the model.

    The interval of a quantile lies between two order statistics, and that of an exceedance is
    Clopper and Pearson's, so neither need be symmetric. Sobol' points take a t quantile.
    """

    _batched_fields: ClassVar[tuple[str, ...]] = (*Estimate._batched_fields, "_ladder")

    _ladder: HostArray = field(kw_only=True)

    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        method: Literal["normal", "basic", "percentile"] = "normal",
    ) -> ConfidenceInterval:
        """Return the interval's `low` and `high` ends. Only the `method` "normal" is offered."""
        from scipy.special import ndtri

        check_choice("method", method, ("normal",))
        score = ndtri((1 + check_probability("confidence_level", confidence_level)) / 2)
        if score > SCORES[-1]:
            raise ValueError(f"confidence_level must be at most 0.999999; got {confidence_level}.")
        place = int(SCORES.searchsorted(score))
        return ConfidenceInterval(self._ladder[..., -1 - place][()], self._ladder[..., place][()])

    def test(
        self, value: float = 0, alternative: Literal["two-sided", "less", "greater"] = "two-sided"
    ) -> HypothesisTest:
        """Test that the model's value equals `value`.

        It rejects the values outside the interval.
        """
        from scipy.special import ndtr

        value = check_number("value", value)
        check_choice("alternative", alternative, ("two-sided", "less", "greater"))
        shares = np.append(ndtr(SCORES), 1)
        less, greater = (
            np.where(np.isnan(self.estimate), np.nan, shares[is_within.sum(axis=-1)])
            for is_within in (self._ladder >= value, self._ladder <= value)
        )
        return self._tested(value, alternative, self.estimate, less, greater, self.method)

    def __repr__(self) -> str:
        low, high = self.confidence_interval()
        rows = {"estimate": show(self.estimate), "standard error": show(self.standard_error)}
        rows |= {"95% interval": f"{show(low)} to {show(high)}", "method": self.method}
        return summary(f"{self._estimand.name} of {self._estimand.data}", rows)


class Scenarios(NamedTuple):
    """One output's values."""

    values: HostArray
    ascending: HostArray
    starts: HostArray | None
    """For Sobol' points, where each scrambling starts."""

    @property
    def multiples(self) -> HostArray:
        """How many standard errors stand for each of the `SCORES`."""
        from scipy.special import ndtr, stdtrit

        return SCORES if self.starts is None else stdtrit(len(self.starts) - 1, ndtr(SCORES))

    def error_of_mean(self, terms: HostArray) -> float:
        """Estimate the standard error of a mean.

        Of Sobol' points, only scramblings are independent.
        """
        if self.starts is not None:
            sizes = np.diff(self.starts, append=len(terms))
            terms = np.add.reduceat(terms, self.starts, dtype=float) / sizes
        return float(terms.std(ddof=1) / math.sqrt(len(terms))) if len(terms) > 1 else math.nan

    def quantile(self, p: float) -> float:
        """Return the least value at or below which lies the share p."""
        return float(self.ascending[max(math.ceil(len(self.values) * p * (1 - 1e-15)), 1) - 1])


def mean(scenarios: Scenarios, _: float) -> Found:
    estimate, error = float(scenarios.values.mean()), scenarios.error_of_mean(scenarios.values)
    return estimate, error, estimate + error * scenarios.multiples


def quantile(scenarios: Scenarios, p: float) -> Found:
    """Estimate a quantile. Its interval has the values with nearly the share p below them."""
    values, estimate, n = scenarios.values, scenarios.quantile(p), len(scenarios.values)
    spread = math.sqrt(p * (1 - p) / n)
    if scenarios.starts is not None:
        spread = max(map(scenarios.error_of_mean, (values < estimate, values <= estimate)))
    ranks = n * (p + spread * scenarios.multiples) + 0.5
    places = np.where(SCORES < 0, np.floor(ranks), np.ceil(ranks)).astype(np.int64) - 1
    inside = scenarios.ascending[np.clip(places, 0, n - 1)]
    ladder = np.where(places < 0, -np.inf, np.where(places >= n, np.inf, inside))
    low, high = len(SCORES) // 2 + np.array([-1, 1]) * _OF_95_PERCENT
    return estimate, (ladder[high] - ladder[low]) / (2 * scenarios.multiples[high]), ladder


def expected_shortfall(scenarios: Scenarios, p: float) -> Found:
    """Return ``q + E (L - q)₊ / (1 - p)``, which is right at an atom too, and flat in q."""
    q = scenarios.quantile(p)
    excess = np.maximum(scenarios.values - q, 0)
    estimate, error = q + excess.mean() / (1 - p), scenarios.error_of_mean(excess) / (1 - p)
    return estimate, error, estimate + error * scenarios.multiples


def exceedance(scenarios: Scenarios, x: float) -> Found:
    """Estimate P(L > x). Sobol' points count as the number of random ones with the same error."""
    from scipy.special import betaincinv, ndtr

    is_above, n = scenarios.values > x, float(len(scenarios.values))
    share, error = float(is_above.mean()), scenarios.error_of_mean(is_above)
    # The scramblings can agree by chance, so their error counts as at least half a scenario.
    if scenarios.starts is not None and 0 < share < 1:
        error = max(error, 0.5 / n)
        n = share * (1 - share) / error**2
    above, below, levels = n * share, n * (1 - share), ndtr(scenarios.multiples)
    low = betaincinv(above, below + 1, levels) if above else 0.0
    high = betaincinv(above + 1, below, levels) if below else 1.0
    return share, error, np.where(SCORES < 0, low, high)
