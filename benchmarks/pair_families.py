"""Choosing among the families of pairs, and an inverse h-function, on one thread."""

import warnings
from collections.abc import Iterator

import numpy as np

import gpucop
from benchmarks.measuring import Row, clock, speedup
from gpucop import copulas

_SHARED = ("gaussian", "clayton", "gumbel", "frank", "joe", "bb1", "bb6", "bb7", "bb8", "tawn")
PEER_NAMES = {name: name for name in _SHARED} | {"t": "student"}
"""The peer's eleven parametric families."""
SOURCES = (
    copulas.StudentT(0.6, 4),
    copulas.Gumbel(2),
    copulas.Clayton(1.5),
    copulas.BB1(0.7, 1.5),
    copulas.Frank(-4),
)


def selection() -> Row:
    import pyvinecopulib as pv

    x = np.concatenate([model.sample(1000, 4, rng=seed) for seed, model in enumerate(SOURCES)])
    families = [getattr(pv.BicopFamily, name) for name in PEER_NAMES.values()]
    controls = pv.FitControlsBicop(family_set=families, selection_criterion="aic")

    def in_a_loop() -> None:
        for sample in x:
            pv.Bicop().select(pv.to_pseudo_obs(sample), controls)

    def ours() -> None:
        with warnings.catch_warnings(action="ignore"):
            gpucop.select_copula(x, PEER_NAMES, rotations=True)

    job = "choosing among 11 families, 20 x 1000 x 2"
    return speedup(job, clock(in_a_loop), clock(ours), "x pyvinecopulib", 50, rounds=3)


def inverse_h_function() -> Row:
    import pyvinecopulib as pv

    model, w = copulas.BB1(0.7, 1.5), np.random.default_rng(0).random((10**5, 2))
    peer = pv.Bicop(pv.BicopFamily.bb1, 0, np.array([[model.theta], [model.delta]]))
    ours, theirs = clock(lambda: model.inverse_rosenblatt(w)), clock(lambda: peer.hinv1(w))
    return speedup("inverse h-function, BB1, 10^5 x 2", theirs, ours, "x pyvinecopulib", 50)


def rows() -> Iterator[Row]:
    yield selection()
    yield inverse_h_function()
