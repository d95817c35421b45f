"""Timing two things against each other on a machine whose speed drifts."""

import os
import platform
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.stats import qmc

Clock = Callable[[], float]
"""Does a job once, and returns the seconds that count."""

_rng = np.random.default_rng(0)


@dataclass(frozen=True)
class Row:
    job: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    def __str__(self) -> str:
        target = ""
        if self.at_least is not None:
            target = f">= {self.at_least:g} {'met' if self.value >= self.at_least else 'SHORT'}"
        elif self.at_most is not None:
            target = f"<= {self.at_most:g} {'met' if self.value <= self.at_most else 'SHORT'}"
        return f"{self.job:<52}{self.value:8.3g} {self.unit:<23}{target:<14}{self.detail}"


def cpu_name() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    name = re.search(r"model name\s*: (.*)", text)
    vectors = next((kind for kind in ("avx512f", "avx2", "asimd") if kind in text), "unknown")
    return f"{name[1] if name else platform.processor() or platform.machine()}, vectors: {vectors}"


def uniform(*shape: int) -> np.ndarray:
    return _rng.random(shape)


def clock(job: Callable[[], object], per: int = 1) -> Clock:
    def timed() -> float:
        start = time.perf_counter()
        job()
        return (time.perf_counter() - start) / per

    return timed


def yardstick(n: int, d: int) -> Clock:
    """S: SciPy's compiled Φ² double sum. It gets fresh data, since it speeds up on repeats."""

    def timed() -> float:
        samples = [uniform(n, d) for _ in range(max(1, 10**8 // (n * n * d)))]
        start = time.perf_counter()
        for u in samples:
            qmc.discrepancy(u, method="L2-star", workers=1)
        return (time.perf_counter() - start) / len(samples)

    return timed


def ratio(slow: Clock, fast: Clock, rounds: int = 5) -> tuple[float, str]:
    """The ratio of median times, taken in turns after a warm-up, and those times as text."""
    fast()
    slow_times, fast_times = [], []
    for _ in range(rounds):
        fast_times.append(fast())
        slow_times.append(slow())
        fast_times.append(fast())
    slow_time, fast_time = statistics.median(slow_times), statistics.median(fast_times)
    return slow_time / fast_time, f"{slow_time:.3g} s / {fast_time:.3g} s"


def speedup(
    job: str, peer: Clock, ours: Clock, unit: str, target: float | None, rounds: int = 5
) -> Row:
    value, detail = ratio(peer, ours, rounds)
    return Row(job, value, unit, at_least=target, detail=detail)


def in_new_process(code: str, **environment: str) -> float:
    """The number that `code` prints."""
    settings = os.environ | {"GPUCOP_BACKEND": "numpy", "GPUCOP_THREADS": "1"} | environment
    return float(subprocess.check_output([sys.executable, "-c", code], env=settings))


def peak_memory(job: str, call: str, n: int, d: int) -> Row:
    """The peak of a whole process, in which `call` runs on uniform data `x`."""
    kibibytes = in_new_process(
        f"import numpy, gpucop; x = numpy.random.default_rng(0).random(({n}, {d})); {call}\n"
        "print(next(l for l in open('/proc/self/status') if l.startswith('VmHWM')).split()[1])"
    )
    return Row(f"peak memory, {job}", kibibytes / 1024, "MiB", at_most=1024)
