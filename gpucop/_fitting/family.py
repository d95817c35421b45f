"""What fitting and testing need of a family of copulas.

`parameters` are always ``(members, p)`` on the host, or ``(p,)`` for one member. The t family has
eta = 1/df last, which `reported` turns into df.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gpucop._censoring.pairs import CensoredPairs
from gpucop._core.arrays import Array, HostArray
from gpucop._core.streams import Stream
from gpucop._engines import Cost, Engine, costs
from gpucop._fitting.rows import Rows
from gpucop.copulas import Copula, Rotated, Survival
from gpucop.copulas._pairs.record import PairFamily


def is_perfect(taus: HostArray) -> HostArray:
    return np.asarray(np.abs(np.sin(np.pi / 2 * taus)) == 1)


class Fitted(NamedTuple):
    parameters: HostArray
    log_likelihood: HostArray
    repaired: HostArray
    """Whether the pairs' correlations were replaced by the nearest correlation matrix."""
    is_flat: HostArray
    """``(members, p)``: where the likelihood of a correlation is flat up to its limit."""

    @classmethod
    def plain(cls, parameters: HostArray, log_likelihood: HostArray) -> "Fitted":
        """A fit in which nothing was repaired, and nothing is flat."""
        no_member, no_parameter = np.zeros(len(parameters), bool), np.zeros(parameters.shape, bool)
        return cls(parameters, log_likelihood, no_member, no_parameter)

    def store(self, members: HostArray, part: "Fitted") -> None:
        for target, values in zip(self, part, strict=True):
            target[members] = values


class Family(ABC):
    """A family of d variables, as it is fitted to n rows."""

    record: PairFamily | None = None
    """The formulas of a pair. Independence has none."""
    has_matrix = False
    """Whether its first parameters are those of a correlation matrix."""
    has_df = False
    """Whether its last parameter is eta."""
    is_for_pairs = False
    degrees = 0
    """The rotation.

    Fits and tests see the data rotated back, and `rotated_model` rotates the fit.
    """
    is_optional = False
    """Whether it is left out where the sign of τ is wrong for it."""

    def __init__(self, n: int, d: int) -> None:
        self.n, self.d = n, d

    @property
    def exists(self) -> bool:
        """Whether it has a model of d variables."""
        return self.d == 2 or not (self.is_for_pairs or self.degrees % 180)

    @property
    def sign(self) -> int:
        """The factor by which the rotation changes τ."""
        return -1 if self.degrees % 180 else 1

    def suits(self, taus: HostArray) -> HostArray:
        """Say which members are to be fitted, from the τ of their pairs."""
        return np.asarray((self.sign * taus.mean(axis=1) >= 0) | (not self.is_optional))

    def reported(self, parameters: HostArray) -> HostArray:
        """Go from the parameters to those that a result shows, or back."""
        return parameters

    def reported_slopes(self, reported: HostArray) -> HostArray:
        """The derivative of each reported parameter in the one that is fitted."""
        return np.ones(reported.shape)

    def reported_model(self, reported: HostArray) -> Copula:
        """The model of the data, from one member of a result's parameters."""
        if np.isnan(reported).any():
            raise ValueError("This fit is undefined, so it has no copula.")
        return self.rotated_model(self.reported(reported))

    def to_report(self, parameters: HostArray) -> HostArray:
        """Return the parameters that a result shows. For factors, the loadings are lost in this."""
        return self.reported(parameters)

    def rotated_model(self, parameters: HostArray) -> Copula:
        model = self.model(parameters)
        if self.degrees % 180:
            return Rotated(model, self.degrees)
        return Survival(model) if self.degrees else model

    @property
    @abstractmethod
    def n_parameters(self) -> int: ...

    @property
    def n_free(self) -> int:
        """The number of parameters that the AIC and the BIC count."""
        return self.n_parameters

    @abstractmethod
    def labels(self, columns: Sequence[str]) -> list[str]:
        """The names of the parameters."""

    def printed(self, parameters: HostArray) -> dict[str, HostArray]:
        """The rows in which a summary shows ``(..., p)`` parameters."""
        return {name: parameters[..., place] for place, name in enumerate(self.labels(()))}

    @abstractmethod
    def model(self, parameters: HostArray) -> Copula: ...

    @property
    @abstractmethod
    def limits(self) -> HostArray:
        """``(2, p)``: the least and the greatest value of each parameter that is searched."""

    def is_at_limit(self, parameters: HostArray) -> HostArray:
        """Say which of ``(..., p)`` parameters are a limit of the search, and so no estimate."""
        return np.asarray((parameters <= self.limits[0]) | (parameters >= self.limits[1]))

    def is_held(self, parameters: HostArray) -> HostArray:
        """Say which parameters the standard errors take as known, and so leave without one."""
        return self.is_at_limit(parameters)

    def is_singular(self, parameters: HostArray) -> HostArray:
        """Say whether each member's parameters, taken together, lie at the edge of the search."""
        return np.zeros(parameters.shape[:-1], bool)

    def becomes(self, parameters: HostArray) -> str | None:
        """Name the simpler family that one member's parameters give, if there is one."""
        return None

    @property
    def note_on_limits(self) -> str:
        """A sentence for the warning of a fit that ends at a limit."""
        return ""

    @property
    def takes_kendall(self) -> bool:
        """Whether it can be fitted by inverting Kendall's τ."""
        return True

    @property
    def has_simulated_interval(self) -> bool:
        return self.d == 2 and self.n_parameters == 1

    @abstractmethod
    def at_tau(self, tau: HostArray) -> HostArray:
        """Return the first parameter of a pair that has this τ, or else the nearest limit."""

    @abstractmethod
    def cost(self) -> tuple[Cost, float]:
        """The cost of one pass over one member's rows, and about how many passes a fit takes.

        Chunks are sized for one pass, since each chunk pays Python's overhead for every pass.
        """

    # Fitting

    def can_fit(self, taus: HostArray) -> HostArray:
        """Say which members have no constant column, and no identical or mirrored columns."""
        return np.asarray(~(np.isnan(taus) | is_perfect(taus)).any(axis=1))

    @abstractmethod
    def fit(self, rows: Rows, method: str, taus: HostArray) -> Fitted:
        """Fit mid-ranks, by "likelihood" or "kendall". No pair's τ is 1, -1 or NaN."""

    @abstractmethod
    def fit_censored(self, data: CensoredPairs) -> Fitted:
        """Fit by the pairwise likelihood, with ties as intervals."""

    # Standard errors

    @abstractmethod
    def scores(self, engine: Engine, u: Array, parameters: HostArray) -> tuple[Array, Array]:
        """Slopes of log c: ``(members, p, n)`` in the parameters, ``(members, d, n)`` in u."""

    @abstractmethod
    def by_taus(self, parameters: HostArray, of_taus: Iterable[HostArray]) -> HostArray:
        """Turn the influence on the pairs' τ into that on the first parameters, which τ decides."""

    @abstractmethod
    def censored_influence(self, data: CensoredPairs, parameters: HostArray) -> HostArray:
        """Return the ``(members, p, n)`` influence of the rows on a fit by `fit_censored`."""

    # Testing

    @abstractmethod
    def draw(self, engine: Engine, stream: Stream, draws: range, parameters: HostArray) -> Array:
        """Draw ``(draws, d, n)`` samples, each at its own parameters. Only their ranks count."""

    @abstractmethod
    def refit(self, rows: Rows, method: str, start: HostArray) -> HostArray:
        """Return the parameters that `fit` would give, for samples of the models at `start`."""

    @abstractmethod
    def distance(self, rows: Rows, parameters: HostArray) -> HostArray:
        """Return Sn, the sum of ``(C_n - C)²`` over the maximal ranks over n + 1."""

    @abstractmethod
    def match(self, rows: Rows, start: HostArray | None) -> tuple[HostArray, HostArray]:
        """Return the parameters at which ``C - C_n`` sums to 0, and Sn, at maximal ranks over n.

        Without a `start`, the rows are the data, and the parameters must be fit to sample from.
        """

    @abstractmethod
    def rosenblatt(self, rows: Rows, parameters: HostArray) -> Array:
        """Return Rosenblatt's transform of the mid-ranks over n + 1, as ``(members, d, n)``."""


def launches_of(families: Iterable[Family]) -> Cost:
    """Estimate the cost of launching these fits, on a GPU whose kernels take no time."""
    return costs.launches(15 * sum(family.cost()[1] for family in families))
