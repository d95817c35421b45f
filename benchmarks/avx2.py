"""The CPU kernels compiled for AVX2 alone, against those for this processor."""

import functools
from collections.abc import Iterator

from benchmarks.measuring import Row, in_new_process, ratio

CALLS = {
    "phi_square, 10,000 x 6": "gpucop.phi_square(x)",
    "independence_test, 500 x 5": "gpucop.independence_test(x[:500, :5], n_resamples=99)",
    "vector_tau, 10,000 x (3 + 3)": "gpucop.vector_tau(x[:, :3], x[:, 3:])",
}


def rows() -> Iterator[Row]:
    for job, call in CALLS.items():
        code = (
            "import gpucop, numpy, timeit; x = numpy.random.default_rng(0).random((10_000, 6))\n"
            f"print(min(timeit.repeat(lambda: {call}, number=1, repeat=6)))"
        )
        native = functools.partial(in_new_process, code)
        narrow = functools.partial(native, NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="")
        value, detail = ratio(narrow, native, rounds=3)
        yield Row(job, value, "x the time", detail=detail)
