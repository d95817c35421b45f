"""Speed and memory, as ratios within one run: ``python -m benchmarks [name ...]``."""

import os

# Every row is on one thread unless it says otherwise, and that goes for matrix products too.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
