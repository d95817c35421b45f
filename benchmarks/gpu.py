"""The GPU against one CPU thread, with host input, so that the copies count."""

from collections.abc import Iterator

import gpucop
from benchmarks.independence import permutation_clock
from benchmarks.measuring import Clock, Row, speedup
from benchmarks.phi_square import phi_square_clock, replicate_clock
from benchmarks.vectors import tau_clock
from gpucop._engines.cuda import devices


def on_gpu(timed: Clock, precision: str) -> Clock:
    def run() -> float:
        with gpucop.config_context(backend="cupy", precision=precision):
            return timed()

    return run


def jobs() -> dict[str, Clock]:
    return {
        "phi_square, 20,000 x 5": phi_square_clock(20_000, 5),
        "phi_square, 20,000 x 20": phi_square_clock(20_000, 20),
        "a bootstrap replicate, 500 x 5": replicate_clock(500, 5),
        "a permutation, 500 x 5": permutation_clock(gpucop.independence_test, 500, 5),
        "vector_tau, 20,000 x (4 + 4)": tau_clock(),
    }


def rows() -> Iterator[Row]:
    device = devices.examine()
    if device.problem:
        print(f"No GPU rows, because {device.problem}")
        return
    print(device.name)
    for job, timed in jobs().items():
        for precision in ("double", "mixed"):
            ours = on_gpu(timed, precision)
            yield speedup(f"{job}, {precision}", timed, ours, "x one CPU thread", None)
