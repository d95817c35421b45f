"""Compiling a kernel for a GPU that is not here, and reading what the compiler made of it."""

import re
import subprocess
import tempfile
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from gpucop._engines.cuda import catalog

FLOAT64 = {"DADD", "DMUL", "DFMA", "DSETP", "DMNMX"}
FLOAT32 = {"FADD", "FMUL", "FFMA"}
# Minima, comparisons, and arithmetic on integers other than products.
HALF_RATE = {"FMNMX", "FSEL", "FSETP", "IADD3", "IMNMX", "ISETP", "LEA", "LOP3", "SEL", "SHF"}


@dataclass(frozen=True)
class Compiled:
    usage: dict[str, int]
    """"registers", "smem", "spill stores" and "spill loads", as ptxas reports them."""
    log: str
    name: str
    cubin: bytes


def compile_for(source: str, expression: str, architecture: int) -> Compiled:
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(source, "kernel.cu", [], [])
    try:
        nvrtc.addNameExpression(program, expression)
        # CuPy adds -ftz=true to every compilation.
        options = [f"-arch=sm_{architecture}", "-ftz=true", "--ptxas-options=-v"]
        nvrtc.compileProgram(program, [*catalog.COMPILER_OPTIONS, *options])
        name, log = nvrtc.getLoweredName(program, expression), nvrtc.getProgramLog(program)
        # CuPy strips a final zero byte.
        cubin = nvrtc.getCUBIN(program) + b"\0"
    finally:
        nvrtc.destroyProgram(program)
    report = log.partition(f"Function properties for {name}")[2].partition("Compiling")[0]
    usage = re.findall(r"(\d+) (?:bytes )?(spill stores|spill loads|registers|smem)", report)
    return Compiled({what: int(count) for count, what in usage}, log, name, cubin)


def has_disassembler() -> bool:
    try:
        return all(_tool(name).exists() for name in ("cuobjdump", "nvdisasm"))
    except metadata.PackageNotFoundError:
        return False


def _tool(name: str) -> Path:
    files = metadata.files(f"nvidia-cuda-{name}") or []
    return Path(next(file for file in files if file.stem == name).locate())


@dataclass(frozen=True)
class Loop:
    """The instructions from the target of a backward branch up to that branch."""

    first: int
    opcodes: tuple[str, ...]

    def count(self, *opcodes: str) -> int:
        return sum(opcode in opcodes for opcode in self.opcodes)

    def encloses(self, other: "Loop") -> bool:
        end, other_end = self.first + len(self.opcodes), other.first + len(other.opcodes)
        return self != other and self.first <= other.first and other_end <= end


def loops(compiled: Compiled) -> list[Loop]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "kernel.cubin").write_bytes(compiled.cubin)
        command = [_tool("cuobjdump"), "--dump-sass", "--function", compiled.name, path]
        listing = subprocess.check_output(
            command,
            env={"NVDISASM_PATH": str(_tool("nvdisasm").parent)},
            text=True,
            stderr=subprocess.DEVNULL,
        )
    lines = re.findall(r"/\*([0-9a-f]{4,})\*/\s+(?:@!?\w+\s+)?(\w+)([^;]*);", listing)
    place = {int(address, 16): number for number, (address, _, _) in enumerate(lines)}
    found = []
    for last, (_, opcode, operands) in enumerate(lines):
        target = re.search(r"0x[0-9a-f]+", operands)
        if opcode == "BRA" and target and (first := place[int(target[0], 16)]) < last:
            found.append(Loop(first, tuple(line[1] for line in lines[first : last + 1])))
    return found
