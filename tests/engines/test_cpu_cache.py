"""The compile cache, the first call of a process, and a Numba that has changed."""

import os
import platform
import sys

import numpy as np
import pytest

import gpucop
from gpucop._engines import cpu_engine, tuned_cpu
from harness.catalog import FUNCTIONS, assert_same
from tests.rules.marks import EXPECTED_WARNINGS
from tests.samples import run_python, said, sample

pytestmark = EXPECTED_WARNINGS
# The quickest kernel to compile. It prints whether it came from the cache.
ONE_KERNEL = """
import numpy as np
from gpucop._engines.cpu.ranks.resamples import count_rows, multiplicities
assert multiplicities(np.array([[1, 1, 2]]), 3).tolist() == [[0, 2, 1]]
print(len(count_rows.stats.cache_hits), end="")
"""
TWO_CALLS = """
import warnings, gpucop
with warnings.catch_warnings(record=True, action="always") as caught:
    values = [gpucop.phi_square([[1, 1], [2, 3], [3, 2], [4, 4]]) for _ in range(2)]
assert all(abs(value - 9 / 13) < 1e-12 for value in values)
print(gpucop.get_config()["engine"], *(warning.message for warning in caught), sep="\\n")
"""


def files(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names x86-64 CPUs")
def test_two_kinds_of_cpu_never_write_the_same_file(tmp_path):
    names = []
    for cpu in ("nehalem", "x86-64"):
        target = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""}
        # Each finds an empty cache, as when they compile at the same time.
        run_python(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path / cpu), **target)
        names.append({path.name for path in files(tmp_path / cpu)})
    assert all(names)
    assert not names[0] & names[1]


@pytest.mark.slow
def test_a_damaged_cache_file_is_a_miss_and_is_mended(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONWARNINGS": "error:gpucop"}
    run_python(ONE_KERNEL, **cache)
    for damage in (lambda b: b"", lambda b: b[:-900] + bytes(400) + b[-500:]):
        for path in files(tmp_path):
            path.write_bytes(damage(path.read_bytes()))
        assert [run_python(ONE_KERNEL, **cache) for _ in range(2)] == ["0", "1"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files by POSIX means")
def test_a_full_cache_disk_warns_once_and_the_call_goes_on(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))\n"
    code = full + TWO_CALLS.replace(
        "[[1, 1], [2, 3], [3, 2], [4, 4]])", "[[[1, 1], [2, 3], [3, 2], [4, 4]]])"
    )
    environment = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    engine, warning = run_python(code, **environment).splitlines()
    assert engine == "tuned"
    assert "could not save its compiled kernels" in warning
    assert not files(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("module", ["numba.core.typing.builtins", "numba.np.arraymath"])
def test_ctrl_c_while_numba_is_imported_leaves_the_next_call_whole(tmp_path, module):
    """The first is imported with Numba, and the second when it first compiles."""
    code = f"""
import signal, sys, gpucop
signal.signal(signal.SIGINT, signal.default_int_handler)
class Interrupter:
    def find_spec(self, name, *_):
        if name == {module!r} and sys.meta_path[0] is self:
            sys.meta_path.pop(0)
            signal.raise_signal(signal.SIGINT)
sys.meta_path.insert(0, Interrupter())
try:
    gpucop.phi_square([[1, 1], [2, 3], [3, 2], [4, 4]])
    sys.exit("not interrupted")
except KeyboardInterrupt:
    pass
"""
    assert run_python(code + TWO_CALLS, NUMBA_CACHE_DIR=str(tmp_path)) == "tuned\n"


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
def test_a_fork_while_another_thread_compiles(tmp_path):
    code = """
        import multiprocessing, sys, threading, time, numpy as np, gpucop
        x = np.random.default_rng(0).random((30, 2))
        thread = threading.Thread(target=gpucop.pairwise, args=(x, "spearman"))
        thread.start()
        # One child while it imports Numba, and one while it compiles.
        children = []
        for module in ("numba", "numba.np.arraymath"):
            while module not in sys.modules and thread.is_alive():
                time.sleep(0.001)
            fork = multiprocessing.get_context("fork")
            children.append(fork.Process(target=gpucop.pairwise, args=(x, "spearman"), daemon=True))
            children[-1].start()
        for child in children:
            child.join(90)
        print([child.exitcode for child in children], end="")
    """
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path)) == "[0, 0]"


BREAKAGES = {
    "on import": "import numba.core.registry; del numba.core.registry.cpu_target",
    "in the cache": "import numba.core.runtime as r; type(r.rtsys).initialize = None",
    "in a kernel": "import llvmlite.ir; llvmlite.ir.IRBuilder.shuffle_vector = None",
}


@pytest.mark.slow
@pytest.mark.parametrize("breakage", BREAKAGES.values(), ids=list(BREAKAGES))
def test_an_internal_that_breaks_gives_the_portable_engine_and_one_warning(tmp_path, breakage):
    code = f"{breakage}\n{TWO_CALLS}"
    engine, warning = run_python(code, NUMBA_CACHE_DIR=str(tmp_path)).splitlines()
    assert engine == "portable"
    assert "falls back to its portable engine" in warning


@pytest.mark.slow
def test_the_tour_names_the_engine_in_use():
    code = "import sys; sys.modules['numba'] = None\nfrom gpucop.__main__ import main; main()"
    assert "portable engine" in run_python(code, GPUCOP_BACKEND="numpy")


PRIMITIVES = """
    ranks.sorting._rank_columns ranks.resamples.rank_resamples terms._term_kernel
    pair_sums.quadratic.totals pair_sums.sweep.totals uniforms._draw subset_sums.quadratic.totals
    dominance_sums.bit_sets.sums pooled_ranks._count_adjusted
"""


@pytest.mark.parametrize("primitive", PRIMITIVES.split())
def test_a_call_whose_kernel_fails_midway_still_gives_the_right_numbers(
    rng, monkeypatch, primitive
):
    from gpucop._core.tasks import run_tasks

    def fail(*_):
        raise TypeError("no such intrinsic")

    x = sample(rng, (4, 30, 3), ties=True)
    names = ("bootstrap", "compare", "independence_test", "vector_tau")
    expected = [FUNCTIONS[name].numbers(x) for name in names]
    # Kernels run as tasks of their own, within those of the call.
    monkeypatch.setattr(f"gpucop._engines.cpu.{primitive}", lambda *_: run_tasks(fail, [0, 1], 2))
    monkeypatch.setattr(tuned_cpu, "_problems", [])
    with gpucop.config_context(threads=2, memory=10**5):
        found, text = said(lambda: [FUNCTIONS[name].numbers(x) for name in names])
        assert gpucop.get_config()["engine"] == "portable"
    assert text.count("falls back to its portable engine") == 1
    assert "no such intrinsic" in text
    assert "encountered in" not in text
    for own, right in zip(found, expected, strict=True):
        assert_same(own, right)


@pytest.mark.parametrize("cause", [MemoryError, KeyboardInterrupt])
def test_lack_of_memory_and_ctrl_c_are_not_blamed_on_numba(monkeypatch, cause):
    def fail(*_):
        raise (MemoryError if cause is MemoryError else SystemError) from cause()

    monkeypatch.setattr("gpucop._engines.cpu.ranks.sorting._rank_columns", fail)
    with pytest.raises(cause):
        gpucop.phi_square(np.eye(3)[None])
    assert gpucop.get_config()["engine"] == "tuned"


@pytest.mark.slow
def test_compiling_is_announced_once_where_progress_is_shown(tmp_path):
    def notices(progress, folder):
        code = "import sys, gpucop; sys.stderr = sys.stdout\n"
        code += f"gpucop.set_config(progress={progress!r})\n"
        call = "lambda size, rng: {'u': gpucop.pseudo_observations(rng.random((size, 9, 1)))}"
        code += f"gpucop.study({call}, {{}}, n_repetitions=1, chunk_size=2)"
        return run_python(code, NUMBA_CACHE_DIR=str(tmp_path / folder)).count("is compiling")

    assert [notices(True, "a"), notices(True, "a"), notices("auto", "b")] == [1, 0, 0]


def test_a_users_own_numba_code_still_compiles(rng):
    import numba

    gpucop.pseudo_observations(rng.random((50, 2)))
    generated = {}
    exec("def square(x): return x * x", generated)
    assert numba.njit(generated["square"])(3.0) == 9

    @numba.jit(forceobj=True)
    def with_a_lifted_loop(n):
        object()
        total = 0
        for k in range(n):
            total += k
        return total

    assert with_a_lifted_loop(5) == 10


def test_a_call_that_warns_works_in_code_whose_module_has_no_name():
    generated = {"gpucop": gpucop, "__name__": None}
    said(exec, "u = gpucop.pseudo_observations([7, 7, 7])", generated)
    assert generated["u"].tolist() == [0.5] * 3


RULE = """
import math
import numpy as np
from math import {imported} as imported
SCALE, TABLE = {scale}, np.arange(2000.0)
TABLE[1000] = {entry}
def helper(x, depth=0): return helper(x, 1) if depth else x + {inner}
def make(closed):
    def rule(rank, size, constants, shift={default}):
        nested = lambda x: x * {nested}
        return math.{called}(rank) * SCALE + closed, helper(nested(size)), imported(TABLE[shift])
    return rule
rule = make({closed})
"""
RULE_PARTS = {"called": "log", "imported": "log"} | dict.fromkeys(
    ("scale", "entry", "inner", "default", "nested", "closed"), 1
)


@pytest.mark.parametrize("part", RULE_PARTS)
def test_the_cache_key_covers_all_that_a_rule_uses(part):
    from gpucop._engines.cpu.toolkit.fingerprint import fingerprint

    def key(**changes):
        module = {}
        exec(RULE.format(**RULE_PARTS | changes), module)
        return fingerprint((module["rule"],))

    assert key() == key()
    assert key() != key(**{part: "exp" if RULE_PARTS[part] == "log" else 2})


def test_two_rules_that_differ_in_one_call_give_their_own_terms(rng):
    engine = cpu_engine()
    ranks = engine.arrange(engine.rank(rng.random((1, 5, 1))))
    for rule, expected in (
        (lambda rank, size, _: (np.log(rank), size, size), np.log),
        (lambda rank, size, _: (np.exp(rank), size, size), np.exp),
    ):
        values = engine.terms(rule, (0.0,), ranks)[0].values
        np.testing.assert_allclose(values[0, 0], expected(np.arange(1, 6)))
