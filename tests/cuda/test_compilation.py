"""Every kernel instance, through the real compiler for every supported architecture."""

import re
from importlib import resources

import pytest

from benchmarks import kernels
from benchmarks.machine_code import compile_for
from gpucop._engines.cuda import catalog

ARCHITECTURES = (75, 80, 86, 89, 90, 120)


@pytest.mark.cuda
@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("kernel", catalog.ALL, ids=lambda kernel: kernel.expression)
def test_compiles_without_a_spill_or_a_warning(kernel, architecture):
    compiled = compile_for(kernel.source, kernel.expression, architecture)
    usage, log = compiled.usage, compiled.log
    assert usage["spill stores"] == usage["spill loads"] == 0
    assert usage.get("smem", 0) <= 48 * 1024
    assert "warning" not in log


@pytest.mark.cuda
def test_a_spill_would_be_seen():
    kernel = catalog.PAIR_SUMS["double", "double", False]
    starved = re.sub(r"__launch_bounds__.*", "__launch_bounds__(1024, 2)", kernel.source)
    assert compile_for(starved, kernel.expression, 80).usage["spill stores"] > 0


@pytest.mark.cuda
@pytest.mark.parametrize("gpu", kernels.GPUS, ids=lambda gpu: gpu.name)
@pytest.mark.parametrize("stored", kernels.TARGETS)
def test_the_hot_loop_keeps_to_its_instruction_count(stored, gpu):
    (count,) = kernels.analyse(catalog.EARLIER_PAIR_SUMS[stored], gpu).counts.values()
    instructions, float64 = kernels.TARGETS[stored]
    # Four minima and four products cannot take fewer.
    assert 8 <= count.instructions <= instructions
    assert 4 * (stored != "float") <= count.float64 <= float64


def test_the_catalog_lists_every_kernel():
    declared = {
        (file.name, name)
        for file in resources.files("gpucop.kernels").iterdir()
        if file.name.endswith(".cu")
        for name in re.findall(r"__launch_bounds__\(.*\)\s+(\w+)\(", file.read_text())
    }
    assert declared == {(kernel.file, kernel.function) for kernel in catalog.ALL}
