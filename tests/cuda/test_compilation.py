"""Every kernel instance, through the real compiler for every supported architecture."""

import re

import pytest

from benchmarks import formula_kernels, kernels
from benchmarks.machine_code import compile_for, has_disassembler
from gpucop._engines.cuda import catalog

ARCHITECTURES = (75, 80, 86, 89, 90, 120)
# The instances of fixed_subset_sums that need the most registers, at either size of a tile.
LARGEST = [
    catalog.fixed_subset_sums(arithmetic, d, catalog.all_masks(d))[-2 if d > 6 else 0]
    for arithmetic in ("double", catalog.TWO_FLOATS, "float")
    for d in (6, 8)
]


@pytest.mark.cuda
@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("kernel", [*catalog.ALL, *LARGEST], ids=lambda kernel: kernel.expression)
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
@pytest.mark.parametrize("kernel", kernels.TARGETS, ids=lambda kernel: kernel.label)
def test_the_hot_loop_keeps_to_its_instruction_count(request, kernel, gpu):
    if request.config.getoption("--skip-missing") and not has_disassembler():
        pytest.skip("the extra test-cuda, whose compiler these counts are for, is not installed")
    (count,) = kernels.analyse(kernel, gpu).counts.values()
    instructions, float64 = kernels.TARGETS[kernel]
    # One product for each column, or for each subset, is the least that a right count can show.
    fewest = 4 if kernel.function == "earlier_pair_sums" else kernels.SUBSETS
    assert fewest <= (count.float64 if float64 else count.float32)
    assert count.instructions <= instructions
    assert count.float64 <= float64


@pytest.mark.cuda
@pytest.mark.parametrize("hot", [*formula_kernels.hot_formulas()], ids=lambda hot: hot[0])
def test_a_generated_kernel_does_not_spill(hot):
    kernel = catalog.of_formula("formula_sums", hot[1])
    for gpu in formula_kernels.CARDS:
        compiled = compile_for(kernel.source, kernel.expression, gpu.architecture)
        assert compiled.usage["spill stores"] == 0
        assert "warning" not in compiled.log


def test_the_catalog_lists_every_kernel():
    declared = {
        (file.name, name)
        for file in catalog.KERNEL_FOLDER.iterdir()
        if file.name.endswith(".cu")
        for name in re.findall(r"__launch_bounds__\(.*\)\s+(\w+)\(", file.read_text())
    }
    assert declared == {(kernel.file, kernel.function) for kernel in catalog.ALL}
