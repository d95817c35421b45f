"""Estimating whether a GPU would finish a job on host data before the CPU's threads do."""

import os
from pathlib import Path

from gpucop._core.config import option
from gpucop._engines.costs import WORK_SECONDS, Cost
from gpucop._engines.cuda import devices

# What any job spends on the host in launching and waiting. `./run benchmark ceilings` shows it.
_CALL_SECONDS = 0.005
# Importing CuPy, making a context and loading kernels, and compiling them if none is on disk.
_START_SECONDS = 3.0
_COMPILE_SECONDS = 20.0

_forgone_seconds = 0.0
n_jobs_won = 0
"""How many jobs have gone to the GPU, by which the tour tells where a job ran."""


def gpu_wins(job: Cost) -> bool:
    global n_jobs_won
    # Most calls end here, without asking the system for its threads.
    if WORK_SECONDS * job.work < _CALL_SECONDS:
        return False
    threads = option("threads")
    saved = job.cpu_seconds(threads) - job.gpu_seconds(threads) - _CALL_SECONDS
    wins = saved > 0 and (devices.is_started() or _repays_a_start(saved))
    n_jobs_won += wins
    return wins


def _repays_a_start(saved: float) -> bool:
    """Whether to start a GPU for a job on which it would save so many seconds.

    The savings of the jobs that stayed on the CPU count too. So a study of many short jobs gets
    the GPU in the end, and waits for it at most as long as the start takes.
    """
    global _forgone_seconds
    _forgone_seconds += saved
    if _forgone_seconds < _START_SECONDS:
        return False
    return _forgone_seconds >= _START_SECONDS + _COMPILE_SECONDS or _has_compiled_kernels()


def _has_compiled_kernels() -> bool:
    folder = os.environ.get("CUPY_CACHE_DIR") or Path("~/.cupy/kernel_cache").expanduser()
    return any(Path(folder).glob("*.cubin"))
