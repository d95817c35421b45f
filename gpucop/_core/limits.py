"""Refusing, before any work, a job that is too large."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

from gpucop._core.config import option

# A smaller job is not worth a look at the machine.
_SURELY_FITS = 2**26
_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUP_ROOT = Path("/sys/fs/cgroup")


class TooLargeError(ValueError, MemoryError):
    """A job that the checks let through has run out of memory. It is caught as either error."""


def ran_out_of_memory(error: MemoryError) -> TooLargeError:
    """Make the error for a job that passed the checks, and still ran out of memory."""
    return TooLargeError(
        f"This needs more memory than the process can have on this machine or in its container "
        f"({error}). Pass fewer rows, columns or resamples, or lower the options memory or threads."
    )


def check_rows_fit(n: int, d: int, entry_bytes: int) -> None:
    """Refuse a data set whose arrays, which cannot be cut into chunks, are too large."""
    remedy = f"All {n:,} rows of {d:,} columns are worked on at once. Pass fewer rows or columns."
    check_memory_fits(entry_bytes * n * d, remedy)


def check_table_fits(n_values: int, remedy: str, n_working_values: float = 0) -> None:
    """Refuse a result of so many float64 values that it passes its limit, or cannot be held.

    `n_working_values` counts those that are needed beside it for a while, such as a sorted copy.
    """
    size, limit = 8 * n_values, option("result_limit")
    if size > limit:
        raise ValueError(
            f"The result would take {_in_units(size)}, over the limit of {_in_units(limit)}. "
            f"{remedy} The option result_limit moves that limit."
        )
    check_memory_fits(size + 8 * n_working_values, remedy)


def table_fits(n_values: float) -> bool:
    """Whether `check_table_fits` would accept so many float64 values."""
    return bool(8 * n_values <= option("result_limit")) and fits_memory(8 * n_values)


def check_memory_fits(peak_bytes: float, remedy: str) -> None:
    """Refuse a job that cannot fit in memory.

    `peak_bytes` should err on the low side, so that no job that could run is refused.
    """
    if not fits_memory(peak_bytes):
        raise ValueError(
            f"This needs at least {_in_units(peak_bytes)} of memory, and this process can have "
            f"{_in_units(memory_left())} more on this machine or in its container. {remedy}"
        )


def fits_memory(peak_bytes: float) -> bool:
    return peak_bytes <= _SURELY_FITS or peak_bytes <= memory_left()


def working_memory() -> int:
    """The bytes that a call may use beyond its input and its result."""
    return int(option("memory"))


def memory_left() -> int:
    """The most bytes that this process could still get, if no other process needed any."""
    import psutil

    used, swap = psutil.Process().memory_info(), psutil.swap_memory().total
    left = [min([psutil.virtual_memory().total, *_container_limits()]) + swap - used.rss]
    if sys.platform == "linux":
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left.append(limit - taken)
    return max(int(min(left)), 0)


def _container_limits() -> Iterator[int]:
    """Yield the memory limits of this process's control groups, as Docker and Slurm set them."""
    try:
        lines = _OWN_GROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers:
            root, name = _GROUP_ROOT, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = _GROUP_ROOT / "memory", "memory.limit_in_bytes"
        else:
            continue
        cgroup = Path(group.lstrip("/"))
        for folder in (cgroup, *cgroup.parents):
            # A group with no limit has no such file, or says "max".
            with contextlib.suppress(OSError, ValueError):
                yield int((root / folder / name).read_text())


def _in_units(size: float) -> str:
    if size >= 2**30:
        return f"{size / 2**30:,.1f}".removesuffix(".0") + " GiB"
    return f"{size / 2**20:,.0f} MiB" if size >= 2**20 else f"{size:,.0f} bytes"
