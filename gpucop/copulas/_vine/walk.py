"""Going through a vine one variable at a time, for a block of rows.

A variable meets one earlier variable in each tree. Going up those edges gives its distribution
function given all earlier variables, and going down them inverts that (Aas et al. 2009). Both ways
leave behind the levels that later variables need.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from gpucop._core.arrays import Array
from gpucop._core.tasks import stop_if_asked
from gpucop._engines import Engine
from gpucop.copulas._base import Copula
from gpucop.copulas._numerics import Unit
from gpucop.copulas._vine.links import Link, link_of
from gpucop.copulas._vine.structure import Chain, Joint, Level, Structure


class _Step(NamedTuple):
    """One edge, turned so that its first variable is the earlier one. A slot holds one level."""

    link: Link
    partner: int
    """The slot of the first argument."""
    partner_after: int | None
    """The slot of the first variable given the second, if any later edge reads that."""
    own_after: int | None


class Leg(NamedTuple):
    variable: int
    slot: int | None
    steps: list[_Step]
    spent: list[int]
    """The slots that no later variable reads."""


def plan_walk(
    structure: Structure,
    pairs: Sequence[Copula],
    chains: Sequence[Chain],
    link: Callable[[Copula], Link] = link_of,
) -> list[Leg]:
    """Work out once what each block of rows will do. It goes backwards, to know what is needed."""
    slots: dict[Level, int] = {}
    legs = []
    for variable, places in reversed(chains):
        steps, spent = [], []
        for place in places:
            joint, pair = structure.joints[place], pairs[place]
            if joint.first == variable:
                joint, pair = Joint(joint.second, variable, joint.given), pair._marginal((1, 0))
            if (partner := joint.inputs[0]) not in slots:
                spent.append(slots.setdefault(partner, len(slots)))
            of_partner, of_variable = map(slots.get, joint.outputs)
            steps.append(_Step(link(pair), slots[partner], of_partner, of_variable))
        legs.append(Leg(variable, slots.get((variable, 0)), steps, spent))
    return legs[::-1]


class Walk:
    """Iterate over it, and at each leg `observe` or `draw` that leg's variable."""

    def __init__(self, engine: Engine, legs: Sequence[Leg]) -> None:
        self._engine, self._legs = engine, legs
        self._levels: dict[int, Unit] = {}

    def __iter__(self) -> Iterator[Leg]:
        for leg in self._legs:
            yield leg
            for slot in leg.spent:
                del self._levels[slot]
            stop_if_asked()

    def observe(self, leg: Leg, u: Unit) -> tuple[Unit, Array]:
        """Return the variable's distribution function and log density, given the earlier ones."""
        self._keep(leg.slot, u)
        log_density = 0.0
        for step in leg.steps:
            of_partner, u, edge_log_density = step.link.forward(
                self._engine, self._levels[step.partner], u
            )
            self._keep(step.partner_after, of_partner)
            self._keep(step.own_after, u)
            log_density = log_density + edge_log_density
        return u, log_density

    def draw(self, leg: Leg, level: Unit) -> Unit:
        """Return the value of the variable at which `observe` gives this level."""
        for step in reversed(leg.steps):
            self._keep(step.own_after, level)
            partner, is_both = self._levels[step.partner], step.partner_after is not None
            level, *of_partner = step.link.backward(self._engine, partner, level, is_both)
            if is_both:
                self._keep(step.partner_after, *of_partner)
        self._keep(leg.slot, level)
        return level

    def _keep(self, slot: int | None, level: Unit) -> None:
        if slot is not None:
            self._levels[slot] = level
