"""Reading a user's list of edges."""

import reprlib
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucop._core.messages import listing
from gpucop.copulas._base import Copula, check_copula
from gpucop.copulas._vine.structure import Joint, Structure, as_set, check_joints

Labels = tuple[Hashable, ...] | None


class Edge(NamedTuple):
    """`pair` is the copula of `first` and `second`, given the variables in `given`."""

    first: Hashable
    second: Hashable
    given: tuple[Hashable, ...]
    pair: Copula


def edge_name(first: object, second: object, given: Sequence[object], most: int = 8) -> str:
    """Write an edge as the literature does: "a, b | c, d"."""
    return listing([first, second]) + (f" | {listing(given, most)}" if given else "")


def check_pair(name: str, value: object) -> Copula:
    pair = check_copula(name, value)
    if pair.dim != 2:
        raise ValueError(f"{name} must be a copula of 2 variables; {pair!r} has {pair.dim}.")
    if not pair._has_density:
        raise ValueError(
            f"{name} must have a density, and {pair!r} puts mass on a curve. Take a parameter "
            "inside its range."
        )
    return pair


def read_edges(edges: Any, columns: Any) -> tuple[Structure, list[Copula], Labels]:
    """Return the structure, the pairs in the order of its joints, and the variables' labels."""
    if not _is_list(edges):
        raise TypeError(f"edges must be a list of (first, second, given, pair); got {edges!r}.")
    read = [_read_edge(number, edge) for number, edge in enumerate(edges)]
    if not read:
        raise ValueError("edges must have at least one edge, and it is empty.")
    numbers = sorted(range(len(read)), key=lambda number: len(read[number].given))
    named = [*dict.fromkeys(v for edge in read for v in (*edge[:2], *edge.given))]
    labels = _labels_of(named) if columns is None else read_labels("columns", columns)
    dim = len(labels or named)

    def describe(place: int) -> str:
        return f"edges[{numbers[place]}] ({edge_name(*read[numbers[place]][:3])})"

    joints, positions = [], positions_of(labels, dim)
    for place, (first, second, given, _) in enumerate(read[number] for number in numbers):
        variables = [positions.get(variable, -1) for variable in (first, second, *given)]
        if min(variables) < 0:
            raise ValueError(f"{describe(place)} names a variable that is not among the columns.")
        if len({*variables}) < len(variables):
            raise ValueError(f"{describe(place)} names one variable twice.")
        joints.append(Joint(variables[0], variables[1], as_set(variables[2:])))
    check_joints(dim, joints, describe)
    return Structure(dim, joints), [read[number].pair for number in numbers], labels


def positions_of(labels: Labels, dim: int) -> dict[Hashable, int]:
    """Map each label and each position to the position. A whole number means the label first."""
    return {v: at for names in (range(dim), labels or ()) for at, v in enumerate(names)}


def read_labels(name: str, columns: Any) -> tuple[Hashable, ...]:
    labels = tuple(columns) if _is_list(columns) and not isinstance(columns, set) else ()
    if not labels or not all(map(_is_hashable, labels)) or len({*labels}) < len(labels):
        raise ValueError(
            f"{name} must list each variable's label once; got {reprlib.repr(columns)}."
        )
    return labels


def _labels_of(named: list[Any]) -> Labels:
    if not all(isinstance(variable, int | np.integer) for variable in named):
        return tuple(named)
    return None if sorted(named) == [*range(len(named))] else tuple(sorted(named))


def _read_edge(number: int, edge: Any) -> Edge:
    parts = [*edge] if _is_list(edge) else []
    if len(parts) == 4 and _is_list(parts[2]):
        first, second, given = parts[0], parts[1], tuple(parts[2])
        if _is_hashable((first, second, given)):
            return Edge(first, second, given, check_pair(f"The pair of edges[{number}]", parts[3]))
    raise TypeError(
        f"edges[{number}] must be (first, second, given, pair), with a list of variables as given, "
        f"such as (0, 2, [1], Clayton(2)); got {edge!r}."
    )


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and np.iterable(value) and not isinstance(value, str | bytes)


def _is_hashable(value: object) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True
