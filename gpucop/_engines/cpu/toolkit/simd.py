"""Explicit vectors of float64 for Numba kernels.

LLVM maps a vector of any length onto the registers of the target, so the same kernels serve
AVX-512, AVX2 and NEON. Loads and stores take a flat index into a C-contiguous array, unchecked.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, register_model

from gpucop._core.arrays import HostArray

CACHE_LINE_BYTES = 64
COUNTERS = 16
_INT32, _INT64, _DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()


def _target_has_avx512() -> bool:
    _, name, features = cpu_target.target_context.codegen().magic_tuple()
    return "+avx512f" in features or "avx512" in name


# Two registers wide, which keeps both arithmetic ports busy without spilling.
PANEL = 16 if _target_has_avx512() else 8


def aligned_empty(size: int) -> HostArray:
    """A float64 array that starts on a cache line, so that no vector load straddles two."""
    spare = np.empty(size + CACHE_LINE_BYTES // 8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(spare.data)) % CACHE_LINE_BYTES // 8
    return spare[start : start + size]


class Vector(types.Type):  # type: ignore[misc]
    """The Numba type of so many float64 lanes."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"float64x{lanes}")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_DOUBLE, vector.lanes))


register_model(Vector)(_VectorModel)


def _operation(typing: Callable[..., Any], emit: Callable[..., Any]) -> Any:
    """An intrinsic from its signature and ``emit(builder, *operands)``. Arrays become pointers."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        result = emit(builder, *operands)
        return context.get_dummy_value() if signature.return_type == types.void else result

    by_arity: dict[int, Callable[..., Any]] = {
        0: lambda _: (typing(), lower),
        1: lambda _, a: (typing(a), lower),
        2: lambda _, a, b: (typing(a, b), lower),
        3: lambda _, a, b, c: (typing(a, b, c), lower),
        4: lambda _, a, b, c, d: (typing(a, b, c, d), lower),
    }
    return intrinsic(by_arity[typing.__code__.co_argcount])


def broadcast(builder: Any, scalar: Any, lanes: int) -> Any:
    undefined = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    first = builder.insert_element(undefined, scalar, _INT32(0))
    return builder.shuffle_vector(first, undefined, ir.Constant(ir.VectorType(_INT32, lanes), None))


def vector_address(builder: Any, data: Any, index: Any, vector_type: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), vector_type.as_pointer())


def compare_lanes(builder: Any, comparison: str, lane: Any, lanes: int) -> Any:
    numbers = ir.Constant(ir.VectorType(_INT64, lanes), list(range(lanes)))
    return builder.icmp_signed(comparison, numbers, broadcast(builder, lane, lanes))


def call_intrinsic(builder: Any, name: str, result: Any, operands: list[Any]) -> Any:
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def loader(lanes: int) -> Any:
    """``load(array, index)`` for vectors of this length."""
    vector_type = ir.VectorType(_DOUBLE, lanes)
    return _operation(
        lambda array, index: Vector(lanes)(array, types.intp),
        lambda builder, data, i: builder.load(
            vector_address(builder, data, i, vector_type), align=8
        ),
    )


def masked_loader(lanes: int) -> Any:
    """``load_first(array, index, count)``: lanes from `count` on are 0, and are not read."""
    vector_type = ir.VectorType(_DOUBLE, lanes)

    def emit(builder: Any, data: Any, index: Any, count: Any) -> Any:
        address = vector_address(builder, data, index, vector_type)
        return masked_load(builder, address, compare_lanes(builder, "<", count, lanes))

    return _operation(lambda array, i, count: Vector(lanes)(array, types.intp, types.int64), emit)


def masked_load(builder: Any, address: Any, mask: Any) -> Any:
    vector_type = ir.VectorType(_DOUBLE, mask.type.count)
    operands = [address, _INT32(8), mask, ir.Constant(vector_type, None)]
    return call_intrinsic(
        builder, f"llvm.masked.load.v{mask.type.count}f64.p0", vector_type, operands
    )


def masked_store(builder: Any, vector: Any, address: Any, mask: Any) -> None:
    name = f"llvm.masked.store.v{mask.type.count}f64.p0"
    call_intrinsic(builder, name, ir.VoidType(), [vector, address, _INT32(8), mask])


def _emit_where_bits(builder: Any, vector: Any, data: Any, byte: Any) -> Any:
    lanes = vector.type.count
    address = builder.gep(builder.bitcast(data, ir.IntType(8).as_pointer()), [byte])
    bits = builder.load(builder.bitcast(address, ir.IntType(lanes).as_pointer()), align=1)
    mask = builder.bitcast(bits, ir.VectorType(ir.IntType(1), lanes))
    # Adding -0.0 changes nothing, so LLVM can turn the sum into one masked addition.
    return builder.select(mask, vector, ir.Constant(vector.type, [-0.0] * lanes))


def _as_words(builder: Any, vector: Any) -> Any:
    return builder.bitcast(vector, ir.VectorType(_INT64, vector.type.count))


def _emit_count_bits(builder: Any, vector: Any) -> Any:
    words, kind = _as_words(builder, vector), f"v{vector.type.count}i64"
    counts = call_intrinsic(builder, f"llvm.ctpop.{kind}", words.type, [words])
    return call_intrinsic(builder, f"llvm.vector.reduce.add.{kind}", _INT64, [counts])


def _bitwise(name: str) -> Any:
    def emit(builder: Any, x: Any, y: Any) -> Any:
        words = getattr(builder, name)(_as_words(builder, x), _as_words(builder, y))
        return builder.bitcast(words, x.type)

    return _operation(lambda x, y: x(x, y), emit)


def _emit_count_above(builder: Any, data: Any, index: Any) -> None:
    # In halves, since a load of one counter stalls behind a store of all 64 bytes.
    half = COUNTERS // 2
    kind = ir.VectorType(_INT32, half)
    lane = broadcast(
        builder, builder.trunc(builder.and_(index, _INT64(COUNTERS - 1)), _INT32), half
    )
    for start in (0, half):
        first = builder.add(builder.and_(index, _INT64(-COUNTERS)), _INT64(start))
        address = vector_address(builder, data, first, kind)
        above = builder.icmp_signed(">", ir.Constant(kind, [*range(start, start + half)]), lane)
        counts = builder.add(builder.load(address, align=4), builder.zext(above, kind))
        builder.store(counts, address, align=4)


def splatter(lanes: int) -> Any:
    """``splat(value)`` for vectors of this length."""
    return _operation(
        lambda value: Vector(lanes)(types.float64),
        lambda builder, value: broadcast(builder, value, lanes),
    )


def _keep_lanes(comparison: str) -> Any:
    """``keep(vector, lane)``: zero every lane whose number fails the comparison with `lane`."""

    def emit(builder: Any, vector: Any, lane: Any) -> Any:
        kept = compare_lanes(builder, comparison, lane, vector.type.count)
        return builder.select(kept, vector, ir.Constant(vector.type, None))

    return _operation(lambda vector, lane: vector(vector, types.int64), emit)


def _choice(comparison: str) -> Any:
    """``where(x, y, chosen, otherwise)``: lane by lane, as x and y compare."""
    return _operation(
        lambda x, y, chosen, otherwise: x(x, y, chosen, otherwise),
        lambda builder, x, y, *both: builder.select(builder.fcmp_ordered(comparison, x, y), *both),
    )


def emit_total(builder: Any, vector: Any) -> Any:
    """Add the two halves until one lane is left. The order is the same on every CPU."""
    lanes = vector.type.count
    while lanes > 1:
        lanes //= 2
        halves = [
            builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT32, lanes), part))
            for part in (list(range(lanes)), list(range(lanes, 2 * lanes)))
        ]
        vector = builder.fadd(*halves)
    return builder.extract_element(vector, _INT32(0))


def _emit_multiply_add(builder: Any, x: Any, y: Any, z: Any) -> Any:
    return call_intrinsic(builder, f"llvm.fmuladd.v{x.type.count}f64", x.type, [x, y, z])


def _emit_minimum(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, y), x, y)


def _emit_prefetch(builder: Any, data: Any, index: Any) -> Any:
    address = builder.bitcast(builder.gep(data, [index]), ir.IntType(8).as_pointer())
    for_reading, keep_close, is_data = _INT32(0), _INT32(3), _INT32(1)
    operands = [address, for_reading, keep_close, is_data]
    return call_intrinsic(builder, "llvm.prefetch.p0", ir.VoidType(), operands)


def _emit_widest_vectors(builder: Any) -> None:
    # Past llvmlite's own method, which knows only the attributes that have no value.
    set.add(builder.function.attributes, '"prefer-vector-width"="512"')


# LLVM vectorises a kernel's plain loops with at most 256 bits, unless the kernel calls this.
# That also keeps the core from idling its 512-bit units, after which they run slowly for a while.
use_widest_vectors = _operation(lambda: types.void(), _emit_widest_vectors)
prefetch = _operation(lambda array, index: types.void(array, types.intp), _emit_prefetch)
# Plain indexing tests every index for a negative sign; this does not.
element = _operation(
    lambda array, index: array.dtype(array, types.intp),
    lambda builder, data, index: builder.load(builder.gep(data, [index])),
)
# accumulate(array, index, value): add the value to that element.
accumulate = _operation(
    lambda array, index, value: types.void(array, types.intp, types.float64),
    lambda builder, data, i, x: builder.store(
        builder.fadd(builder.load(builder.gep(data, [i])), x), builder.gep(data, [i])
    ),
)
store = _operation(
    lambda array, index, vector: types.void(array, types.intp, vector),
    lambda builder, data, i, x: builder.store(x, vector_address(builder, data, i, x.type), align=8),
)
add = _operation(lambda x, y: x(x, y), lambda builder, x, y: builder.fadd(x, y))
subtract = _operation(lambda x, y: x(x, y), lambda builder, x, y: builder.fsub(x, y))
multiply = _operation(lambda x, y: x(x, y), lambda builder, x, y: builder.fmul(x, y))
multiply_add = _operation(lambda x, y, z: x(x, y, z), _emit_multiply_add)
# splat_like(vector, value): the value in as many lanes as that vector has.
splat_like = _operation(
    lambda vector, value: vector(vector, types.float64),
    lambda builder, vector, value: broadcast(builder, value, vector.type.count),
)
minimum = _operation(lambda x, y: x(x, y), _emit_minimum)
where_equal, where_less, where_at_most = _choice("=="), _choice("<"), _choice("<=")
total = _operation(lambda vector: types.float64(vector), emit_total)
lanes_below = _keep_lanes("<")
lanes_except = _keep_lanes("!=")
# count_above(array, index): add 1 to the int32 counters after `index` in its group of COUNTERS.
count_above = _operation(lambda array, index: types.void(array, types.intp), _emit_count_above)
count_ones = _operation(lambda word: types.int64(types.int64), lambda builder, x: builder.ctpop(x))

# These treat a vector as a set of bits.
common_bits, either_bits = _bitwise("and_"), _bitwise("or_")
count_bits = _operation(lambda vector: types.int64(vector), _emit_count_bits)
# where_bits(vector, array, byte): the lanes whose bits are set, from that byte of the array on.
where_bits = _operation(lambda x, array, byte: x(x, array, types.intp), _emit_where_bits)
