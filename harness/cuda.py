"""Starting CuPy on a GPU, or else on the emulator."""

import functools

from harness import emulator


@functools.cache
def start_cuda():
    """Make CuPy usable. Return the emulated device, or None where there is a real one."""
    if emulator.is_needed():
        return emulator.install()
    from gpucop._engines.cuda import engine

    # As on the first emulated card. The tests' fixture `two_floats` asks for the other kind.
    engine.SLOW_FLOAT64 = float("inf")
    return None
