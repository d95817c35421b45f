"""Each CUDA kernel's machine code, and the bounds that follow from it on paper. Needs no GPU.

A bound assumes that every instruction issues at once, and that memory never stalls.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from benchmarks.machine_code import FLOAT64, Loop, compile_for, loops
from gpucop._engines.cuda import catalog

COLUMNS = 5
# Instructions for each pair, and how many of them run at the float64 rate, at most.
TARGETS = {"double": (22, 9), "int": (14, 4), "float": (11, 0)}
# The 26 subsets of five columns have this many factors.
SUBSET_FACTORS = 75

_REGISTERS, _REGISTER_STEP, _ISSUED_LANES, _RESERVED_SHARED_BYTES = 2**16, 8, 128, 1024
_PRODUCTS = ("FMUL", "DMUL")


@dataclass(frozen=True)
class Gpu:
    name: str
    architecture: int
    multiprocessors: int
    hertz: float
    float64_lanes: int
    threads: int
    shared_bytes: int


GPUS = (
    Gpu("RTX 4090", 89, 128, 2.52e9, 2, 1536, 100 * 1024),
    Gpu("A100", 80, 108, 1.41e9, 32, 2048, 164 * 1024),
)


@dataclass(frozen=True)
class Count:
    """For each pair of rows."""

    instructions: float
    float64: float

    @classmethod
    def of(cls, trips: dict[Loop, float]) -> "Count":
        return cls(
            sum(len(loop.opcodes) * share for loop, share in trips.items()),
            sum(loop.count(*FLOAT64) * share for loop, share in trips.items()),
        )

    def bound(self, gpu: Gpu) -> float:
        cycles = max(self.instructions / _ISSUED_LANES, self.float64 / gpu.float64_lanes)
        return gpu.multiprocessors * gpu.hertz / cycles


@dataclass(frozen=True)
class Analysis:
    registers: int
    shared_bytes: int
    occupancy: float
    counts: dict[str, Count]


def analyse(kernel: catalog.Kernel, gpu: Gpu) -> Analysis:
    compiled = compile_for(kernel.source, kernel.expression, gpu.architecture)
    registers, shared = compiled.usage["registers"], compiled.usage.get("smem", 0)
    blocks = min(
        gpu.threads // catalog.THREADS,
        _REGISTERS // (-(-registers // _REGISTER_STEP) * _REGISTER_STEP * catalog.THREADS),
        gpu.shared_bytes // (shared + _RESERVED_SHARED_BYTES),
    )
    counts = _counts(kernel.function, loops(compiled))
    return Analysis(registers, shared, blocks * catalog.THREADS / gpu.threads, counts)


def _counts(function: str, found: list[Loop]) -> dict[str, Count]:
    """A loop's products, or for dominance its shifts, count the pairs and columns of a trip."""
    innermost = [loop for loop in found if not any(map(loop.encloses, found))]
    products = [loop for loop in innermost if loop.count(*_PRODUCTS) >= 4]
    products.sort(key=lambda loop: len(loop.opcodes) / loop.count(*_PRODUCTS))
    if function == "earlier_pair_sums":
        # The outer loop starts and ends 16 products, and holds one trip of the inner one.
        outer = min(
            (loop for loop in found if loop.encloses(products[0])), key=lambda o: len(o.opcodes)
        )
        return {"": Count.of({outer: 1 / 16, products[0]: (COLUMNS - 3) / 16})}
    if function == "pair_sums":
        paths = {"no ties": products[0], "ties": products[-1]}
        return {k: Count.of({v: COLUMNS / v.count(*_PRODUCTS)}) for k, v in paths.items()}
    if function == "subset_sums":
        return {
            "26 subsets": Count.of({products[0]: SUBSET_FACTORS / products[0].count(*_PRODUCTS)})
        }
    if function == "dominance_sums":
        loop = max(innermost, key=lambda loop: loop.count("SHF"))
        return {"": Count.of({loop: COLUMNS / loop.count("SHF")})}
    return {}


def rows() -> Iterator[str]:
    for gpu in GPUS:
        yield f"\n{gpu.name}, at d = {COLUMNS}"
        yield f"{'':<36}registers  shared  occupancy  instructions (float64)  pairs/s at most"
        for kernel in catalog.ALL:
            found = analyse(kernel, gpu)
            start = (
                f"{kernel.expression:<36}{found.registers:>9}{found.shared_bytes:>8}"
                f"{found.occupancy:>11.0%}"
            )
            if not found.counts:
                yield start
            for path, count in found.counts.items():
                each = f"{count.instructions:.1f} ({count.float64:.3g})"
                yield f"{start}{each:>24}{count.bound(gpu):>17.1e}  {path}"
