"""The exact derivatives of a graph, as further graphs that share its nodes."""

import functools
import math
from collections.abc import Callable, Sequence

from gpucop._engines.tracing.graph import ONE, ZERO, Node, exp, sinpi, where

# For y = f(x), dy from x, y and dx. Each multiplies dx first, since 1 / x² alone could overflow.
_RULES: dict[str, Callable[[Node, Node, Node], Node]] = {
    "negative": lambda x, y, dx: -dx,
    "reciprocal": lambda x, y, dx: -(y * dx * y),
    "exp": lambda x, y, dx: y * dx,
    # y + 1 would be 0 wherever y has rounded to -1.
    "expm1": lambda x, y, dx: exp(x) * dx,
    "log": lambda x, y, dx: dx / x,
    "log1p": lambda x, y, dx: dx / (1 + x),
    "sqrt": lambda x, y, dx: 0.5 * dx / y,
    "sinpi": lambda x, y, dx: sinpi(0.5 - x) * (math.pi * dx),
    "floor": lambda x, y, dx: ZERO,
}


@functools.cache
def derivative(y: Node, x: Node) -> Node:
    """dy/dx, for a symbol x."""
    if not y.arguments:
        return ONE if y is x else ZERO
    if y.operation == "less":
        return ZERO
    if y.operation == "where":
        condition, chosen, otherwise = y.arguments
        return where(condition, derivative(chosen, x), derivative(otherwise, x))
    slopes = [derivative(argument, x) for argument in y.arguments]
    if all(slope is ZERO for slope in slopes):
        return ZERO
    if y.operation == "loop":
        found: Node = y.value.derivative(lambda inner: derivative(inner, x))
        return found
    if y.operation == "entry":
        table, line = y.value
        entry: Node = table.entry(line.number, *y.arguments, order=line.order + 1)
        return entry * slopes[0]
    if y.operation == "add":
        return slopes[0] + slopes[1]
    if y.operation == "multiply":
        return slopes[0] * y.arguments[1] + y.arguments[0] * slopes[1]
    return _RULES[y.operation](y.arguments[0], y, slopes[0])


def with_derivatives(value: Node, symbols: Sequence[Node]) -> list[Node]:
    """Return the value, its gradient, and the upper triangle of its Hessian by rows."""
    gradient = [derivative(value, x) for x in symbols]
    hessian = [derivative(slope, x) for row, slope in enumerate(gradient) for x in symbols[row:]]
    return [value, *gradient, *hessian]
