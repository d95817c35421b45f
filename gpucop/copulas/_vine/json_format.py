"""pyvinecopulib's JSON format, in both directions. docs/vines.md describes it.

Its `order` is the reverse of the order of sampling. Edge e of tree t joins ``order[e]`` to the
variable at the place ``data[t][e]`` of `order`, given those at the same entry of the earlier trees.
The file counts variables and places from 1, and trees and edges from 0.
"""

import json
import math
import reprlib
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from gpucop._core.limits import check_memory_fits
from gpucop._core.messages import counted, listing, warn
from gpucop.copulas._archimedean import Clayton, Frank, Gumbel
from gpucop.copulas._base import Copula
from gpucop.copulas._bivariate.bb1 import BB1
from gpucop.copulas._bivariate.bb6 import BB6
from gpucop.copulas._bivariate.bb7 import BB7
from gpucop.copulas._bivariate.bb8 import BB8
from gpucop.copulas._bivariate.galambos import Galambos
from gpucop.copulas._bivariate.husler_reiss import HuslerReiss
from gpucop.copulas._bivariate.joe import Joe
from gpucop.copulas._bivariate.plackett import Plackett
from gpucop.copulas._bivariate.tawn import Tawn
from gpucop.copulas._elementary import Independence
from gpucop.copulas._elliptical import Gaussian, StudentT
from gpucop.copulas._elliptical.pair import GAUSSIAN, STUDENT
from gpucop.copulas._pairs.record import PairFamily
from gpucop.copulas._rotated import Rotated
from gpucop.copulas._survival import Survival
from gpucop.copulas._vine.edges import Labels, check_pair, edge_name, read_labels
from gpucop.copulas._vine.structure import (
    Chain,
    Joint,
    Structure,
    check_joints,
    check_vine_fits,
    members_of,
)

# The least memory that Python's objects take for each character of such a file.
_BYTES_FOR_A_CHARACTER = 8
_DEEPEST_LABEL = 20


class _Family(NamedTuple):
    model: Callable[..., Copula]
    record: PairFamily | None
    bounds: list[tuple[float, float]] | None
    """The parameters' bounds in pyvinecopulib 1.0.1, or None if it lacks the family."""
    is_symmetric: bool = False
    """Whether a quarter turn only negates the first parameter. It then takes no rotation."""


_FAMILIES = {
    "Independence": _Family(Independence, None, [], True),
    "Gaussian": _Family(Gaussian, GAUSSIAN, [(-1, 1)], True),
    "Student": _Family(StudentT, STUDENT, [(-1, 1), (2, 50)], True),
    "Clayton": _Family(Clayton, Clayton._record.pair, [(1e-10, 28)]),
    "Gumbel": _Family(Gumbel, Gumbel._record.pair, [(1, 50)]),
    "Frank": _Family(Frank, Frank._record.pair, [(-35, 35)], True),
    "Joe": _Family(Joe, Joe._record, [(1, 30)]),
    "BB1": _Family(BB1, BB1._record, [(0, 7), (1, 7)]),
    "BB6": _Family(BB6, BB6._record, [(1, 6), (1, 8)]),
    "BB7": _Family(BB7, BB7._record, [(1, 6), (0.01, 25)]),
    "BB8": _Family(BB8, BB8._record, [(1, 8), (1e-4, 1)]),
    "Tawn": _Family(Tawn, Tawn._record, [(0, 1), (0, 1), (1, 60)]),
    "Galambos": _Family(Galambos, Galambos._record, None),
    "HuslerReiss": _Family(HuslerReiss, HuslerReiss._record, None),
    "Plackett": _Family(Plackett, Plackett._record, None),
}
_NAMES = {family.record: name for name, family in _FAMILIES.items()}


def write(
    structure: Structure, pairs: Sequence[Copula], chains: Sequence[Chain], labels: Labels
) -> str:
    """Write a vine as JSON text. The `chains` are in an order of sampling."""
    order, names = [chain.variable for chain in reversed(chains)], labels or range(structure.dim)
    places = {variable: place for place, variable in enumerate(order, 1)}
    data: list[list[int]] = [[] for _ in range(structure.n_trees)]
    trees: dict[str, dict[str, Any]] = {f"tree{tree}": {} for tree in range(structure.n_trees)}
    refused = []

    def describe(joint: Joint) -> str:
        given = [names[variable] for variable in members_of(joint.given)]
        return f"({edge_name(names[joint.first], names[joint.second], given)})"

    for number, (variable, edges) in enumerate(reversed(chains)):
        for tree, (joint, pair) in enumerate((structure.joints[at], pairs[at]) for at in edges):
            is_first = joint.first == variable
            if (entry := _entry_of(pair if is_first else pair._marginal((1, 0)))) is None:
                raise ValueError(
                    f"The edge {describe(joint)} has the copula {pair!r}, for which the JSON "
                    "format has no family. Store this vine with pickle instead."
                )
            data[tree].append(places[joint.second if is_first else joint.first])
            trees[f"tree{tree}"][f"pc{number}"] = entry
            if not _suits_the_peer(entry):
                refused.append(f"{describe(joint)} with {pair!r}")
    if refused:
        warn(
            f"pyvinecopulib will refuse this text, since it lacks the family of "
            f"{counted(len(refused), 'edge')} or bounds the parameters more tightly: "
            f"{listing(refused)}. Vine.from_json reads it as it is."
        )
    array = {"d": structure.dim, "t": structure.n_trees, "data": data}
    content = {
        "structure": {"order": [variable + 1 for variable in order], "array": array},
        "pair copulas": trees,
        "var_types": ["c"] * structure.dim,
    }
    return json.dumps(content | ({"labels": _stored(labels)} if labels else {}), allow_nan=False)


def _entry_of(pair: Copula) -> dict[str, Any] | None:
    if pair._recorded is None or pair._recorded.record not in _NAMES:
        return None
    record, (*values,), degrees = pair._recorded
    if record is STUDENT:
        values[1] = 1 / values[1]
    if _FAMILIES[_NAMES[record]].is_symmetric:
        values[:1], degrees = [-value if degrees % 180 else value for value in values[:1]], 0
    parameters = {"data": values or None, "shape": [len(values), min(len(values), 1)]}
    return {"fam": _NAMES[record], "rot": degrees, "par": parameters, "vt": ["c", "c"]}


def _suits_the_peer(entry: dict[str, Any]) -> bool:
    if (bounds := _FAMILIES[entry["fam"]].bounds) is None:
        return False
    values = zip(entry["par"]["data"] or (), bounds, strict=True)
    return all(low <= value <= high for value, (low, high) in values)


def _stored(label: object) -> Any:
    """Turn a label into JSON: text, a number or a list.

    Any other, such as a date, becomes its text.
    """
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if isinstance(label, tuple):
        return [*map(_stored, label)]
    is_plain = isinstance(label, int | None) or (isinstance(label, float) and math.isfinite(label))
    return label if is_plain else str(label)


def _restored(label: Any, depth: int = _DEEPEST_LABEL) -> Hashable:
    """Turn stored lists back into tuples.

    One nested too deeply stays a list, and is then refused.
    """
    if isinstance(label, list) and depth:
        return tuple(_restored(part, depth - 1) for part in label)
    return cast(Hashable, label)


class _Part(NamedTuple):
    """A value of the file, with the keys that lead to it."""

    value: Any
    path: str

    def fault(self, expected: str) -> ValueError:
        found = reprlib.repr(self.value)
        return ValueError(f"In the vine's JSON, {self.path} must be {expected}; got {found}.")

    def at(self, key: str) -> "_Part":
        if not isinstance(self.value, dict) or key not in self.value:
            raise self.fault(f"an object with the key {key!r}")
        return _Part(self.value[key], f"{self.path}[{key!r}]")

    def numbered(self, prefix: str, count: int) -> list["_Part"]:
        parts = [self.at(f"{prefix}{number}") for number in range(count)]
        if len(self.value) > count:
            raise self.fault(f"an object with {counted(count, 'key')}, as the structure says")
        return parts

    def entries(self, count: int) -> list["_Part"]:
        if (
            not isinstance(values := [] if self.value is None else self.value, list)
            or len(values) != count
        ):
            raise self.fault(f"a list of {counted(count, 'value')}")
        return [_Part(value, f"{self.path}[{place}]") for place, value in enumerate(values)]

    def integer(self, low: int, high: float) -> int:
        if type(self.value) is not int or not low <= self.value <= high:
            raise self.fault(f"a whole number from {low:,} to {high:,}")
        return self.value

    def number(self) -> float:
        if type(self.value) not in (int, float) or not abs(self.value) < 1e300:
            raise self.fault("a finite number")
        return float(self.value)


def read(text: Any) -> tuple[Structure, list[Copula], Labels]:
    if not isinstance(text, str | bytes | bytearray):
        raise TypeError(
            "text must be the content of a JSON file, such as Path(name).read_text() gives; got "
            f"{reprlib.repr(text)}."
        )
    check_memory_fits(_BYTES_FOR_A_CHARACTER * len(text), "The text is too long to be read.")
    try:
        content = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"text is not the JSON of a vine ({error}). It must be a whole file's content, and it "
            f"begins with {text[:30]!r}."
        ) from None
    return _read_vine(_Part(content, "text"))


def _read_vine(root: _Part) -> tuple[Structure, list[Copula], Labels]:
    array, listed = (root.at("structure").at(key) for key in ("array", "order"))
    dim = array.at("d").integer(2, 2**31)
    n_trees = array.at("t").integer(0, dim - 1)
    order = [entry.integer(1, dim) - 1 for entry in listed.entries(dim)]
    if len({*order}) < dim:
        raise listed.fault(f"a list that has each of 1 to {dim} once")
    check_vine_fits(dim, max(n_trees, 1), "Truncate it in the program that wrote it.")
    rows = array.at("data").entries(n_trees)
    if not n_trees:
        path = [Joint(order[place], order[place + 1], 0) for place in range(dim - 1)]
        return Structure(dim, path), [Independence()] * (dim - 1), _read_labels(root, dim)
    pairs: list[Copula] = []
    joints, paths, given = [], [], [0] * dim
    for row, tree in zip(rows, root.at("pair copulas").numbered("tree", n_trees), strict=True):
        count = dim - 1 - given[0].bit_count()
        pairs += map(_read_pair, tree.numbered("pc", count))
        for place, entry in enumerate(row.entries(count)):
            partner = order[entry.integer(place + 2, dim) - 1]
            if given[place] >> partner & 1:
                raise entry.fault("a place that no earlier tree has at this entry")
            joints.append(Joint(order[place], partner, given[place]))
            paths.append(entry.path)
            given[place] |= 1 << partner
    check_joints(dim, joints, lambda place: f"In the vine's JSON, the edge at {paths[place]}")
    return Structure(dim, joints), pairs, _read_labels(root, dim)


def _read_labels(root: _Part, dim: int) -> Labels:
    if "labels" not in root.value:
        return None
    labels = [_restored(entry.value) for entry in root.at("labels").entries(dim)]
    return read_labels(f"In the vine's JSON, {root.at('labels').path}", labels)


def _read_pair(entry: _Part) -> Copula:
    name, rotation = entry.at("fam"), entry.at("rot")
    if not isinstance(name.value, str) or name.value not in _FAMILIES:
        raise name.fault(f"one of the parametric families {', '.join(_FAMILIES)}")
    if (degrees := rotation.integer(0, 270)) % 90:
        raise rotation.fault("0, 90, 180 or 270")
    family, data = _FAMILIES[name.value], entry.at("par").at("data")
    count = len(family.record.parameters) if family.record else 0
    values = [value.number() for value in data.entries(count)]
    try:
        pair = check_pair("The pair", family.model(*values))
    except ValueError as error:
        raise ValueError(
            f"In the vine's JSON, {data.path} is no {name.value} copula. {error}"
        ) from None
    return Rotated(pair, degrees) if degrees % 180 else Survival(pair) if degrees else pair
