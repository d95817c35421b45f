"""The CPU engine under threads, forks, interruptions and unusual installs."""

import os
import platform
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import gpucop
from tests.samples import run_python, sample

pytestmark = pytest.mark.slow

AGREES_WITH_PORTABLE = """
import numpy as np, gpucop
x = np.random.default_rng(0).random((90, 3))
tuned = gpucop.phi_square(x)
with gpucop.config_context(engine="portable"):
    assert abs(tuned / gpucop.phi_square(x) - 1) < 1e-10
"""
WIDE_INSTRUCTIONS = """
    add_other_rows:vminpd add_other_rows:vmulpd solve_tasks:vminpd apply_to_blocks:vmulpd
    sweep_members:vfmadd231pd sweep_queries:vaddpd sweep_queries:vpcmpgtd _sum_by_sets:vaddpd
    _fill:vpmuludq _sum_blocks:vminpd _sum_pairs:vaddpd _sample:vcmpltpd _moments:vcmplepd
"""


@pytest.fixture
def package_copy(tmp_path):
    source = Path(gpucop.__file__).parent
    shutil.copytree(source, tmp_path / "gpucop", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path / "gpucop"


# An editable install hooks the import system, ahead of the working directory.
IMPORT_THE_COPY = """
import os, sys
sys.meta_path[:] = [f for f in sys.meta_path if "ScikitBuild" not in type(f).__name__]
import gpucop
assert gpucop.__file__.startswith(os.getcwd()), gpucop.__file__
"""


def test_concurrent_callers_get_their_own_results(rng):
    data = [sample(rng, (300, d), ties) for d in (2, 4) for ties in (False, True)] * 2

    def replicates(x):
        with gpucop.config_context(backend="numpy", threads=2):
            return gpucop.bootstrap(gpucop.phi_square, x, n_resamples=600, rng=1).replicates

    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(replicates, data))
    assert_array_equal(together, [replicates(x) for x in data])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
def test_a_forked_child_works_after_its_parent_used_threads():
    run_python("""
        import multiprocessing, numpy as np, gpucop
        gpucop.set_config(backend="numpy", threads=2)
        x = np.random.default_rng(0).random((400, 4))
        def error(_):
            return gpucop.bootstrap(gpucop.phi_square, x, rng=0).standard_error
        expected = error(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert pool.map_async(error, range(2)).get(120) == [expected] * 2
    """)


def test_a_read_only_install_with_no_home(package_copy):
    # Files in place of the cache folders stop even root from writing there.
    for folder in [package_copy, *package_copy.rglob("*/")]:
        (folder / "__pycache__").touch()
    nowhere = str(package_copy / "__init__.py")
    run_python(
        IMPORT_THE_COPY + AGREES_WITH_PORTABLE,
        cwd=package_copy.parent,
        HOME=nowhere,
        XDG_CACHE_HOME=nowhere,
        NUMBA_CACHE_DIR="",
    )
    assert not list(package_copy.rglob("*.nb[ci]"))


def test_the_cache_is_used_and_notices_an_edit_in_another_file(package_copy):
    code = IMPORT_THE_COPY + (
        "import numpy as np\n"
        "from gpucop._engines.cpu.ranks.resamples import count_rows\n"
        "count_rows(np.zeros((1, 1), int), np.zeros((1, 1), np.int32), 0, 1)\n"
        "print(len(count_rows.stats.cache_hits), end='')"
    )
    hits = [run_python(code, cwd=package_copy.parent) for _ in range(2)]
    with (package_copy / "_engines/cpu/toolkit/simd.py").open("a") as file:
        file.write("# An edit.\n")
    assert [*hits, run_python(code, cwd=package_copy.parent)] == ["0", "1", "0"]


def test_without_numba_the_portable_engine_takes_over_with_one_warning():
    run_python("""
        import sys, warnings
        sys.modules["numba"] = None
        import gpucop
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            values = [gpucop.phi_square([[1, 1], [2, 3], [3, 2], [4, 4]]) for _ in range(2)]
        assert abs(values[0] - 9 / 13) < 1e-12
        assert ["portable engine" in str(warning.message) for warning in caught] == [True]
        assert gpucop.get_config()["engine"] == "portable"
    """)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="AVX2 is an x86-64 extension")
def test_with_avx2_alone_the_kernels_are_right_and_still_vectorised(tmp_path):
    # A cache of its own, since Numba cannot show the machine code of a cached kernel.
    code = """
        import gc, re, numba, numpy as np, gpucop
        from harness.catalog import FUNCTIONS, assert_same
        from tests.samples import sample
        gpucop.set_config(backend="numpy")
        rng = np.random.default_rng(0)
        x = np.stack([sample(rng, (90, 3), ties) for ties in (False, True)])
        for function in FUNCTIONS.values():
            # One small array takes other kernels than a batch.
            for data in (x, x[0], x[1]):
                tuned = function.numbers(data)
                with gpucop.config_context(engine="portable"):
                    assert_same(tuned, function.numbers(data))
        long = rng.random((5000, 4))
        def on_long():
            values = [gpucop.phi_square(a) for a in (long, long.round(2), long[:99, :2])]
            values += [*gpucop.independence_test(long[:500, :2], n_resamples=9).subset_statistics]
            return *values, gpucop.vector_tau(long[:, :3], long[:, 3])
        tuned = on_long()
        with gpucop.config_context(engine="portable"):
            np.testing.assert_allclose(tuned, on_long(), rtol=1e-9)
        for kernel in gc.get_objects():
            if type(kernel) is numba.core.registry.CPUDispatcher and kernel.stats.cache_path:
                text = "".join(kernel.inspect_asm().values())
                assert "zmm" not in text
                for opcode in set(re.findall(r"\\t(v\\w+)\\t.*%ymm", text)):
                    print(f"{kernel.__name__}:{opcode}")
    """
    target = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    found = set(run_python(code, Path(__file__).parents[2], **target).split())
    assert found >= set(WIDE_INSTRUCTIONS.split())


@pytest.mark.skipif(sys.platform == "win32", reason="this sends a POSIX signal")
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_job_of_hours_and_leaves_no_thread(threads):
    run_python(f"""
        import os, signal, threading, numpy as np, gpucop
        signal.signal(signal.SIGINT, signal.default_int_handler)
        gpucop.set_config(backend="numpy", threads={threads})
        x = np.random.default_rng(0).random((4, 500_000, 4))
        gpucop.phi_square(x[0, :50])
        timer = threading.Timer(1.0, os.kill, (os.getpid(), signal.SIGINT))
        timer.start()
        try:
            gpucop.bootstrap(gpucop.phi_square, x)
        except KeyboardInterrupt:
            timer.join()
            assert threading.active_count() == 1
        else:
            raise AssertionError("not interrupted")
    """)
