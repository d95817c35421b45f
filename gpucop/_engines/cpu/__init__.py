"""Serial Numba kernels, which release the GIL and run on the threads of `_core.tasks`."""
