"""Every kernel instance, through the real compiler for every supported architecture."""

import re
from importlib import resources

import pytest

from gpucop._engines.cuda import catalog

ARCHITECTURES = (75, 80, 86, 89, 90, 120)


def resource_usage(source, expression, architecture):
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(source, "kernel.cu", [], [])
    try:
        nvrtc.addNameExpression(program, expression)
        # CuPy adds -ftz=true to every compilation.
        options = [f"-arch=sm_{architecture}", "-ftz=true", "--ptxas-options=-v"]
        nvrtc.compileProgram(program, [*catalog.COMPILER_OPTIONS, *options])
        name, log = nvrtc.getLoweredName(program, expression), nvrtc.getProgramLog(program)
    finally:
        nvrtc.destroyProgram(program)
    report = log.partition(f"Function properties for {name}")[2].partition("Compiling")[0]
    usage = re.findall(r"(\d+) (?:bytes )?(spill stores|spill loads|registers|smem)", report)
    return {what: int(count) for count, what in usage}, log


@pytest.mark.cuda
@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("kernel", catalog.ALL, ids=lambda kernel: kernel.expression)
def test_compiles_without_a_spill_or_a_warning(kernel, architecture):
    usage, log = resource_usage(kernel.source, kernel.expression, architecture)
    assert usage["spill stores"] == usage["spill loads"] == 0
    assert usage.get("smem", 0) <= 48 * 1024
    assert "warning" not in log


@pytest.mark.cuda
def test_a_spill_would_be_seen():
    kernel = catalog.PAIR_SUMS["double", "double", False]
    starved = re.sub(r"__launch_bounds__.*", "__launch_bounds__(1024, 2)", kernel.source)
    assert resource_usage(starved, kernel.expression, 80)[0]["spill stores"] > 0


def test_the_catalog_lists_every_kernel():
    declared = {
        (file.name, name)
        for file in resources.files("gpucop.kernels").iterdir()
        if file.name.endswith(".cu")
        for name in re.findall(r"__launch_bounds__\(.*\)\s+(\w+)\(", file.read_text())
    }
    assert declared == {(kernel.file, kernel.function) for kernel in catalog.ALL}
