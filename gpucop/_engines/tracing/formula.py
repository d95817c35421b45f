"""A traced formula: what the primitives `formula_values` and `formula_sums` are given."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from gpucop._engines.tracing.graph import Node, Operand, as_node, symbol

Operations: TypeAlias = Mapping[str, Callable[..., Any]]
"""An engine's way to do each operation, by its name. It is given the node's value first, if any."""


class Formula:
    """Some `outputs` of `terms`, which differ from row to row, and of a member's `parameters`."""

    def __init__(
        self, outputs: Iterable[Operand], terms: Sequence[Node], parameters: Sequence[Node]
    ) -> None:
        self.outputs = tuple(map(as_node, outputs))
        self.terms, self.parameters = tuple(terms), tuple(parameters)
        steps = in_order(self.outputs, (*terms, *parameters))
        varying = dependents(steps, self.terms)
        self.member_steps = [step for step in steps if step not in varying]
        """The operations that hold no term, and so are done once for each member."""
        self.row_steps = [step for step in steps if step in varying]
        loops = [step.value for step in steps if step.operation == "loop"]
        entries = (entry for loop in loops for entry in (*loop.entries, *loop.body.entries))
        self.entries: tuple[Node, ...] = tuple(dict.fromkeys(entries))
        """The table entries that its loops read, with one for each line of a table."""
        numbers = {node: number for number, node in enumerate([*terms, *parameters, *steps])}
        listing = [(s.operation, s.value, [numbers[a] for a in s.arguments]) for s in steps]
        shape = len(terms), len(parameters), [numbers[output] for output in self.outputs]
        self.key = hashlib.sha256(repr((listing, shape)).encode()).hexdigest()
        """A hash of the graph, which is the same in every process.

        Compiled code is cached by it.
        """

    @classmethod
    def trace(
        cls,
        function: Callable[[list[Node], list[Node]], Iterable[Operand]],
        n_terms: int,
        n_parameters: int,
    ) -> "Formula":
        """Record ``function(terms, parameters)``, which returns the outputs."""
        terms = [symbol(f"term {number}") for number in range(n_terms)]
        parameters = [symbol(f"parameter {number}") for number in range(n_parameters)]
        return cls(function(terms, parameters), terms, parameters)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def split(self, n_moving: int | None = None) -> tuple["Formula", "Formula"]:
        """Return the part that holds no parameter, and the rest, whose terms are its outputs.

        A search evaluates the first once, and only the second at each step. If only the first
        `n_moving` parameters will move, the first part holds the others.
        """
        n_moving = len(self.parameters) if n_moving is None else n_moving
        moving = dependents([*self.member_steps, *self.row_steps], self.parameters[:n_moving])
        # A comparison is no number, so it is repeated, and its arguments are handed over.
        later = [s for s in self.row_steps if s in moving or s.operation == "less"]
        is_fixed = {*self.terms, *self.row_steps} - {*later}
        used = [*(argument for step in later for argument in step.arguments), *self.outputs]
        fixed = list(dict.fromkeys(node for node in used if node in is_fixed))
        rest = Formula(self.outputs, fixed, self.parameters)
        needed = {a for step in rest.row_steps for a in step.arguments} | {*self.outputs}
        fixed = [node for node in fixed if node in needed]
        first = Formula(fixed, self.terms, self.parameters[n_moving:])
        return first, Formula(self.outputs, fixed, self.parameters)


def replay(steps: Iterable[Node], known: dict[Node, Any], operations: Operations) -> None:
    """Do these steps in turn, and add their values to those that are `known`."""
    for step in steps:
        constants = [] if step.value is None else [step.value]
        known[step] = operations[step.operation](
            *constants, *(known[node] for node in step.arguments)
        )


def outputs_of(formula: Formula, terms: Sequence[Any], operations: Operations) -> list[Any]:
    """Replay a formula that has no parameters, such as the body of a loop."""
    known = dict(zip(formula.terms, terms, strict=True))
    replay(formula.member_steps + formula.row_steps, known, operations)
    return [known[output] for output in formula.outputs]


def in_order(outputs: Sequence[Node], inputs: Sequence[Node]) -> list[Node]:
    """List every node between the inputs and the outputs once, after all its arguments."""
    steps: list[Node] = []
    seen = set(inputs)

    def visit(node: Node) -> None:
        if node not in seen:
            seen.add(node)
            for argument in node.arguments:
                visit(argument)
            steps.append(node)

    for output in outputs:
        visit(output)
    return steps


def dependents(steps: Iterable[Node], inputs: Iterable[Node]) -> set[Node]:
    """Return the inputs, and those of the steps that depend on any of them."""
    found = set(inputs)
    for step in steps:
        if not found.isdisjoint(step.arguments):
            found.add(step)
    return found
