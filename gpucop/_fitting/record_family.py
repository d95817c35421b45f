"""What follows from a family's record in any dimension: its limits, τ and ties."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from gpucop._censoring.pairs import CensoredPairs
from gpucop._core.arrays import HostArray
from gpucop._engines import cpu_engine
from gpucop._fitting.family import Family, Fitted
from gpucop._fitting.maxima import maximum_of
from gpucop._fitting.rows import Rows
from gpucop._fitting.space import Space
from gpucop._fitting.tied_likelihood import TiedLikelihood
from gpucop.copulas import Copula
from gpucop.copulas._pairs.kendall import kendall_map
from gpucop.copulas._pairs.record import PairFamily

# A limit that is found in two ways may differ by this share.
_ROUNDING = 1e-11


class RecordFamily(Family):
    record: PairFamily

    def __init__(
        self, record: PairFamily, model: Callable[[list[float]], Copula], n: int, d: int
    ) -> None:
        super().__init__(n, d)
        self.record, self._model, self._space = record, model, Space(record.parameters)

    @property
    def n_parameters(self) -> int:
        return len(self.record.parameters)

    def labels(self, columns: Sequence[str]) -> list[str]:
        return [parameter.name for parameter in self.record.parameters]

    def model(self, parameters: HostArray) -> Copula:
        return self._model(parameters.tolist())

    @property
    def limits(self) -> HostArray:
        return self._space.limits

    def is_at_limit(self, parameters: HostArray) -> HostArray:
        low, high = self.limits + _ROUNDING * np.abs(self.limits) * np.array([[1], [-1]])
        return np.asarray((parameters <= low) | (parameters >= high))

    def is_held(self, parameters: HostArray) -> HostArray:
        """Say which parameters get no standard error.

        One that ends at a nested family is not held, since the others' errors would then be far too
        small. At any other limit, and at independence, the others are not identified, so all are
        held.
        """
        if not self.record.nested:
            return self.is_at_limit(parameters)
        edges = [
            [nested.held.get(name) for name in self.labels(())] for nested in self.record.nested
        ]
        is_edge = (parameters[..., None, :] == np.array(edges, float)).any(axis=-2)
        is_lost = (self.is_at_limit(parameters) & ~is_edge).any(axis=-1) | is_edge.all(axis=-1)
        return np.repeat(is_lost[..., None], self.n_parameters, axis=-1)

    def becomes(self, parameters: HostArray) -> str | None:
        values = dict(zip(self.labels(()), parameters.tolist(), strict=True))
        nested = [nested for nested in self.record.nested if nested.held.items() <= values.items()]
        if len(nested) > 1 or (parameters == self._space.independent).any():
            return "independence"
        return nested[0].family.name.lower() if nested else None

    @property
    def note_on_limits(self) -> str:
        return self.record.note_on_limits

    def _fitted(self, parameters: HostArray, log_likelihood: HostArray) -> Fitted:
        """Make the result, with a log-likelihood of exactly 0 where the fit is independence."""
        is_independent = (parameters == self._space.independent).any(axis=1)
        return Fitted.plain(parameters, np.where(is_independent, 0.0, log_likelihood))

    # Kendall's τ

    @property
    def takes_kendall(self) -> bool:
        return self.n_parameters == 1

    def at_tau(self, tau: HostArray) -> HostArray:
        kendall, limits = kendall_map(self.record), self.limits[:, 0]
        ends = kendall.tau(limits)
        theta = np.clip(kendall.theta(np.clip(tau, ends.min(), ends.max())), *limits)
        # A limit must be exactly that, whatever the map rounds.
        lowest, highest = limits[ends.argsort()]
        return np.where(tau <= ends.min(), lowest, np.where(tau >= ends.max(), highest, theta))

    def _by_kendall(self, taus: HostArray) -> HostArray:
        return self.at_tau(taus.mean(axis=1, keepdims=True))

    def by_taus(self, parameters: HostArray, of_taus: Iterable[HostArray]) -> HostArray:
        mean = sum(part.sum(axis=1, keepdims=True) for part in of_taus) / math.comb(self.d, 2)
        return np.asarray(mean / kendall_map(self.record).slope(parameters)[..., None])

    # Ties as intervals

    def fit_censored(self, data: CensoredPairs) -> Fitted:
        def likelihood_of(record: PairFamily) -> TiedLikelihood:
            space = self._space if record is self.record else Space(record.parameters)
            return TiedLikelihood(record, space, data)

        taus = Rows(cpu_engine(), data.below, data.sizes, is_tied=True).taus()
        return self._fitted(*maximum_of(self.record, likelihood_of, taus, data.maxima))

    def censored_influence(self, data: CensoredPairs, parameters: HostArray) -> HostArray:
        likelihood = TiedLikelihood(self.record, self._space, data)
        return likelihood.influence(parameters, ~self.is_held(parameters))
