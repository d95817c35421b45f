"""A traced formula as one CUDA function, for the kernels of formulas.cu."""

import functools
import math
import struct

from gpucop._engines.tracing.formula import Formula, replay

# The _rn forms keep the compiler from fusing two operations, so all engines round them alike.
_EXPRESSIONS = {
    "add": "__dadd_rn({}, {})",
    "multiply": "__dmul_rn({}, {})",
    "negative": "-{}",
    "reciprocal": "1 / {}",
    "less": "{} < {}",
    "where": "{} ? {} : {}",
} | {name: name + "({})" for name in ("exp", "expm1", "log", "log1p", "sqrt", "floor", "sinpi")}


def device_function(formula: Formula) -> str:
    statements: list[str] = []

    def write(expression: str, *arguments: str) -> str:
        name = f"step{len(statements)}"
        statements.append(f"  const auto {name} = {expression.format(*arguments)};")
        return name

    operations = {name: functools.partial(write, text) for name, text in _EXPRESSIONS.items()}
    known = {node: f"terms[{place}]" for place, node in enumerate(formula.terms)}
    known |= {node: f"parameters[{place}]" for place, node in enumerate(formula.parameters)}
    replay(formula.member_steps + formula.row_steps, known, {**operations, "constant": _literal})
    lines = [
        f"constexpr int TERMS = {len(formula.terms)}, PARAMETERS = {len(formula.parameters)};",
        f"constexpr int OUTPUTS = {len(formula.outputs)};",
        "__device__ inline void formula(",
        "    const double* terms, const double* parameters, double* out) {",
        *statements,
        *(f"  out[{place}] = {known[output]};" for place, output in enumerate(formula.outputs)),
    ]
    return "\n".join([*lines, "}"])


def _literal(value: float) -> str:
    """NVRTC has no name for infinity, so that is given by its bits."""
    if math.isfinite(value):
        return f"({value!r})"
    return f"__longlong_as_double({struct.unpack('q', struct.pack('d', value))[0]}ll)"
