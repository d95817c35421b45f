"""The float64 instructions of the generated kernels, and the bounds that follow. Needs no GPU.

The count is that of the whole loop over rows, with each series at its length for df = 4. It
includes the few branches that exp and log take only for extreme arguments.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.kernels import GPUS, Count, Gpu
from benchmarks.machine_code import compile_for, loops
from gpucop._engines import Formula
from gpucop._engines.cuda import catalog
from gpucop._engines.portable.formulas import table_lines
from gpucop._fitting.families import FAMILIES, UPRIGHT
from gpucop._fitting.maxima import starts_of
from gpucop._fitting.pair import _squared_gap
from gpucop._fitting.pair_likelihood import formulas_of
from gpucop._fitting.space import Space
from gpucop.copulas._elliptical.pair import QUICK_CDF
from gpucop.copulas._replay import traced
from gpucop.copulas._vine.links import backward_formula, forward_formula

HALF = np.array([[0.5]])
CARDS = (GPUS[0], Gpu("H100 SXM", 90, 132, 1.98e9, 128, 64, 2048, 228 * 1024))


def hot_formulas() -> Iterator[tuple[str, Formula, np.ndarray]]:
    """Each with parameters at which its tables have their usual lengths."""
    for family in (FAMILIES[name](10, 2) for name in UPRIGHT):
        if not (p := family.n_parameters):
            continue
        record = family.record
        cdf, usual = QUICK_CDF if family.has_matrix else record.cdf, starts_of(record, HALF)[:, 0]
        if family.has_df:
            usual[:, -1] = 0.25
        points = Space(record.parameters).points(usual)
        yield f"{record.name}, Newton step", formulas_of(record, 0).steps, points
        yield f"{record.name}, distance", traced(_squared_gap, 3, p, cdf), usual
        if family.has_df:
            yield f"{record.name}, an edge of a vine", forward_formula(record), usual
            yield f"{record.name}, a draw at an edge", backward_formula(record, True), usual


def count_for_a_row(formula: Formula, parameters: np.ndarray, gpu: Gpu) -> tuple[Count, dict]:
    """Also return the kernel's use of registers."""
    kernel = catalog.of_formula("formula_sums", formula)
    compiled = compile_for(kernel.source, kernel.expression, gpu.architecture)
    found = loops(compiled)
    over_rows = max(found, key=lambda loop: len(loop.opcodes))
    lines = zip(formula.entries, table_lines(formula, parameters), strict=True)
    lengths = {entry: line.shape[1] for entry, line in lines}
    of_rows = [step.value for step in formula.row_steps if step.operation == "loop"]
    # A series' loop is a few instructions, and a quadrature's holds a whole formula.
    trips = {over_rows: 1.0}
    for loop in filter(over_rows.encloses, found):
        is_series = loop.count("DFMA") == 1
        alike = [own for own in of_rows if (len(own.body.outputs) == 2) == is_series]
        trips[loop] = np.mean([lengths[own.entries[0]] for own in alike]) - 1
    return Count.of(trips), compiled.usage


def rows() -> Iterator[str]:
    for gpu in CARDS:
        yield f"\n{gpu.name:<28}registers  spilled bytes  instructions (float64)  rows/s at most"
        for name, formula, parameters in hot_formulas():
            count, usage = count_for_a_row(formula, parameters, gpu)
            each = f"{count.instructions:.0f} ({count.float64:.0f})"
            start = f"{name:<28}{usage['registers']:>9}{usage['spill stores']:>15}"
            yield f"{start}{each:>24}{count.bound(gpu):>16.1e}"
