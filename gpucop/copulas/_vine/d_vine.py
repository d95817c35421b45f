"""D-vines with one bivariate copula at every edge."""

import functools
from collections.abc import Sequence
from typing import Any

from gpucop._core.arguments import check_integer
from gpucop.copulas._base import Copula
from gpucop.copulas._vine.edges import check_pair
from gpucop.copulas._vine.model import Vine
from gpucop.copulas._vine.structure import Joint, Structure, check_vine_fits


class DVine(Vine):
    """The D-vine in which any two variables, given those between them, have the copula `pair`.

    Parameters
    ----------
    pair : a bivariate copula
        The earlier variable is its first. It must have a density, which rules out `Comonotone` and
        a correlation of 1 or -1.
    dim : int
        Above 2, `cdf` and `sf` are by quasi-Monte Carlo.

    References
    ----------
    - Bedford and Cooke (2002). Vines: a new graphical model for dependent random variables. Annals
      of Statistics 30, 1031–1068.

    Examples
    --------
    >>> from gpucop import copulas
    >>> copulas.DVine(copulas.Clayton(0.5), 8).sample(100, rng=0).shape
    (100, 8)
    """

    def __init__(self, pair: Copula, dim: int) -> None:
        self._pair, self._dim = check_pair("pair", pair), check_integer("dim", dim, 2)

    @property
    def pair(self) -> Copula:
        return self._pair

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return self._pair, self._dim

    def __repr__(self) -> str:
        return f"DVine({self.pair!r}, {self.dim})"

    # The earliest pickles hold only the pair and the dimension, so the rest is made on first use.

    @functools.cached_property
    def _structure(self) -> Structure:  # type: ignore[override]
        check_vine_fits(self.dim, self.dim - 1, "Lower dim.")
        joints = [
            Joint(first, first + tree + 1, (2**tree - 1) << first + 1)
            for tree in range(self.dim - 1)
            for first in range(self.dim - tree - 1)
        ]
        return Structure(self.dim, joints)

    @functools.cached_property
    def _pairs(self) -> Sequence[Copula]:  # type: ignore[override]
        return [self._pair] * len(self._structure.joints)
