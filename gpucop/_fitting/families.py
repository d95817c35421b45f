"""The families by name, and the ranks to which each is fitted."""

import functools
from collections.abc import Callable

import numpy as np

from gpucop._core.arrays import Array, HostArray
from gpucop._engines import Engine, Ranks
from gpucop._fitting.archimedean import archimedean_family
from gpucop._fitting.elliptical import EllipticalFamily
from gpucop._fitting.family import Family
from gpucop._tcopula.fitted import to_df
from gpucop.copulas import Clayton, Copula, Frank, Gumbel, Survival

_clayton = functools.partial(archimedean_family, Clayton)
_gumbel = functools.partial(archimedean_family, Gumbel)

FAMILIES: dict[str, Callable[[int, int], Family]] = {
    "gaussian": functools.partial(EllipticalFamily, False),
    "t": functools.partial(EllipticalFamily, True),
    "clayton": _clayton,
    "gumbel": _gumbel,
    "frank": functools.partial(archimedean_family, Frank),
    "survival_clayton": _clayton,
    "survival_gumbel": _gumbel,
}
"""Each makes its `Family` for n rows and d columns."""


def is_survival(name: str) -> bool:
    return name.startswith("survival_")


def ranks_for(name: str, engine: Engine, keys: Array) -> Ranks:
    """A survival family is fitted to -x. Its ranks are negated, since integers could overflow."""
    ranks = engine.rank(keys)
    return engine.rank(-ranks.below.mT) if is_survival(name) else ranks


def swap_df_and_eta(name: str, parameters: HostArray) -> HostArray:
    """Go from a `Family`'s parameters to a result's, or back."""
    if name != "t":
        return parameters
    return np.concatenate([parameters[..., :-1], to_df(parameters[..., -1:])], axis=-1)


def model_of(name: str, parameters: HostArray, d: int) -> Copula:
    """From one member of a result's `parameters`."""
    if np.isnan(parameters).any():
        raise ValueError("This fit is undefined, so it has no copula.")
    # A model does not depend on the number of rows.
    model = FAMILIES[name](d, d).model(swap_df_and_eta(name, parameters))
    return Survival(model) if is_survival(name) else model
