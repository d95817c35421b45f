"""Simulated data, and a way to run code in a fresh interpreter."""

import os
import subprocess
import sys
import tempfile
import textwrap
import warnings

import numpy as np
import pytest
from scipy.signal import lfilter


def gaussian(rng, shape, correlation=0.4):
    """Equicorrelated normal columns."""
    d = shape[-1]
    matrix = correlation + (1 - correlation) * np.eye(d)
    return rng.normal(size=shape) @ np.linalg.cholesky(matrix).T


def sample(rng, shape, ties, correlation=0.4):
    """With `ties`, columns range from a few levels to almost none tied."""
    x = gaussian(rng, shape, correlation)
    if not ties:
        return x
    x = np.round(x * np.resize([1.0, 3.0, 40.0], shape[-1]))
    x[..., 0, :] += np.ptp(x, axis=-2) == 0  # No column may be constant.
    return x


def autoregressive(innovations, coefficient):
    return lfilter([1.0], [1.0, -coefficient], innovations, axis=-2)


def run_python(code, cwd=None, **environment):
    result = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        env=os.environ | environment,
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def ask_dcor(expression, x, y):
    """A number from dcor. It compiles on import, so it gets a process and a cache of its own."""
    code = f"""
        import dcor, numpy as np
        x, y = np.array({x.tolist()}), np.array({y.tolist()})
        print(float({expression}))
    """
    # Without optimisation, that import takes under half the time.
    with tempfile.TemporaryDirectory() as cache:
        return float(run_python(code, NUMBA_CACHE_DIR=cache, NUMBA_OPT="0"))


# For tests of the numbers on heavily tied data. tests/measures/test_vectors.py tests the warning.
allow_tied_vectors = pytest.mark.filterwarnings("ignore:There are heavy ties in .* vector_")

# For tests of the numbers on short data. tests/inference/test_doubts.py tests the warning.
allow_few_rows = pytest.mark.filterwarnings("ignore:This (interval|test) rests on only")


def said(function, *arguments, **options):
    """A call's value, and the text of all its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        value = function(*arguments, **options)
    return value, " ".join(str(warning.message) for warning in caught)
