"""The primitives `formula_values` and `formula_sums`: a formula as a loop over vectors of rows."""

import functools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpucop._core.arrays import HostArray
from gpucop._core.integers import ceil_div
from gpucop._engines import costs
from gpucop._engines.cpu.toolkit import Kernel, contiguous, kernel, on_threads, simd
from gpucop._engines.cpu.toolkit.vector_math import VectorMath
from gpucop._engines.portable.formulas import packed_tables
from gpucop._engines.tracing.formula import Formula, outputs_of, replay
from gpucop._engines.tracing.loops import Loop

# Several registers wide, so that the long chains of exp and log overlap.
LANES = 16
BLOCK_ROWS = 2**13
_INT64 = ir.IntType(64)


def formula_values(formula: Formula, terms: HostArray, parameters: HostArray) -> HostArray:
    out = np.empty((len(terms), len(formula.outputs), terms.shape[2]))
    _run(formula, False, terms, np.arange(len(terms)), parameters, out)
    return out


def formula_sums(
    formula: Formula, terms: HostArray, parameters: HostArray, members: HostArray | None = None
) -> HostArray:
    members = np.arange(len(terms)) if members is None else members
    out = np.empty((len(members), ceil_div(terms.shape[2], BLOCK_ROWS), len(formula.outputs)))
    _run(formula, True, terms, members, parameters, out)
    return out[:, 0] if out.shape[1] == 1 else np.asarray(out.sum(axis=1))


def _run(
    formula: Formula,
    is_sum: bool,
    terms: HostArray,
    members: HostArray,
    parameters: HostArray,
    out: HostArray,
) -> None:
    n = terms.shape[2]
    inputs = map(contiguous, (terms, members, parameters), (np.float64, np.int64, np.float64))
    work = costs.formula(formula, min(n, BLOCK_ROWS)).work
    arguments = (*inputs, out, *packed_tables(formula, parameters))
    on_threads(_compiled(formula, is_sum), len(members) * ceil_div(n, BLOCK_ROWS), work, arguments)


@functools.cache
def _compiled(formula: Formula, is_sum: bool) -> Kernel:
    """A Numba kernel whose loop over the rows is written directly in LLVM."""
    n_terms, n_parameters, n_outputs = map(
        len, (formula.terms, formula.parameters, formula.outputs)
    )

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays, starts = (cgutils.unpack_tuple(builder, argument) for argument in arguments[:2])
        pointers = [
            builder.gep(context.make_array(kind)(context, builder, array).data, [start])
            for kind, array, start in zip(signature.args[0], arrays, starts, strict=True)
        ]
        member, stride, count = arguments[2:]
        _RowLoop(builder, formula, pointers, member, stride).write(count, is_sum)
        return context.get_dummy_value()

    @intrinsic  # type: ignore[untyped-decorator]
    def apply_to_rows(_: Any, arrays: Any, starts: Any, member: Any, n: Any, count: Any) -> Any:
        return types.void(arrays, starts, types.int64, types.int64, types.int64), lower

    def apply_formula(
        terms: HostArray,
        members: HostArray,
        parameters: HostArray,
        out: HostArray,
        tables: HostArray,
        layout: HostArray,
        first: int,
        last: int,
    ) -> None:
        """Apply the formula to items `first` to `last`. An item is one block of a member's rows."""
        simd.use_widest_vectors()
        n, arrays = terms.shape[2], (terms, parameters, out, tables, layout)
        blocks = (n + BLOCK_ROWS - 1) // BLOCK_ROWS
        for item in range(first, last):
            line, row = item // blocks, item % blocks * BLOCK_ROWS
            target = item * n_outputs if is_sum else line * n_outputs * n + row
            starts = (members[line] * n_terms * n + row, line * n_parameters, target, 0, 0)
            apply_to_rows(arrays, starts, line, n, min(BLOCK_ROWS, n - row))

    return kernel(apply_formula, formula.key)


class _RowLoop:
    """The LLVM loop over some rows. The lines of `terms`, and of values, lie `stride` apart."""

    def __init__(
        self, builder: Any, formula: Formula, pointers: list[Any], member: Any, stride: Any
    ) -> None:
        self._builder, self._formula, self._math = builder, formula, VectorMath(builder, LANES)
        self._terms, self._parameters, self._out, self._tables, self._layout = pointers
        self._member, self._stride = member, stride
        self._operations = self._math.operations() | {"loop": self._loop}

    def write(self, count: Any, is_sum: bool) -> None:
        """Write the loop.

        Each lane keeps its own sums, which are added in a fixed order at the end.
        """
        builder, formula, zero = self._builder, self._formula, self._math.constant(0)
        known = {
            node: self._on_all_lanes(self._parameters, _INT64(place))
            for place, node in enumerate(formula.parameters)
        }
        replay(formula.member_steps, known, self._operations)
        totals = [cgutils.alloca_once_value(builder, zero) for _ in formula.outputs if is_sum]
        with cgutils.for_range_slice(builder, _INT64(0), count, _INT64(LANES)) as (row, _):
            left = builder.sub(count, row)
            is_whole = builder.icmp_signed(">=", left, _INT64(LANES))
            is_row = simd.compare_lanes(builder, "<", left, LANES)
            known |= zip(formula.terms, self._load(row, is_whole, is_row), strict=True)
            replay(formula.row_steps, known, self._operations)
            values = [known[output] for output in formula.outputs]
            if not is_sum:
                self._store(values, row, is_whole, is_row)
            for total, value in zip(totals, values, strict=False):
                builder.store(
                    builder.fadd(builder.load(total), builder.select(is_row, value, zero)), total
                )
        for place, total in enumerate(totals):
            builder.store(
                simd.emit_total(builder, builder.load(total)),
                builder.gep(self._out, [_INT64(place)]),
            )

    def _on_all_lanes(self, data: Any, place: Any) -> Any:
        builder = self._builder
        return simd.broadcast(builder, builder.load(builder.gep(data, [place])), LANES)

    def _loop(self, loop: Loop, *arguments: Any) -> Any:
        """Write a loop over a table, whose lines lie as `packed_tables` says."""
        builder, count, lines = self._builder, len(loop.body.outputs), []
        for entry in loop.entries:
            first = 3 * self._formula.entries.index(entry)
            start, distance, length = (
                builder.load(builder.gep(self._layout, [_INT64(first + k)])) for k in range(3)
            )
            own_start = builder.add(start, builder.mul(distance, self._member))
            lines.append(builder.gep(self._tables, [own_start]))
        slots = [cgutils.alloca_once_value(builder, value) for value in arguments[:count]]
        with cgutils.for_range(builder, length) as turn:
            place = builder.sub(builder.sub(length, _INT64(1)), turn.index)
            entries = [self._on_all_lanes(line, place) for line in lines]
            terms = [*map(builder.load, slots), *arguments[count:], *entries]
            following = outputs_of(loop.body, terms, self._operations)
            for value, slot in zip(following, slots, strict=True):
                builder.store(value, slot)
        return builder.load(slots[0])

    def _addresses(self, data: Any, lines: int, row: Any) -> list[Any]:
        builder = self._builder
        places = (
            builder.add(builder.mul(self._stride, _INT64(line)), row) for line in range(lines)
        )
        return [simd.vector_address(builder, data, place, self._math.reals) for place in places]

    def _load(self, row: Any, is_whole: Any, is_row: Any) -> list[Any]:
        """Load a vector of each term.

        Only a last, partial one is masked, since masks can be slow.
        """
        builder = self._builder
        addresses = self._addresses(self._terms, len(self._formula.terms), row)
        slots = [cgutils.alloca_once(builder, self._math.reals) for _ in addresses]
        with builder.if_else(is_whole, likely=True) as (whole, partial):
            with whole:
                for address, slot in zip(addresses, slots, strict=True):
                    builder.store(builder.load(address, align=8), slot)
            with partial:
                for address, slot in zip(addresses, slots, strict=True):
                    builder.store(simd.masked_load(builder, address, is_row), slot)
        return [builder.load(slot) for slot in slots]

    def _store(self, values: list[Any], row: Any, is_whole: Any, is_row: Any) -> None:
        builder, addresses = self._builder, self._addresses(self._out, len(values), row)
        with builder.if_else(is_whole, likely=True) as (whole, partial):
            with whole:
                for value, address in zip(values, addresses, strict=True):
                    builder.store(value, address, align=8)
            with partial:
                for value, address in zip(values, addresses, strict=True):
                    simd.masked_store(builder, value, address, is_row)
