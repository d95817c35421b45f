"""Small jobs that run every kernel, to be checked against the CPU before a device is trusted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.config import config_context
from gpucop._core.streams import Purpose, Stream
from gpucop._engines.cuda.engine import CudaEngine
from gpucop._engines.cuda.pair_sums import FLOAT_GROUP_COLUMNS
from gpucop._engines.interface import Engine
from gpucop._engines.pooled_scores import Tolerance
from gpucop._engines.records import Arrangements, CentredGrams, PairTerms, Ranks, Resamples
from gpucop._engines.subset_plan import SubsetPlan

# Past one block of threads, and so past several tiles, with a ragged edge.
_ROWS = 261
_TOLERANCES = {"double": 1e-11, "mixed": 1e-4}
_STREAM = Stream(0x0123456789ABCDEF, Purpose.BOOTSTRAP, replicates=3)


@dataclass(frozen=True)
class Check:
    name: str
    run: Callable[[Engine], Array]
    precision: str = "double"

    def error(self, number: int) -> float:
        """The largest difference between a GPU and the CPU, relative to the largest value."""
        with config_context(precision=self.precision, memory=2**26, progress=False):
            expected = self.run(Engine(np, "cpu"))
            engine = CudaEngine(number)
            with engine.active():
                found = to_host(self.run(engine))
        return float(np.abs(found - expected).max() / np.abs(expected).max())

    def accepts(self, error: float) -> bool:
        return error <= _TOLERANCES[self.precision]


def failed_checks(number: int) -> list[str]:
    return [check.name for check in checks() if not check.accepts(check.error(number))]


def checks() -> Iterator[Check]:
    yield Check("uniforms", lambda engine: engine.uniforms(_STREAM, range(2, 7), 2, _ROWS))
    yield Check("resampled ranks", _resampled_ranks)
    for precision, d in (("double", 3), ("mixed", 3), ("mixed", FLOAT_GROUP_COLUMNS + 1)):
        label = f"{precision}, d = {d}"
        yield Check(f"pair sums ({label})", _pair_job(d, by_row=False), precision)
        yield Check(f"pair sums by row ({label})", _pair_job(d, by_row=True), precision)
    yield Check("pair sums (whole steps)", _pair_job(3, by_row=False, has_step=True))
    for precision in ("double", "mixed"):
        yield Check(f"subset sums ({precision})", _subset_sums, precision)
    yield Check("dominance counts", lambda engine: _dominance_sums(engine, weighted=False))
    yield Check("dominance sums", lambda engine: _dominance_sums(engine, weighted=True))
    yield Check("pooled ranks", _pooled_ranks)


def _sample_ranks(n: int, d: int) -> Ranks:
    """Two members, of which the second has ties."""
    host = Engine(np, "cpu")
    u = host.uniforms(_STREAM, range(2), n, d)
    u += 4 * u[..., :1]
    return host.rank(np.stack([u[0], np.floor(4 * u[1])]))


def _resampled_ranks(engine: Engine) -> HostArray:
    ranks = Ranks._make(map(engine.asarray, _sample_ranks(_ROWS, 2)))
    rows = np.arange(3 * _ROWS).reshape(3, _ROWS) ** 2 // 7 % _ROWS
    sample = engine.arrange(ranks, Resamples(*map(engine.asarray, (np.array([0, 1, 1]), rows))))
    weights = to_host(sample.weights)
    drawn = [to_host(part).transpose(0, 2, 1)[weights > 0] for part in (sample.below, sample.sizes)]
    return np.column_stack([*drawn, weights[weights > 0]])


def _pair_job(d: int, by_row: bool, has_step: bool = False) -> Callable[[Engine], Array]:
    def run(engine: Engine) -> Array:
        n = _ROWS if d < FLOAT_GROUP_COLUMNS else _ROWS // 3
        sample = Engine(np, "cpu").arrange(_sample_ranks(n, d))
        values = 1 - sample.below / n
        weights = sample.weights + np.arange(n) % 3
        fields = (values, values / 9, sample.below, weights, sample.lengths, sample.tied)
        terms = PairTerms(*map(engine.asarray, fields))
        terms = terms._replace(step=1 / n) if has_step else terms
        return engine.pair_row_sums(terms) if by_row else engine.pair_sums(terms)

    return run


def _subset_sums(engine: Engine) -> Array:
    below = _sample_ranks(_ROWS, 4).below
    values = 2 - 2 * below / _ROWS
    minima = np.minimum(values[..., None], values[..., None, :])
    means = np.multiply.reduceat(minima, [0, 1, 3], axis=1).mean(axis=3)
    f, ranks, offsets = map(engine.asarray, (values, below, means - means.mean(2)[..., None] / 2))
    plan = SubsetPlan((0, 1, 2), (0, 1, 0), _ROWS - 1, ((0, 1), (0, 2), (1, 2), (0, 1, 2)))
    rows = engine.permutations(_STREAM, range(2), 3, _ROWS)
    arrangements = Arrangements(engine.asarray(np.array([1, 0])), rows)
    return engine.subset_sums(CentredGrams(f, ranks, offsets, (0, 1, 3, 4)), plan, arrangements)


def _dominance_sums(engine: Engine, weighted: bool) -> Array:
    below = _sample_ranks(_ROWS, 3).below
    ranks, queries, values = map(engine.asarray, (below, below[::-1] - 1, below[:, :2] / 7))
    return engine.dominance_sums(ranks, queries, values if weighted else None)


def _pooled_ranks(engine: Engine) -> HostArray:
    values = Engine(np, "cpu").uniforms(_STREAM, range(_ROWS + 5), 1, 4)[:, 0]
    rows = engine.asarray(values.round(2))
    counts = engine.pooled_ranks(rows[5:], rows[:5], Tolerance(1e-10, 1e-10))
    return np.column_stack([to_host(part) for part in counts])
