"""What fitting and testing need of a family of copulas.

`parameters` are always ``(members, p)`` on the host, or ``(p,)`` for one member. The t family has
eta = 1/df last, which `reported` turns into df.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray, of_members
from gpucop._core.streams import Stream
from gpucop._engines import Cost, Engine, costs
from gpucop._measures.kendall_tau import KendallTau
from gpucop._measures.pseudo_observations import mid_ranks
from gpucop.copulas import Copula, Survival


def reversed_ranks(below: Array, sizes: Array) -> Array:
    """Count the rows above each value, which are those below it in the negated data."""
    return below.shape[-1] - below - sizes


def is_perfect(taus: HostArray) -> HostArray:
    return np.asarray(np.abs(np.sin(np.pi / 2 * taus)) == 1)


class Rows(NamedTuple):
    """The ``(members, d, n)`` ranks of a batch on its engine, by ascending first column."""

    engine: Engine
    below: Array
    sizes: Array
    is_tied: bool
    """Whether any member may have a tie."""

    def of_members(self, members: HostArray) -> "Rows":
        below, sizes = (of_members(part, members) for part in (self.below, self.sizes))
        return self._replace(below=below, sizes=sizes)

    def reversed(self) -> "Rows":
        """The ranks of the negated data."""
        parts = reversed_ranks(self.below, self.sizes), self.sizes
        below, sizes = (self.engine.xp.flip(part, axis=2) for part in parts)
        return self._replace(below=below, sizes=sizes)

    def taus(self) -> HostArray:
        """``(members, pairs)``"""
        return KendallTau().by_pair(self.engine, self.below, self.sizes)

    def middles(self) -> Array:
        """The mid-ranks over n + 1."""
        return mid_ranks(self.below, self.sizes) / (self.below.shape[2] + 1)

    def tops(self) -> Array:
        """The maximal ranks, as float64."""
        return self.engine.xp.astype(self.below + self.sizes, self.engine.xp.float64)

    def empirical(self) -> Array:
        """``(members, 1, n)``: the empirical copula at each row."""
        return self.engine.dominance_sums(self.below, self.below) / self.below.shape[2]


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

    has_matrix = False
    """Whether its first parameters are those of a correlation matrix."""
    has_df = False
    """Whether its last parameter is eta."""
    is_reversed = False
    """Whether it is fitted to the negated data, as a survival family is."""

    def __init__(self, n: int, d: int) -> None:
        self.n, self.d = n, d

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
        model = self.model(self.reported(reported))
        return Survival(model) if self.is_reversed else model

    @property
    @abstractmethod
    def n_parameters(self) -> int: ...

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
        """``(..., p)``: which parameters are a limit of the search, and so no estimate."""
        return np.asarray((parameters <= self.limits[0]) | (parameters >= self.limits[1]))

    def is_singular(self, parameters: HostArray) -> HostArray:
        """Whether each member's parameters, taken together, lie at the edge of the search."""
        return np.zeros(parameters.shape[:-1], bool)

    @abstractmethod
    def strongest_tau(self, parameters: HostArray) -> HostArray:
        """Each member's largest |τ| of any pair, or NaN."""

    @abstractmethod
    def cost(self) -> tuple[Cost, float]:
        """The cost of one pass over one member's rows, and about how many passes a fit takes.

        Chunks are sized for one pass, since each pays Python's price for all of them.
        """

    def launches(self) -> Cost:
        """What one fit of any batch costs on a GPU, even if its kernels take no time."""
        return costs.launches(15 * self.cost()[1])

    # Fitting

    def can_fit(self, taus: HostArray) -> HostArray:
        """Which members have no constant column, and no identical or mirrored columns."""
        return np.asarray(~(np.isnan(taus) | is_perfect(taus)).any(axis=1))

    @abstractmethod
    def fit(self, rows: Rows, method: str, taus: HostArray) -> Fitted:
        """Fit mid-ranks, by "likelihood" or "kendall". No pair's τ is 1, -1 or NaN."""

    @abstractmethod
    def fit_censored(self, below: HostArray, sizes: HostArray) -> Fitted:
        """Fit ``(members, d, n)`` ranks by the pairwise likelihood, with ties as intervals."""

    # Standard errors, on the host

    @abstractmethod
    def scores(
        self, below: HostArray, sizes: HostArray, parameters: HostArray
    ) -> tuple[HostArray, HostArray]:
        """Slopes of log c: ``(members, p, n)`` in the parameters, ``(members, d, n)`` in u."""

    @abstractmethod
    def by_taus(self, parameters: HostArray, of_taus: Iterable[HostArray]) -> HostArray:
        """Turn the influence on the pairs' τ into that on the first parameters, which τ decides."""

    @abstractmethod
    def censored_influence(
        self, below: HostArray, sizes: HostArray, parameters: HostArray
    ) -> HostArray:
        """``(members, p, n)``, after `fit_censored`."""

    # Testing

    @abstractmethod
    def draw(self, engine: Engine, stream: Stream, draws: range, parameters: HostArray) -> Array:
        """``(draws, d, n)`` samples, each with its own parameters. Only their ranks are right."""

    @abstractmethod
    def refit(self, rows: Rows, method: str, start: HostArray) -> HostArray:
        """The parameters that `fit` would give, for samples of the models at `start`."""

    @abstractmethod
    def distance(self, rows: Rows, parameters: HostArray) -> HostArray:
        """Sn, the sum of ``(C_n - C)²`` over the maximal ranks over n + 1."""

    @abstractmethod
    def match(self, rows: Rows, start: HostArray | None) -> tuple[HostArray, HostArray]:
        """The parameters at which ``C - C_n`` sums to 0, and Sn there, at maximal ranks over n.

        Without a `start`, the rows are the data, and the parameters must be fit to sample from.
        """

    @abstractmethod
    def rosenblatt(self, rows: Rows, parameters: HostArray) -> Array:
        """``(members, d, n)``: the transform of the mid-ranks over n + 1."""
