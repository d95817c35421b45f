"""The registry of the families that can be fitted, by the names that users give."""

import functools
from collections.abc import Callable

from gpucop._fitting.archimedean import archimedean_family
from gpucop._fitting.elliptical.family import EllipticalFamily
from gpucop._fitting.family import Family
from gpucop.copulas import Clayton, Frank, Gumbel
from gpucop.copulas._elliptical.pair import GAUSSIAN, STUDENT

MakeFamily = Callable[[int, int], Family]
"""From the numbers of rows and of columns."""


def _survival(make: MakeFamily, n: int, d: int) -> Family:
    family = make(n, d)
    family.is_reversed = True
    return family


FAMILIES: dict[str, MakeFamily] = {
    "gaussian": functools.partial(EllipticalFamily, GAUSSIAN),
    "t": functools.partial(EllipticalFamily, STUDENT),
    "clayton": functools.partial(archimedean_family, Clayton),
    "gumbel": functools.partial(archimedean_family, Gumbel),
    "frank": functools.partial(archimedean_family, Frank),
}
FAMILIES |= {
    f"survival_{name}": functools.partial(_survival, FAMILIES[name])
    for name in ("clayton", "gumbel")
}
