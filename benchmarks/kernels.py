"""Each CUDA kernel's machine code, and the bounds that follow from it on paper. Needs no GPU.

A bound counts every instruction of the whole loop over pairs, and takes the narrowest of the pipes
that they use. It assumes that memory never stalls.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from benchmarks.machine_code import FLOAT32, FLOAT64, HALF_RATE, Loop, compile_for, loops
from gpucop._engines.cuda import catalog

COLUMNS = 5
ANY = float("inf")


def _subsets(arithmetic: str) -> catalog.Kernel:
    return catalog.fixed_subset_sums(arithmetic, COLUMNS, catalog.all_masks(COLUMNS))[0]


# Instructions for each pair, and how many of them run at the float64 rate, at most.
TARGETS = {
    catalog.EARLIER_PAIR_SUMS["double", 1]: (22, 9),
    catalog.EARLIER_PAIR_SUMS["int", 1]: (14, 4),
    catalog.EARLIER_PAIR_SUMS[catalog.TWO_FLOATS, 2]: (23, 0),
    catalog.EARLIER_PAIR_SUMS["float", 1]: (11, 0),
    _subsets("double"): (ANY, 48),
    _subsets(catalog.TWO_FLOATS): (320, 0),
    _subsets("float"): (52, 0),
}
# The subsets of five columns, and the factors that they have in all.
SUBSETS, SUBSET_FACTORS = 26, 75

_REGISTERS, _REGISTER_STEP, _ISSUED_LANES, _RESERVED_SHARED_BYTES = 2**16, 8, 128, 1024
_HALF_RATE_LANES = 64
_PRODUCTS = ("FMUL", "DMUL")


@dataclass(frozen=True)
class Gpu:
    name: str
    architecture: int
    multiprocessors: int
    hertz: float
    float32_lanes: int
    float64_lanes: int
    threads: int
    shared_bytes: int


GPUS = (
    Gpu("RTX 4090", 89, 128, 2.52e9, 128, 2, 1536, 100 * 1024),
    Gpu("A100", 80, 108, 1.41e9, 64, 32, 2048, 164 * 1024),
)


@dataclass(frozen=True)
class Count:
    """For each pair of rows."""

    instructions: float
    float64: float
    float32: float
    half_rate: float

    @classmethod
    def of(cls, trips: dict[Loop, float]) -> "Count":
        return cls(
            sum(len(loop.opcodes) * share for loop, share in trips.items()),
            *(
                sum(loop.count(*pipe) * share for loop, share in trips.items())
                for pipe in (FLOAT64, FLOAT32, HALF_RATE)
            ),
        )

    def bound(self, gpu: Gpu) -> float:
        cycles = max(
            self.instructions / _ISSUED_LANES,
            self.float64 / gpu.float64_lanes,
            self.float32 / gpu.float32_lanes,
            self.half_rate / _HALF_RATE_LANES,
        )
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
    counts = _counts(kernel, loops(compiled))
    return Analysis(registers, shared, blocks * catalog.THREADS / gpu.threads, counts)


def _counts(kernel: catalog.Kernel, found: list[Loop]) -> dict[str, Count]:
    """Weigh each loop by its trips for one pair. It holds one trip of each loop within it."""

    def around(loop: Loop) -> Loop:
        return min((o for o in found if o.encloses(loop)), key=lambda o: len(o.opcodes))

    innermost = [loop for loop in found if not any(map(loop.encloses, found))]
    products = [loop for loop in innermost if loop.count(*_PRODUCTS) >= 4]
    products.sort(key=lambda loop: len(loop.opcodes) / loop.count(*_PRODUCTS))
    match kernel.function, kernel.template_arguments:
        case "earlier_pair_sums", (*_, "1" | "2" as lead):
            # The outer loop starts and ends 16 products. The inner one takes `lead` columns.
            inner = products[0]
            trips = (COLUMNS - 1 - int(lead)) / int(lead)
            return {"": Count.of({around(inner): 1 / 16, inner: (trips - 1) / 16})}
        case "pair_sums", _:
            # Branches hide which other code runs, so only the weight's multiply-add is added.
            weighing = Loop(0, ("DFMA" if kernel.template_arguments[1] == "double" else "FFMA",))
            paths = {"no ties": products[0], "ties": products[-1]}
            return {
                path: Count.of({loop: COLUMNS / loop.count(*_PRODUCTS), weighing: 1})
                for path, loop in paths.items()
            }
        case "fixed_subset_sums", (_, _, _, span, *_):
            return {"": Count.of({max(found, key=lambda o: len(o.opcodes)): 1 / int(span) ** 2})}
        case "any_subset_sums", _:
            # A block has two threads for each pair of a chunk. A thread multiplies four at once.
            factor, subset = products[0], around(products[0])
            building = around(next(loop for loop in innermost if loop.count("LDG")))
            trips = {around(subset): 2, building: COLUMNS - 2, subset: SUBSETS / 4 - 2}
            return {"": Count.of(trips | {factor: (SUBSET_FACTORS - SUBSETS) / 4})}
        case "dominance_sums", _:
            loop = max(innermost, key=lambda loop: loop.count("SHF"))
            return {"": Count.of({loop: COLUMNS / loop.count("SHF")})}
    return {}


def rows() -> Iterator[str]:
    for gpu in GPUS:
        yield f"\n{gpu.name}, at d = {COLUMNS}"
        yield f"{'':<46}registers  shared  occupancy  instructions (float64)  pairs/s at most"
        for kernel in catalog.ALL:
            found = analyse(kernel, gpu)
            start = (
                f"{kernel.label:<46}{found.registers:>9}{found.shared_bytes:>8}"
                f"{found.occupancy:>11.0%}"
            )
            if not found.counts:
                yield start
            for path, count in found.counts.items():
                each = f"{count.instructions:.1f} ({count.float64:.3g})"
                yield f"{start}{each:>24}{count.bound(gpu):>17.1e}  {path}"
