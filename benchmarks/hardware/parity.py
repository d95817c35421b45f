"""The sections that compare the GPU's answers with the CPU's."""

import functools
import importlib.util
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import stats

import gpucop
from benchmarks.hardware.rows import OK, SKIPPED, WRONG, Row, attempt, difference, verdict_on
from gpucop import copulas
from gpucop._engines.cuda import catalog
from harness.catalog import FUNCTIONS

Call = Callable[[Any], object]

PARTS = 3
"""The functions are shared among so many processes, which compile their kernels side by side."""
# One function for each family of kernels.
_SAMPLE_OF_FUNCTIONS = (
    *("pseudo_observations", "phi_square", "bootstrap", "vector_tau"),
    *("independence_test", "weighted_independence_test", "pairwise, kendall"),
)


def kernels(quick: bool) -> Iterator[Row]:
    import cupy

    from gpucop._engines.cuda.known_answers import check

    def row(kernel: catalog.Kernel) -> Row:
        error, is_right = check(kernel, cupy.cuda.Device().id)
        return Row(kernel.label, OK if is_right else WRONG, (f"{error:.1e}",))

    for kernel in catalog.ALL:
        yield attempt(kernel.label, functools.partial(row, kernel))


def functions(ties: bool, part: int, quick: bool) -> Iterator[Row]:
    import cupy

    calls = {name: function.call for name, function in FUNCTIONS.items()}
    calls["change_points"] = lambda x: gpucop.change_points(x[0], min_size=20, rng=0)
    calls["fit_vine"] = lambda x: gpucop.fit_vine(x[0], ["clayton"], time_series=False)
    x = _data(40 if quick else 150, ties)
    for name, call in [*calls.items()][part::PARTS]:
        yield _compared(name, call, x, cupy.asarray)


def models(quick: bool) -> Iterator[Row]:
    n = 50 if quick else 5000
    clayton = copulas.Clayton(2)
    for model in (
        *(copulas.Independence(3), copulas.Comonotone(2), copulas.FGM(0.5, 3), clayton),
        *(copulas.Gaussian(0.5, 3), copulas.StudentT(0.5, 4, 3)),
        *(copulas.Gumbel(2, 3), copulas.Frank(5, 3), copulas.Survival(clayton)),
        *(copulas.Mixture([clayton, copulas.Frank(-3)], [0.4, 0.6]), copulas.DVine(clayton, 3)),
        *(
            copulas.Joe(2),
            copulas.BB1(1, 2),
            copulas.BB6(2, 2),
            copulas.BB7(2, 1),
            copulas.BB8(3, 0.8),
        ),
        *(
            copulas.Tawn(0.4, 0.9, 3),
            copulas.Galambos(1),
            copulas.HuslerReiss(2),
            copulas.Plackett(5),
        ),
        copulas.Rotated(clayton, 90),
        copulas.Vine([(1, 0, [], clayton), (2, 0, [], clayton), (1, 2, [0], copulas.Frank(-3))]),
    ):
        yield _compared(f"sample of {model!r}", functools.partial(model.sample, n, 2), 0)
    yield _compared("ar1", functools.partial(copulas.ar1, clayton, 0.5, n, 2), 0)
    yield _compared("tent_map", functools.partial(copulas.tent_map, n, 2), 0)
    yield _compared("population_phi_square", _population, clayton)
    yield _compared("simulate, with margins and a condition", _scenarios, n)
    yield _compared("study, sampled on the device", _study, 0)


def _population(model: copulas.Copula) -> object:
    return gpucop.population_phi_square(model, n_points=2**10, rng=0)


def _scenarios(n: int) -> np.ndarray:
    joint = gpucop.JointDistribution(
        copulas.Gaussian(0.5, 3), [stats.t(4), stats.poisson(2), [1, 5]]
    )
    return gpucop.simulate(joint, [1, 2, 3], n, given={0: (0, None), 1: 2}, rng=0).values


def _study(seed: int) -> np.ndarray:
    def experiment(size: int, rng: np.random.Generator) -> dict[str, Any]:
        device = "cuda" if gpucop.get_config()["backend"] == "cupy" else None
        return {"phi": gpucop.phi_square(copulas.Clayton(2).sample(30, size, rng, device))}

    return gpucop.study(experiment, {}, n_repetitions=8, chunk_size=4, rng=seed).values("phi")


def streams(quick: bool) -> Iterator[Row]:
    """Two threads make one call at once, each on its own stream, and one of those is held up."""
    import cupy

    start = threading.Barrier(2, timeout=120)

    def on_own_stream(call: Call, x: np.ndarray, is_held_up: bool) -> object:
        with cupy.cuda.Stream(non_blocking=True) as stream, gpucop.config_context(backend="cupy"):
            on_device, ballast = cupy.asarray(x), cupy.ones(2**10 if quick else 2**25)
            start.wait()
            for _ in range(100 * is_held_up):
                cupy.sqrt(ballast, out=ballast)
            result = call(on_device)
            stream.synchronize()
            return result

    def row(name: str, x: np.ndarray) -> Row:
        call = FUNCTIONS[name].call
        with ThreadPoolExecutor(2) as pool:
            found = list(pool.map(on_own_stream, [call] * 2, x, [True, False]))
        error = max(map(difference, found, [_on_cpu(call, one) for one in x]))
        return Row(name, verdict_on(error), (f"{error:.1e}",))

    # Each call has a number of rows of its own, so that nothing that it needs is left from another.
    for n, name in enumerate(_SAMPLE_OF_FUNCTIONS, start=41 if quick else 201):
        yield attempt(name, functools.partial(row, name, _data(n, ties=False)))


def other_library(library: str, quick: bool) -> Iterator[Row]:
    if importlib.util.find_spec(library) is None:
        yield Row(library, SKIPPED, ("It is not installed.",))
    elif (place := {"torch": _torch_placer, "jax": _jax_placer}[library]()) is None:
        yield Row(library, SKIPPED, ("It is installed, but sees no GPU.",))
    else:
        # Whole numbers are exact in float32, which both libraries use by default.
        x = np.floor(1000 * _data(40 if quick else 150, ties=False))
        for name in _SAMPLE_OF_FUNCTIONS:
            yield _compared(f"{library}: {name}", FUNCTIONS[name].call, x, place)


def _torch_placer() -> Call | None:
    import torch

    options = {"dtype": torch.float32, "device": "cuda", "requires_grad": True}
    return functools.partial(torch.tensor, **options) if torch.cuda.is_available() else None


def _jax_placer() -> Call | None:
    import jax

    return jax.numpy.asarray if jax.default_backend() == "gpu" else None


def _data(n: int, ties: bool) -> np.ndarray:
    """A batch of two data sets of three columns. With ties, they have from 4 to 100 levels."""
    with gpucop.config_context(backend="numpy", engine="portable"):
        u = copulas.StudentT(0.4, 5, dim=3).sample(n, 2, rng=0)
    return np.floor(u * [4, 10, 100]) if ties else u


def _on_cpu(call: Call, x: Any) -> object:
    """The portable engine defines every result, and has nothing to compile."""
    with gpucop.config_context(backend="numpy", engine="portable"):
        return call(x)


def _compared(name: str, call: Call, x: Any, place: Call = lambda x: x) -> Row:
    def row() -> Row:
        with gpucop.config_context(backend="cupy"):
            found = call(place(x))
        error = difference(found, _on_cpu(call, x))
        return Row(name, verdict_on(error), (f"{error:.1e}",))

    return attempt(name, row)
