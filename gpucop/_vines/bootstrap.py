"""The replicates of a fitted vine. Each is sampled, ranked, and fitted with the same families."""

from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.streams import Stream
from gpucop._engines import Cost, Engine, costs, engine_for, run_on
from gpucop._fitting.replicates import fill_replicates
from gpucop._fitting.rows import Rows
from gpucop._vines.intervals import Intervals
from gpucop._vines.levels import Levels, Points
from gpucop._vines.pair_fits import Candidates, PairFits
from gpucop._vines.selection import refit_replicates
from gpucop._vines.tied_samples import TiedSampler
from gpucop.copulas import Vine

# The lines of one variable that a tree and the next hold together.
_LINES = 14
# A draw, a fit and two h-functions of one edge, in passes of array code.
_EDGE_PASSES = 150


def levels_of(rows: Rows, is_censored: bool) -> Levels:
    """Return the levels of the first tree. Each member of the `rows` is a replicate."""
    if is_censored:
        return Intervals.of(rows.engine, to_host(rows.below), to_host(rows.sizes))
    return Points.of(rows.engine, rows.middles)


class _Samples(NamedTuple):
    """What `fill_replicates` needs of a family."""

    vine: Vine
    n: int
    tied: TiedSampler | None

    @property
    def d(self) -> int:
        return self.vine.dim

    def cost(self) -> tuple[Cost, float]:
        return costs.array_code(self.n * self.d, _LINES, passes=1), _EDGE_PASSES

    def draw(self, engine: Engine, stream: Stream, draws: range, parameters: HostArray) -> Array:
        uniforms = engine.uniforms(stream, draws, self.d, self.n)
        if self.tied is None:
            return self.vine._transform(engine, uniforms)
        return engine.asarray(self.tied.transform(engine, to_host(uniforms)))


def refitted(
    vine: Vine,
    candidates: Candidates,
    fits: PairFits,
    ranks: tuple[HostArray, HostArray],
    is_censored: bool,
    stream: Stream,
) -> HostArray:
    """Return the ``(replicates, edges, p)`` parameters. `ranks` are the data's, for their ties."""
    found, n = np.empty((stream.replicates, *fits.parameters.shape)), ranks[0].shape[1]
    samples = _Samples(vine, n, TiedSampler(vine, *ranks) if is_censored else None)

    def refit(rows: Rows, _: HostArray) -> HostArray:
        return refit_replicates(vine._structure, levels_of(rows, is_censored), candidates, fits)

    def job(engine: Engine) -> None:
        below, sizes = (engine.asarray(part[None]) for part in ranks)
        # Samples of the discrete vine have ties already. Moving their rows between groups, to
        # match the sizes in the data, would weaken the dependence by half a standard error.
        data = Rows(engine, below, sizes, is_tied=not is_censored and bool(ranks[1].max() > 1))
        fill_replicates(found, samples, data, np.empty((1, 0)), stream, 0, refit)

    work = costs.array_code(stream.replicates * n * len(fits.kinds), 0, _EDGE_PASSES)
    run_on(engine_for(ranks[0], work + costs.launches(20 * len(fits.kinds))), job)
    return found
