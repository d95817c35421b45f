"""The ranks that a family is fitted to, and their rotations."""

from dataclasses import dataclass, field
from typing import Any

from gpucop._core.arrays import Array, HostArray, namespace_of, of_members
from gpucop._engines import Engine, Ranks
from gpucop._measures.kendall_tau import KendallTau
from gpucop._measures.pseudo_observations import mid_ranks
from gpucop.copulas._numerics import inside_unit_interval


def upright(values: Array, opposites: Array, degrees: int) -> Array:
    """Turn ``(..., d, n)`` data of a rotated model into data of the model itself.

    `opposites` are those of the negated data. The densities of `Rotated` give the rule.
    """
    if not degrees % 180:
        return opposites if degrees else values
    first, second = (values, opposites) if degrees == 90 else (opposites, values)
    return namespace_of(values).concat([first[..., 1:, :], second[..., :1, :]], axis=-2)


def upright_ranks(below: Array, sizes: Array, degrees: int) -> tuple[Array, Array]:
    """Apply `upright` to ranks. The rows above a value are those below it in the negated data."""
    above = below.shape[-1] - below - sizes if degrees else below
    return upright(below, above, degrees), upright(sizes, sizes, degrees)


@dataclass(frozen=True, eq=False)
class Rows:
    """The ``(members, d, n)`` ranks of a batch on its engine, by ascending first column."""

    engine: Engine
    below: Array
    sizes: Array
    is_tied: bool
    """Whether any member may have a tie."""
    uniforms: Array = None
    """The user's own uniforms, which a likelihood takes in place of ranks. Their order is free."""
    maxima: dict[Any, Any] = field(default_factory=dict, init=False)
    """What fits have found here so far, so that no family is fitted twice."""

    @classmethod
    def of(cls, engine: Engine, ranks: Ranks, is_tied: bool, uniforms: Array = None) -> "Rows":
        sample = engine.arrange(ranks)
        return cls(engine, sample.below, sample.sizes, is_tied, uniforms)

    @classmethod
    def in_order(
        cls, engine: Engine, below: Array, sizes: Array, is_tied: bool, uniforms: Array = None
    ) -> "Rows":
        """Sort the rows of some ranks by their first column."""
        xp = engine.xp
        order = xp.broadcast_to(xp.argsort(below[:, :1, :], axis=2), below.shape)
        below, sizes = (xp.take_along_axis(part, order, axis=2) for part in (below, sizes))
        return cls(engine, below, sizes, is_tied, uniforms)

    def of_members(self, members: HostArray) -> "Rows":
        below, sizes = (of_members(part, members) for part in (self.below, self.sizes))
        uniforms = None if self.uniforms is None else of_members(self.uniforms, members)
        return Rows(self.engine, below, sizes, self.is_tied, uniforms)

    def upright(self, degrees: int) -> "Rows":
        """Undo a rotation of the data by so many degrees."""
        if not degrees:
            return self
        (below, sizes), u = upright_ranks(self.below, self.sizes, degrees), self.uniforms
        u = None if u is None else upright(u, inside_unit_interval(1 - u), degrees)
        if degrees % 180:
            return Rows.in_order(self.engine, below, sizes, self.is_tied, u)
        below, sizes = (self.engine.xp.flip(part, axis=2) for part in (below, sizes))
        return Rows(self.engine, below, sizes, self.is_tied, u)

    def taus(self) -> HostArray:
        """Return the ``(members, pairs)`` values of Kendall's τ."""
        return KendallTau().by_pair(self.engine, self.below, self.sizes)

    @property
    def middles(self) -> Array:
        """The mid-ranks over n + 1, or else the user's `uniforms`."""
        if self.uniforms is not None:
            return self.uniforms
        return mid_ranks(self.below, self.sizes) / (self.below.shape[2] + 1)

    def tops(self) -> Array:
        """Return the maximal ranks, as float64."""
        return self.engine.xp.astype(self.below + self.sizes, self.engine.xp.float64)

    def empirical(self) -> Array:
        """Return the empirical copula at each row, as ``(members, 1, n)``."""
        return self.engine.dominance_sums(self.below, self.below) / self.below.shape[2]
