"""What all CPU kernels are built with: compiling, caching, explicit vectors and threads."""

from gpucop._engines.costs import PASS_WORK
from gpucop._engines.cpu.toolkit.compile import Kernel, helper, inlined, kernel
from gpucop._engines.cpu.toolkit.workers import TASK_WORK, contiguous, for_kernels, on_threads
