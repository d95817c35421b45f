"""What a new process pays: the import, and the first call."""

import statistics
import tempfile
from collections.abc import Iterator

from benchmarks.measuring import Row, in_new_process, speedup

FIRST_CALLS = {
    "phi_square": "gpucop.phi_square(x)",
    "bootstrap": "gpucop.bootstrap(gpucop.phi_square, x, n_resamples=9)",
    "independence_test": "gpucop.independence_test(x, n_resamples=9)",
    "vector_rho": "gpucop.vector_rho(x[:, :2], x[:, 2:])",
    "fit_t_copula": "gpucop.fit_t_copula(x)",
    "fit_copula": "gpucop.fit_copula(x[:, :2], 'frank').standard_error",
    "goodness_of_fit_test": "gpucop.goodness_of_fit_test(x, 't', n_resamples=9)",
}


def seconds(code: str, setup: str = "pass", **environment: str) -> float:
    timed = f"start = time.perf_counter(); {code}; print(time.perf_counter() - start)"
    return in_new_process(f"import time; {setup}; {timed}", **environment)


def rows() -> Iterator[Row]:
    theirs, ours = (lambda: seconds("import scipy.stats")), (lambda: seconds("import gpucop"))
    yield speedup("import gpucop", theirs, ours, "x import scipy.stats", 1, rounds=3)
    setup = "import numpy, gpucop; x = numpy.random.default_rng(0).random((100, 4))"
    for name, call in FIRST_CALLS.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, *warm = (seconds(call, setup, NUMBA_CACHE_DIR=cache) for _ in range(6))
        yield Row(f"first call of {name}, compiling", cold, "s", at_most=10)
        yield Row(f"first call of {name}, cached", statistics.median(warm), "s", at_most=1)
