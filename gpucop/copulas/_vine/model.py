"""Regular vines."""

import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._core.messages import counted, listing, warn
from gpucop._core.tasks import run_tasks
from gpucop._engines import Engine, cpu_engine
from gpucop._measures.kendall_tau import KendallTau
from gpucop._measures.mean_over_pairs import MeanOverPairs
from gpucop._measures.spearman_rho import SpearmanRho
from gpucop.copulas._base import Copula
from gpucop.copulas._correlation import from_upper_triangle
from gpucop.copulas._numerics import TINY, Unit, inside_unit_interval
from gpucop.copulas._points import TOLERATED_ERROR
from gpucop.copulas._simulate import BLOCK_ROWS
from gpucop.copulas._vine import json_format
from gpucop.copulas._vine.edges import Edge, Labels, read_edges
from gpucop.copulas._vine.structure import Chain, Joint, Structure, as_set, members_of
from gpucop.copulas._vine.walk import Leg, Walk, plan_walk

_CDF_POINTS, _CDF_BLOCKS = 2**14, 8
_MEASURE_POINTS = 2**16


class Vine(Copula):
    """A regular vine, which builds a model of many variables from copulas of pairs.

    `fit_vine` chooses one for data. Above two variables, `cdf`, `sf`, `kendall_tau` and
    `spearman_rho` are found by quasi-Monte Carlo, to about 0.002. A probability warns if its error
    may be over 1% of its value.

    Parameters
    ----------
    edges : list of (first, second, given, pair)
        `pair` is the copula of `first` and `second`, given the list of variables in `given`. It
        must have a density. Variables are positions or labels. The edges may come in any order, and
        the last trees may be left out, which makes their pairs independent.
    columns : sequence of labels, optional
        The order of the variables. By default, labels come as the edges first name them, and whole
        numbers ascend.

    References
    ----------
    - Bedford and Cooke (2002). Vines: a new graphical model for dependent random variables. Annals
      of Statistics 30, 1031–1068.

    Examples
    --------
    >>> from gpucop import copulas
    >>> flood = copulas.Vine([
    ...     ("peak", "volume", [], copulas.Gumbel(2)),
    ...     ("volume", "duration", [], copulas.Frank(5)),
    ...     ("peak", "duration", ["volume"], copulas.Gaussian(-0.4)),
    ... ])
    >>> flood
    Vine([peak, volume, duration], 2 trees)
    >>> flood.sample(100, rng=0, given={"volume": 0.99}).shape
    (100, 3)
    """

    _structure: Structure
    _pairs: Sequence[Copula]

    def __init__(
        self, edges: Iterable[Sequence[Any]], columns: Iterable[Hashable] | None = None
    ) -> None:
        self._structure, self._pairs, self._columns = read_edges(edges, columns)
        self._dim = self._structure.dim

    @staticmethod
    def _of(structure: Structure, pairs: Sequence[Copula], columns: Labels = None) -> "Vine":
        """Make a vine from parts that need no check."""
        vine = object.__new__(Vine)
        vine._structure, vine._pairs, vine._dim = structure, pairs, structure.dim
        return vine._with_columns(columns)

    @property
    def edges(self) -> tuple[Edge, ...]:
        """The ``(first, second, given, pair)`` of each edge, tree by tree.

        ``Vine(vine.edges, vine.columns)`` makes the same model again.
        """
        return self._edges_named(self.columns or range(self.dim))

    def _edges_named(self, names: Sequence[Hashable]) -> tuple[Edge, ...]:
        return tuple(
            Edge(names[first], names[second], tuple(names[v] for v in members_of(given)), pair)
            for (first, second, given), pair in zip(
                self._structure.joints, self._pairs, strict=True
            )
        )

    @property
    def n_trees(self) -> int:
        """The number of trees, which is ``dim - 1`` unless the vine is truncated."""
        return self._structure.n_trees

    @property
    def order(self) -> tuple[Hashable, ...]:
        """The order in which `rosenblatt` and its inverse take the variables by default.

        It is the order of the columns if the trees allow that.
        """
        names = self.columns or range(self.dim)
        return tuple(names[chain.variable] for chain in self._chains)

    @staticmethod
    def from_json(text: str | bytes) -> "Vine":
        """Read a vine from the text that `to_json` or pyvinecopulib's ``Vinecop.to_json`` wrote.

        Parameters
        ----------
        text : str or bytes
            The content of a file, not its name.

        Examples
        --------
        >>> from gpucop import copulas
        >>> text = copulas.DVine(copulas.Joe(2), 3).to_json()
        >>> copulas.Vine.from_json(text).edges[0].pair
        Joe(2)
        """
        return Vine._of(*json_format.read(text))

    def to_json(self) -> str:
        """Write the vine in pyvinecopulib's format, with any labels under a key of their own.

        It warns of each edge whose family or parameters pyvinecopulib would refuse. `from_json`
        reads those too.
        """
        return json_format.write(self._structure, self._pairs, self._chains, self.columns)

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return ([tuple(edge) for edge in self._edges_named(range(self.dim))],)

    def __repr__(self) -> str:
        variables = f"[{listing(self.columns)}]" if self.columns else f"{self.dim:,} variables"
        return f"Vine({variables}, {counted(self.n_trees, 'tree')})"

    # Orders

    @functools.cached_property
    def _chains(self) -> list[Chain]:
        return self._structure.chains(range(self.dim))

    @functools.cached_property
    def _legs(self) -> list[Leg]:
        return plan_walk(self._structure, self._pairs, self._chains)

    def _served_order(self, wanted: Sequence[int]) -> list[int]:
        is_own = [*wanted] == [*range(self.dim)]
        chains = self._chains if is_own else self._structure.chains(wanted)
        return [chain.variable for chain in chains]

    def _reordered(self, columns: tuple[int, ...]) -> Copula:
        places = {variable: place for place, variable in enumerate(columns)}
        wanted = [*columns, *(variable for variable in range(self.dim) if variable not in places)]
        chains = self._structure.chains(wanted)[: len(columns)]
        if tuple(chain.variable for chain in chains) != columns:
            raise self._refusal_of(columns)
        joints, kept = [], sorted(place for chain in chains for place in chain.edges)
        for first, second, given in (self._structure.joints[place] for place in kept):
            moved = as_set(places[variable] for variable in members_of(given))
            joints.append(Joint(places[first], places[second], moved))
        return Vine._of(Structure(len(columns), joints), [self._pairs[place] for place in kept])

    def _refusal_of(self, order: Sequence[int]) -> ValueError:
        names = self.columns or range(self.dim)
        return ValueError(
            f"The trees of {self!r} cannot take the variables in the order "
            f"[{listing([names[variable] for variable in order])}], since each one must extend "
            f"the vine of those before it. They can take the order [{listing(self.order)}]. "
            "fit_vine(first=...) finds a vine in which the variables of your choice can come first."
        )

    def _walk_by_position(self, engine: Engine) -> Walk:
        if any(place != chain.variable for place, chain in enumerate(self._chains)):
            raise self._refusal_of(range(self.dim))
        return Walk(engine, self._legs)

    # Densities and transforms

    def _logpdf(self, engine: Engine, u: Unit) -> Array:
        walk = Walk(engine, self._legs)
        terms = (walk.observe(leg, u[leg.variable, None, :])[1] for leg in walk)
        return sum(terms, engine.xp.zeros_like(u.value[:1, :]))[0, :]

    def _rosenblatt(self, engine: Engine, u: Unit) -> Unit:
        walk = self._walk_by_position(engine)
        return Unit.joined([walk.observe(leg, u[leg.variable, None, :])[0] for leg in walk])

    def _extended(self, engine: Engine, known: Unit, levels: Unit) -> Unit:
        walk, n_known, drawn = self._walk_by_position(engine), known.value.shape[0], []
        for leg in walk:
            if leg.variable < n_known:
                walk.observe(leg, known[leg.variable, None, :])
            else:
                drawn.append(walk.draw(leg, levels[leg.variable - n_known, None, :]))
        return Unit.joined(drawn)

    def _transform(self, engine: Engine, uniforms: Array) -> Array:
        xp, walk, drawn = engine.xp, Walk(engine, self._legs), {}
        for leg in walk:
            level = Unit.of(xp.reshape(uniforms[:, leg.variable, :], (1, -1)))
            drawn[leg.variable] = xp.reshape(
                walk.draw(leg, level).value, (uniforms.shape[0], 1, -1)
            )
        return xp.concat([drawn[variable] for variable in range(self.dim)], axis=1)

    @property
    def _row_passes(self) -> float:
        return 40 * len(self._pairs)

    @property
    def _fewest_rows_at_once(self) -> int:
        """The rows of a block, since each edge costs a call from Python, which fewer would not
        repay.
        """
        return BLOCK_ROWS

    @functools.cached_property
    def _is_singular_by_rounding(self) -> bool:
        return any(pair._is_singular_by_rounding for pair in self._pairs)

    # Measures

    @property
    def kendall_tau(self) -> Any:
        """Kendall's τ. More than two variables give the matrix of all pairs."""
        return self._of_all_pairs("kendall_tau", KendallTau())

    @property
    def spearman_rho(self) -> Any:
        """Spearman's ρ. More than two variables give the matrix of all pairs."""
        return self._of_all_pairs("spearman_rho", SpearmanRho())

    def _of_all_pairs(self, name: str, measure: MeanOverPairs) -> Any:
        """Compute a measure for all pairs: exactly in the first tree, and else from a sample."""
        if self.dim == 2:
            return getattr(self._lone_pair, name)
        engine = cpu_engine()
        ranks = engine.rank(self.sample(_MEASURE_POINTS, 1, rng=0, method="sobol"))
        matrix = from_upper_triangle(measure.by_pair(engine, ranks.below, ranks.sizes)[0], self.dim)
        for (a, b, _), pair in zip(
            self._structure.joints[: self.dim - 1], self._pairs, strict=False
        ):
            matrix[a, b] = matrix[b, a] = getattr(pair, name)
        return matrix

    @property
    def _lone_pair(self) -> Copula:
        """The copula of a vine of two variables."""
        return self._pairs[0]._marginal(self._structure.joints[0][:2])

    def _tail_dependence(self, is_upper: bool) -> Any:
        if self.dim > 2:
            raise ValueError(
                "A vine offers tail_dependence for two variables only. The pairs of its first tree "
                "have that of their copulas in .edges, and a large sample shows the others."
            )
        return self._lone_pair._tail_dependence(is_upper)

    def _opposite_tails(self, is_first_upper: bool) -> float:
        return self._lone_pair._opposite_tails(is_first_upper)

    # Probabilities

    @property
    def _has_exact_cdf(self) -> bool:
        return self.dim == 2

    def _estimate_cdf(self, engine: Engine, u: HostArray, noise: HostArray) -> HostArray:
        return self._cdf(u) if self._has_exact_cdf else self._weights(engine, u, noise, False)

    def _estimate_sf(self, engine: Engine, u: HostArray, noise: HostArray) -> HostArray:
        return self._sf(u) if self._has_exact_cdf else self._weights(engine, u, noise, True)

    def _weights(self, engine: Engine, u: HostArray, noise: HostArray, is_above: bool) -> HostArray:
        """Draw each variable below, or above, its limit, and multiply the chances of that."""
        walk, product = Walk(engine, self._legs), np.ones(len(u))
        for leg, share in zip(walk, noise.T, strict=True):
            below, above = walk.observe(
                leg, Unit.of(inside_unit_interval(u[None, :, leg.variable]))
            )[0]
            product *= (above if is_above else below)[0]
            inside = (
                (below + above * share, above * (1 - share))
                if is_above
                else (below * share, above + below * (1 - share))
            )
            walk.draw(leg, Unit(*np.clip(inside, TINY, 1)))
        return product

    def _cdf(self, u: HostArray) -> HostArray:
        return self._lone_pair._cdf(u) if self.dim == 2 else self._integrate(u, is_above=False)

    def _sf(self, u: HostArray) -> HostArray:
        return self._lone_pair._sf(u) if self.dim == 2 else self._integrate(u, is_above=True)

    def _rounding_errors(self, u: HostArray, is_above: bool) -> HostArray | float:
        return self._lone_pair._rounding_errors(u, is_above) if self.dim == 2 else 0.0

    def _integrate(self, u: HostArray, is_above: bool) -> HostArray:
        from scipy.stats import qmc

        engine, noise = cpu_engine(), qmc.Sobol(self.dim, rng=0).random(_CDF_POINTS)

        def means_at(point: HostArray) -> HostArray:
            weights = self._weights(engine, np.broadcast_to(point, noise.shape), noise, is_above)
            return np.asarray(weights.reshape(_CDF_BLOCKS, -1).mean(axis=1))

        means = np.array(run_tasks(means_at, list(u)))
        _warn_if_rough(means)
        return np.asarray(means.mean(axis=1))


def _warn_if_rough(means: HostArray) -> None:
    """Warn of a large error, which shows in the spread of a point's blocks of Sobol' points."""
    shares = means / (means.mean(axis=1, keepdims=True) + TINY)
    errors = shares.std(axis=1, ddof=1) / _CDF_BLOCKS**0.5
    if count := int((errors > TOLERATED_ERROR).sum()):
        warn(
            f"At {counted(count, 'point')}, the vine's joint probability has an error of up to "
            f"about {errors.max():.0%} of its value, since the event is so rare. Ask about fewer "
            "variables, or about less extreme levels.",
            RuntimeWarning,
        )
