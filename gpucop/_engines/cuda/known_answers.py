"""A small job for each kernel, to be checked against the CPU before a device is trusted with it."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.config import config_context
from gpucop._core.streams import Purpose, Stream
from gpucop._engines.cuda import catalog, two_columns
from gpucop._engines.cuda.catalog import TWO_FLOATS, Kernel
from gpucop._engines.cuda.engine import CudaEngine
from gpucop._engines.cuda.pair_sums import FLOAT_GROUP_COLUMNS
from gpucop._engines.interface import Engine
from gpucop._engines.pooled_scores import Tolerance
from gpucop._engines.records import Arrangements, CentredGrams, PairTerms, Pools, Ranks, Resamples
from gpucop._engines.subset_plan import SubsetPlan
from gpucop._engines.tracing.formula import Formula

Job = Callable[[Engine], Array]

# Past one block of threads, and so past several tiles, with a ragged edge.
_ROWS = 261
# Enough tiles for fixed_subset_sums to take each of its paths, in several warps.
_FIXED_ROWS = 71
_TOLERANCES = {"double": 1e-11, TWO_FLOATS: 1e-10, "float": 1e-4}
_STREAM = Stream(0x0123456789ABCDEF, Purpose.BOOTSTRAP, replicates=3)


class Outcome(NamedTuple):
    error: float
    """The largest difference between the GPU and the CPU, relative to the largest value."""
    is_right: bool


def check(kernel: Kernel, device: int) -> Outcome:
    """Run the job of one kernel on a device. Other kernels that it needs are taken on trust."""
    types, launched = kernel.template_arguments, set[Kernel]()
    arithmetic = next((kind for kind in (TWO_FLOATS, "float") if kind in types), "double")
    job = _job_of(kernel)
    with config_context(memory=2**26, progress=False):
        expected = job(Engine(np, "cpu"))
        engine = CudaEngine(device, launched.add, arithmetic)
        with engine.active():
            found = to_host(job(engine))
    if kernel not in launched:
        raise LookupError(f"No known answer runs {kernel.expression}.")
    error = float(np.abs(found - expected).max() / np.abs(expected).max())
    return Outcome(error, error <= _TOLERANCES[arithmetic])


def _job_of(kernel: Kernel) -> Job:
    """Pick the input that leads an engine to this very instance."""
    types, long = kernel.template_arguments, two_columns.FEWEST_ROWS + 3
    match kernel.function:
        case "search":
            return functools.partial(_ranks, dtype=np.int64 if "int64" in types else np.float64)
        case "count_rows" | "keep_drawn_rows" | "rank_resamples":
            return _resampled_ranks
        case "pair_sums":
            is_wide = types[:2] == ("float", "double")
            shape = (_ROWS // 3, FLOAT_GROUP_COLUMNS + 1) if is_wide else (_ROWS, 3)
            return functools.partial(_pair_sums, *shape, "true" in types, False)
        case "earlier_pair_sums":
            has_step = "int" in types or TWO_FLOATS in types
            return functools.partial(_pair_sums, _ROWS, int(types[-1]) + 3, False, has_step)
        case "swept_pair_sums":
            return functools.partial(_pair_sums, long, 2, "true" in types, False)
        case "fixed_subset_sums":
            return functools.partial(_fixed_subset_sums, int(types[2]), catalog.masks_of(kernel))
        case "any_subset_sums" | "arranged_lines":
            plan = SubsetPlan((0, 1, 2), (0, 1, 0), _ROWS - 1, ((0, 1), (0, 2), (1, 2), (0, 1, 2)))
            return functools.partial(_subset_sums, _ROWS, (0, 1, 3, 4), plan)
        case "swept_subset_sums":
            plan = SubsetPlan((0, 1), (0, 1), long - 1, ((0, 1),))
            return functools.partial(_subset_sums, long, (0, 1, 2), plan)
        case "dominance_sums":
            return functools.partial(_dominance_sums, _ROWS, 3, "true" in types)
        case "swept_dominance_sums":
            return functools.partial(_dominance_sums, long, 2, "double" in types)
        case "permutations":
            return lambda engine: engine.permutations(_STREAM, range(2, 7), 2, _ROWS)
        case "matrix_product":
            return _matrix_product
        case "thin_product":
            return lambda e: e.thin_product(e.asarray(_sample(4, 3)), e.asarray(_sample(3, _ROWS)))
        case "line_products":
            return lambda e: e.line_products(*(e.asarray(_sample(m, _ROWS)) for m in (2, 3)))
        case "inverse_cholesky":
            return _inverse_cholesky
        case "formula_values" | "formula_sums" if kernel.formula:
            return functools.partial(_formula, kernel.formula, kernel.function)
        case "pooled_ranks":
            return _pooled_ranks
    return lambda engine: engine.uniforms(_STREAM, range(2, 7), 2, _ROWS)


def _sample(n: int, d: int) -> HostArray:
    """Two members, of which the second has ties."""
    u = Engine(np, "cpu").uniforms(_STREAM, range(2), n, d)
    u += 4 * u[..., :1]
    return np.stack([u[0], np.floor(4 * u[1])])


def _sample_ranks(n: int, d: int) -> Ranks:
    return Engine(np, "cpu").rank(_sample(n, d))


def _ranks(engine: Engine, dtype: type) -> HostArray:
    ranks = engine.rank(engine.asarray((2**40 * (_sample(_ROWS, 2) - 2)).astype(dtype)))
    return np.stack([to_host(ranks.below), to_host(ranks.sizes)])


def _resampled_ranks(engine: Engine) -> HostArray:
    ranks = Ranks._make(map(engine.asarray, _sample_ranks(_ROWS, 2)))
    rows = np.arange(3 * _ROWS).reshape(3, _ROWS) ** 2 // 7 % _ROWS
    sample = engine.arrange(ranks, Resamples(*map(engine.asarray, (np.array([0, 1, 1]), rows))))
    weights = to_host(sample.weights)
    drawn = [to_host(part).transpose(0, 2, 1)[weights > 0] for part in (sample.below, sample.sizes)]
    return np.column_stack([*drawn, weights[weights > 0]])


def _pair_sums(n: int, d: int, by_row: bool, has_step: bool, engine: Engine) -> Array:
    sample = Engine(np, "cpu").arrange(_sample_ranks(n, d))
    values = 1 - sample.below / n
    weights = sample.weights + np.arange(n) % 3
    fields = (values, values / 9, sample.below, weights, sample.lengths, sample.tied)
    terms = PairTerms(*map(engine.asarray, fields))
    terms = terms._replace(step=1 / n) if has_step else terms
    return engine.pair_row_sums(terms) if by_row else engine.pair_sums(terms)


def _subset_sums(n: int, starts: tuple[int, ...], plan: SubsetPlan, engine: Engine) -> Array:
    host, below = Engine(np, "cpu"), _sample_ranks(n, starts[-1]).below
    values = (n - below) / 2.0 ** (n.bit_length() - 3)
    minima = np.minimum(values[..., None], values[..., None, :])
    means = np.multiply.reduceat(minima, starts[:-1], axis=1).mean(axis=3)
    offsets = means - means.mean(axis=2, keepdims=True) / 2
    move = engine.asarray
    grams = CentredGrams(move(values), move(below), move(offsets), starts, are_ranks=True)
    rows = host.permutations(_STREAM, range(2), len(starts) - 1, n)
    arrangements = Arrangements(move(np.array([1, 0])), move(rows))
    return engine.subset_sums(grams, plan, arrangements)


def _fixed_subset_sums(d: int, masks: list[int], engine: Engine) -> Array:
    """Run the subsets of one instance.

    The portable engine also needs the subsets that they extend.
    """
    subsets = [tuple(column for column in range(d) if mask >> column & 1) for mask in masks]
    if not isinstance(engine, CudaEngine):
        extended = {subset[:size] for subset in subsets for size in range(2, len(subset))}
        subsets += sorted(extended - {*subsets})
    plan = SubsetPlan(tuple(range(d)), (0,) * d, _FIXED_ROWS, tuple(subsets))
    return _subset_sums(_FIXED_ROWS, tuple(range(d + 1)), plan, engine)[:, : len(masks)]


def _dominance_sums(n: int, d: int, weighted: bool, engine: Engine) -> Array:
    below = _sample_ranks(n, d).below
    ranks, queries, values = map(engine.asarray, (below, below[::-1] - 1, below[:, :2] / 7))
    return engine.dominance_sums(ranks, queries, values if weighted else None)


def _matrix_product(engine: Engine) -> Array:
    left, right = _sample(67, 19), _sample(19, 70)
    return engine.matrix_product(engine.asarray(left), engine.asarray(right))


def _inverse_cholesky(engine: Engine) -> Array:
    lines = _sample(19, 40)
    return engine.inverse_cholesky(engine.asarray(lines @ lines.mT + 40 * np.eye(19)))


def _pooled_ranks(engine: Engine) -> HostArray:
    values = Engine(np, "cpu").uniforms(_STREAM, range(2), _ROWS + 5, 4).round(2)
    tolerances = (Tolerance(1e-10, 1e-10), Tolerance(1e-10, 0.015))
    pools = Pools(engine.asarray(values[:, 5:]), tolerances, np.array([0, 0, 1, 1, 1]))
    counts = engine.pooled_ranks(pools, engine.asarray(values[0, :5]))
    return np.column_stack([to_host(part) for part in counts])


def _formula(formula: Formula, primitive: str, engine: Engine) -> HostArray:
    """Run a formula on terms in (0.1, 0.9), with one member's parameters there and one's 1 higher.

    Outside its range a parameter may make an output NaN, and it must then be NaN on both sides. The
    sizes of the outputs are evened out, lest a large one hide the errors of the others.
    """
    u = 0.1 + 0.8 * Engine(np, "cpu").uniforms(_STREAM, range(2), len(formula.terms) + 1, _ROWS)
    terms = engine.asarray(u[:, 1:])
    parameters = np.arange(2)[:, None] + u[:, 0, : len(formula.parameters)]
    found = to_host(getattr(engine, primitive)(formula, terms, parameters))
    return np.asarray(np.arcsinh(np.nan_to_num(found, nan=2, posinf=3, neginf=-3)))
