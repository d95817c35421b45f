"""A traced formula as one CUDA function, for the kernels of formulas.cu."""

import functools
import itertools
import math
import struct
from collections.abc import Callable

from gpucop._engines.tracing.formula import Formula, outputs_of, replay
from gpucop._engines.tracing.loops import Loop

# The _rn forms keep the compiler from fusing two operations, so all engines round them alike.
_EXPRESSIONS = {
    "add": "__dadd_rn({}, {})",
    "multiply": "__dmul_rn({}, {})",
    "multiply_add": "fma({}, {}, {})",
    "negative": "-{}",
    "reciprocal": "1 / {}",
    "less": "{} < {}",
    "where": "{} ? {} : {}",
} | {name: name + "({})" for name in ("exp", "expm1", "log", "log1p", "sqrt", "floor", "sinpi")}


def device_function(formula: Formula) -> str:
    """Write one statement for each operation. The replay's values are the names of variables."""
    statements: list[str] = []
    numbers = itertools.count()

    def write(expression: str, *arguments: str, kind: str = "auto") -> str:
        # NVRTC tries to fold a const variable along every path to it, which can take minutes.
        name = f"step{next(numbers)}"
        statements.append(f"  {kind} {name} = {expression.format(*arguments)};")
        return name

    def write_loop(loop: Loop, *arguments: str) -> str:
        count, lines = len(loop.body.outputs), [formula.entries.index(e) for e in loop.entries]
        state = [write("{}", start, kind="double") for start in arguments[:count]]
        starts = [write(f"tables.line({line})") for line in lines]
        place = f"place{next(numbers)}"
        statements.append("#pragma unroll 1")
        statements.append(f"  for (int {place} = tables.length({lines[0]}); {place}--;) {{")
        entries = [write(f"{start}[{place}]") for start in starts]
        following = outputs_of(loop.body, [*state, *arguments[count:], *entries], operations)
        # Through copies, since one part of the state may be the next value of another.
        copies = [write("{}", value) for value in following]
        statements.extend(f"  {name} = {copy};" for name, copy in zip(state, copies, strict=True))
        statements.append("  }")
        return state[0]

    operations: dict[str, Callable[..., str]] = {"constant": _literal, "loop": write_loop}
    operations |= {name: functools.partial(write, text) for name, text in _EXPRESSIONS.items()}
    known = {node: f"terms[{place}]" for place, node in enumerate(formula.terms)}
    known |= {node: f"parameters[{place}]" for place, node in enumerate(formula.parameters)}
    replay(formula.member_steps + formula.row_steps, known, operations)
    lines = [
        f"constexpr int TERMS = {len(formula.terms)}, PARAMETERS = {len(formula.parameters)};",
        f"constexpr int OUTPUTS = {len(formula.outputs)};",
        "template <typename Tables>",
        "__device__ inline void formula(",
        "    const double* terms, const double* parameters, Tables tables, double* out) {",
        *statements,
        *(f"  out[{place}] = {known[output]};" for place, output in enumerate(formula.outputs)),
    ]
    return "\n".join([*lines, "}"])


def _literal(value: float) -> str:
    """Write a number in C++. NVRTC has no name for infinity, so that is given by its bits."""
    if math.isfinite(value):
        return f"({value!r})"
    return f"__longlong_as_double({struct.unpack('q', struct.pack('d', value))[0]}ll)"
