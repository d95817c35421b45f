"""The operations that a formula is built from, each recorded as a node of a graph.

A formula is a plain Python function. Called on nodes, it returns the nodes of its results. This
module is also the array namespace of a node, so that one function can serve nodes and arrays.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeAlias

Operand: TypeAlias = "Node | float"


class Node:
    """One operation on its arguments. Equal operations on equal arguments are one object."""

    __slots__ = ("arguments", "operation", "value")
    # NumPy's scalars must leave their arithmetic with a node to the node.
    __array_ufunc__ = None
    # `namespace_of` then asks the node itself, and looks at no array library.
    is_traced = True

    def __init__(self, operation: str, arguments: tuple["Node", ...], value: Any) -> None:
        """Make a node.

        `value` is the number of a "constant", the name of a "symbol", or a `Loop`.
        """
        self.operation, self.arguments, self.value = operation, arguments, value

    def __array_namespace__(self, api_version: str | None = None) -> Any:
        return sys.modules[__name__]

    def __bool__(self) -> bool:
        raise TypeError("A formula cannot branch on its values. Use where(condition, a, b).")

    def __add__(self, other: Operand) -> "Node":
        other = as_node(other)
        return self if other is ZERO else other if self is ZERO else _apply("add", self, other)

    def __mul__(self, other: Operand) -> "Node":
        other = as_node(other)
        if self is ZERO or other is ZERO:
            return ZERO
        return self if other is ONE else other if self is ONE else _apply("multiply", self, other)

    def __neg__(self) -> "Node":
        if self.operation == "constant":
            return as_node(-self.value)
        return self.arguments[0] if self.operation == "negative" else _apply("negative", self)

    def __sub__(self, other: Operand) -> "Node":
        return self + -as_node(other)

    def __rsub__(self, other: Operand) -> "Node":
        return as_node(other) + -self

    def __truediv__(self, other: Operand) -> "Node":
        return self * reciprocal(other)

    def __rtruediv__(self, other: Operand) -> "Node":
        return reciprocal(self) * other

    def __lt__(self, other: Operand) -> "Node":
        return _apply("less", self, other)

    def __gt__(self, other: Operand) -> "Node":
        return _apply("less", other, self)

    __radd__, __rmul__ = __add__, __mul__


_nodes: dict[tuple[Any, ...], Node] = {}


def interned(operation: str, arguments: tuple[Node, ...] = (), value: Any = None) -> Node:
    return _nodes.setdefault((operation, arguments, value), Node(operation, arguments, value))


def _apply(operation: str, *arguments: Operand) -> Node:
    return interned(operation, tuple(map(as_node, arguments)))


def as_node(operand: Operand) -> Node:
    return operand if isinstance(operand, Node) else interned("constant", value=float(operand))


def symbol(name: str) -> Node:
    return interned("symbol", value=name)


ZERO, ONE = as_node(0.0), as_node(1.0)


def reciprocal(x: Operand) -> Node:
    x = as_node(x)
    return as_node(1 / x.value) if x.operation == "constant" else _apply("reciprocal", x)


def multiply_add(x: Node, y: Node, z: Node) -> Node:
    """``x y + z``, in one instruction where there is one. It has no derivative."""
    return _apply("multiply_add", x, y, z)


def where(condition: Node, chosen: Operand, otherwise: Operand) -> Node:
    """Choose between two values. Both are evaluated, but a NaN in the other one does no harm."""
    chosen, otherwise = as_node(chosen), as_node(otherwise)
    return chosen if chosen is otherwise else _apply("where", condition, chosen, otherwise)


# At a tie these two choose opposite arguments, so that their slopes add up to those of a + b.
def maximum(a: Operand, b: Operand) -> Node:
    return where(as_node(a) < b, b, a)


def minimum(a: Operand, b: Operand) -> Node:
    return where(as_node(a) < b, a, b)


def clip(x: Node, low: float, high: float) -> Node:
    return where(x < low, low, where(x > high, high, x))


def abs(x: Node) -> Node:
    return where(x < 0, -x, x)


def _function(operation: str) -> Callable[[Node], Node]:
    return lambda x: _apply(operation, x)


exp, expm1, log, log1p = map(_function, ("exp", "expm1", "log", "log1p"))
sqrt, floor = _function("sqrt"), _function("floor")
sinpi = _function("sinpi")
"""sin(πx), for x within [-½, 1]."""
