"""Many pairs of one family, each with its own parameters and points, in one formula."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import HostArray, to_host
from gpucop._core.streams import Stream
from gpucop._engines import Engine, costs, engine_for, run_on
from gpucop.copulas._numerics import Unit, inside_unit_interval
from gpucop.copulas._pairs import evaluation
from gpucop.copulas._pairs.record import PairFamily, Real
from gpucop.copulas._pairs.rotation import UPRIGHT_LINES


class PairBatch(NamedTuple):
    """Pairs of one family, with the points ``(members, m, 2)``.

    A rotation only changes which of u and 1 - u are read.
    """

    record: PairFamily | None
    """The family's record, or None for independence."""
    parameters: HostArray
    degrees: int

    def logpdf(self, u: HostArray) -> HostArray:
        if self.record is None:
            return np.zeros(u.shape[:2])
        return self._evaluate(self.record.log_density, *self._upright(u))

    def cdf(self, u: HostArray) -> HostArray:
        return self._corner(u, is_above=False)

    def sf(self, u: HostArray) -> HostArray:
        return self._corner(u, is_above=True)

    def kendall_tau(self) -> HostArray | float:
        if self.record is None:
            return 0.0
        return (-1 if self.degrees % 180 else 1) * evaluation.kendall_tau(
            self.record, self.parameters
        )

    def sample(self, stream: Stream, n: int) -> HostArray:
        record = self.record

        def draw(engine: Engine, chunk: slice) -> HostArray:
            drawn = engine.uniforms(stream, range(chunk.start, chunk.stop), 2, n)
            if record:
                drawn = evaluation.by_inversion(engine, record, drawn, self.parameters[chunk])
            return to_host(drawn)

        a, b = self._in_chunks(draw, n).swapaxes(0, 1)
        lines, order = [a, 1 - a, b, 1 - b], UPRIGHT_LINES[self.degrees]
        return np.asarray(
            inside_unit_interval(np.stack([lines[order.index(k)] for k in (0, 2)], -1))
        )

    def _corner(self, u: HostArray, is_above: bool) -> HostArray:
        """Return `cdf` or `sf`, as one of the four quadrants of the unrotated family."""
        margins = 1 - u if is_above else u
        if self.record is None:
            return np.asarray(margins.prod(axis=2))
        a, b = self._upright(inside_unit_interval(u))
        is_a_high, is_b_high = (line % 2 != is_above for line in UPRIGHT_LINES[self.degrees][::2])
        found = self._evaluate(self.record.cdf, a, b)
        found = b.value - found if is_a_high else found
        found = (a.complement if is_a_high else a.value) - found if is_b_high else found
        # On the boundary of the square, Fréchet's bounds meet.
        return np.asarray(
            np.clip(found, np.maximum(margins.sum(axis=2) - 1, 0), margins.min(axis=2))
        )

    def _upright(self, u: HostArray) -> tuple[Unit, Unit]:
        lines = [*Unit.of(u[..., 0]), *Unit.of(u[..., 1])]
        turned = [lines[k] for k in UPRIGHT_LINES[self.degrees]]
        return Unit(*turned[:2]), Unit(*turned[2:])

    def _evaluate(self, formula: Real, a: Unit, b: Unit) -> HostArray:
        def evaluate_chunk(engine: Engine, chunk: slice) -> HostArray:
            u, v = (Unit(*(engine.asarray(line[chunk]) for line in point)) for point in (a, b))
            return to_host(evaluation.real(engine, formula, u, v, self.parameters[chunk]))

        return self._in_chunks(evaluate_chunk, a.value.shape[1])

    def _in_chunks(self, function: Callable[[Engine, slice], HostArray], n: int) -> HostArray:
        count, cost = len(self.parameters), costs.array_code(2 * n, arrays=12, passes=10)
        return run_on(
            engine_for(self.parameters, cost.repeated(count) + costs.copy(4 * n * count)),
            lambda engine: engine.collect(lambda chunk: function(engine, chunk), count, cost),
        )
