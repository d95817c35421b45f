"""The registry of the families that can be fitted, by the names that users give."""

import functools
import itertools
from collections.abc import Callable, Iterable

from gpucop import copulas
from gpucop._fitting.archimedean import archimedean_family
from gpucop._fitting.elliptical.family import EllipticalFamily
from gpucop._fitting.family import Family
from gpucop._fitting.independence import IndependenceFamily
from gpucop._fitting.pair import PairFitting
from gpucop.copulas._bivariate.base import Bivariate
from gpucop.copulas._elliptical.pair import GAUSSIAN, STUDENT
from gpucop.copulas._pairs.record import PairFamily, Recorded

MakeFamily = Callable[[int, int], Family]
"""Makes a family from the numbers of rows and of columns."""


def _of_pairs(kind: type[Bivariate]) -> MakeFamily:
    make: Callable[..., Bivariate] = kind
    return functools.partial(PairFitting, kind._record, model=lambda values: make(*values))


# A rotation of one of these is the same family again.
_SYMMETRIC: dict[str, MakeFamily] = {
    "gaussian": functools.partial(EllipticalFamily, GAUSSIAN),
    "t": functools.partial(EllipticalFamily, STUDENT),
    "frank": functools.partial(archimedean_family, copulas.Frank),
    "plackett": _of_pairs(copulas.Plackett),
    "independence": IndependenceFamily,
}
# These have only positive dependence until they are rotated.
_ONE_SIDED: dict[str, MakeFamily] = {
    "clayton": functools.partial(archimedean_family, copulas.Clayton),
    "gumbel": functools.partial(archimedean_family, copulas.Gumbel),
    "joe": _of_pairs(copulas.Joe),
    "galambos": _of_pairs(copulas.Galambos),
    "husler_reiss": _of_pairs(copulas.HuslerReiss),
    "bb1": _of_pairs(copulas.BB1),
    "bb6": _of_pairs(copulas.BB6),
    "bb7": _of_pairs(copulas.BB7),
    "bb8": _of_pairs(copulas.BB8),
    "tawn": _of_pairs(copulas.Tawn),
}
_NAMES_OF_ROTATIONS = {0: "{}", 90: "{}_90", 180: "survival_{}", 270: "{}_270"}


def rotated_name(name: str, degrees: int) -> str:
    return _NAMES_OF_ROTATIONS[degrees].format(name) if name in _ONE_SIDED else name


def _rotated(make: MakeFamily, degrees: int, n: int, d: int) -> Family:
    family = make(n, d)
    family.degrees = degrees
    return family


FAMILIES: dict[str, MakeFamily] = _SYMMETRIC | {
    rotated_name(name, degrees): functools.partial(_rotated, make, degrees)
    for name, make in _ONE_SIDED.items()
    for degrees in _NAMES_OF_ROTATIONS
}
UPRIGHT = (*_SYMMETRIC, *_ONE_SIDED)
"""The names of the families without their rotations."""


def rotations_of(name: str) -> list[str]:
    """List all four rotations of a family, given any of them. A symmetric family has none."""
    groups = ([rotated_name(name, angle) for angle in _NAMES_OF_ROTATIONS] for name in _ONE_SIDED)
    return next((group for group in groups if name in group), [])


def upright_name(name: str) -> str:
    return next(iter(rotations_of(name)), name)


def name_of(recorded: Recorded | None) -> str:
    """Name the family that a model of a pair belongs to, or return "" if none can be fitted."""
    name = _names_of_records().get(recorded.record, "") if recorded else ""
    return rotated_name(name, recorded.degrees) if recorded else name


@functools.cache
def _names_of_records() -> dict[PairFamily | None, str]:
    return {FAMILIES[name](1, 2).record: name for name in UPRIGHT}


def check_family(argument: str, name: object) -> str:
    if isinstance(name, str) and name in FAMILIES:
        return name
    raise ValueError(
        f"{argument} must be one of {quoted(_SYMMETRIC)}, {quoted(_ONE_SIDED)}; got {name!r}. "
        f"From {next(iter(_ONE_SIDED))!r} on, these also have rotations, such as "
        f"{quoted(rotations_of(next(iter(_ONE_SIDED)))[1:])}."
    )


def family_for(name: str, n: int, d: int, method: str) -> Family:
    """Make a family, or say why it cannot be fitted to d columns by this method."""
    family = FAMILIES[name](n, d)
    if not family.exists:
        others = quoted(name for name, make in FAMILIES.items() if make(n, d).exists)
        raise ValueError(
            f"The {name} family is for two columns; x has {d}. Pass a pair of columns, or take "
            f"one of the families for more: {others}."
        )
    if method == "kendall" and not family.takes_kendall:
        raise ValueError(
            f"Kendall's τ does not decide the parameters of the {name} family, since it has "
            f"{family.n_parameters} of them. Use 'likelihood' in place of 'kendall'."
        )
    return family


def candidates(
    names: list[str] | None, adds_rotations: bool, n: int, d: int, method: str
) -> dict[str, Family]:
    """Make the families of a selection: those that are named, or all, and then their rotations."""

    def is_possible(family: Family) -> bool:
        return family.exists and (method != "kendall" or family.takes_kendall)

    if names is None:
        names = [name for name in UPRIGHT if is_possible(FAMILIES[name](n, d))]
        adds_rotations = True
    chosen = {name: family_for(name, n, d, method) for name in names}
    for name in itertools.chain(*map(rotations_of, names)) if adds_rotations else ():
        if name not in chosen and is_possible(family := FAMILIES[name](n, d)):
            chosen[name], family.is_optional = family, True
    return chosen


def quoted(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))
