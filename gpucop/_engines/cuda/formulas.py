"""Launching formulas.cu."""

import cupy
import numpy as np

from gpucop._core import cupy_namespace as xp
from gpucop._core.arrays import Array, HostArray
from gpucop._core.integers import ceil_div
from gpucop._engines import costs
from gpucop._engines.cuda import catalog
from gpucop._engines.cuda.launch import Launcher, blocks_for, contiguous
from gpucop._engines.portable.formulas import packed_tables
from gpucop._engines.tracing.formula import Formula

# Sixteen rows for each thread repay a block's sums, and a long member still fills the device.
_SEGMENT_ROWS = 16 * catalog.THREADS


def values(launcher: Launcher, formula: Formula, terms: Array, parameters: HostArray) -> Array:
    batch, _, n = terms.shape
    out = cupy.empty((batch, len(formula.outputs), n))
    launcher.run_in_parts(
        catalog.of_formula("formula_values", formula),
        blocks_for(batch * n),
        costs.formula(formula, catalog.THREADS).work,
        *(*_inputs(formula, terms, parameters), out, batch * n, n),
    )
    return out


def sums(
    launcher: Launcher,
    formula: Formula,
    terms: Array,
    parameters: HostArray,
    members: HostArray | None,
) -> Array:
    batch, _, n = terms.shape
    chosen = cupy.arange(batch) if members is None else cupy.asarray(members, np.int64)
    segments = ceil_div(n, _SEGMENT_ROWS)
    partial_sums = cupy.empty((len(chosen), segments, len(formula.outputs)))
    launcher.run_in_parts(
        catalog.of_formula("formula_sums", formula),
        len(chosen) * segments,
        costs.formula(formula, min(n, _SEGMENT_ROWS)).work,
        *(*_inputs(formula, terms, parameters), chosen, partial_sums, n, segments, _SEGMENT_ROWS),
    )
    return partial_sums[:, 0] if segments == 1 else xp.sum(partial_sums, axis=1)


def _inputs(formula: Formula, terms: Array, parameters: HostArray) -> tuple[Array, ...]:
    """The terms, and the parameters, the tables and their layout, which travel in one copy."""
    tables, layout = packed_tables(formula, parameters)
    parts = parameters.ravel(), tables, layout.view(np.float64)
    joined, end = cupy.asarray(np.concatenate(parts)), parameters.size + len(tables)
    return (
        contiguous(terms, cupy.float64),
        joined[: parameters.size],
        joined[parameters.size : end],
        joined[end:].view(np.int64),
    )
