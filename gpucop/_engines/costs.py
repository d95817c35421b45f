"""What each primitive costs, for one member of a batch.

Statistics add these up, and never state a figure of their own. Engines size their chunks by the
sum, and `auto` decides by it whether a job repays a GPU. The figures are rough, and follow the
algorithms in `cpu/` and `kernels/`: a change of algorithm there needs a change here. Those for a
GPU are worked out on paper, from docs/performance.md. No result depends on them.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from gpucop._engines.tracing.formula import Formula

WORK_SECONDS = 1e-10
# Each further thread adds this share of the first one's speed.
_THREAD_YIELD = 0.87
# The work of one value in one pass of array code, in a compiled loop that gathers, and in a sort.
ARRAY_WORK = 10
PASS_WORK = 30
SORT_WORK = 400
# From this many rows on, sums over two columns are sweeps on either side.
FEWEST_SWEPT_ROWS = 1000
# A GPU gives a sweep one block, which on more rows would last over 0.2 s. The CPU takes those.
MOST_SWEPT_ROWS = 2**18
FEWEST_EXPANDED_ROWS = 2000
_LARGEST_EXPANDED_SUBSET = 8
MOST_FIXED_COLUMNS = 8
"""On a GPU, subset sums of so many single columns have the quicker kernel."""

# How many times as fast as one core a GPU is taken to be: where its memory sets the pace, and in
# the quadratic kernels, at a third of their bound or less.
_MEMORY_GAIN = 25
_PAIR_GAIN = 100
_FIXED_SUBSET_GAIN = 300
_ANY_SUBSET_GAIN = 20
# The product is in float64, which most cards run slowly.
_PRODUCT_GAIN = 10
# One sweep is one block, so it has only one of about so many multiprocessors.
_MULTIPROCESSORS = 100
# Copying a float64 over PCIe, at 10 GB/s.
_COPY_WORK = 8
# One launch with the host's bookkeeping around it, from `./run benchmark ceilings`: about 50 µs.
_LAUNCH_WORK = 5e5
# One operation of a compiled formula on one row. Any other counts as 1.
_OPERATION_WORK = dict.fromkeys(("exp", "expm1", "log", "log1p", "sinpi"), 15) | {
    "reciprocal": 4,
    "sqrt": 6,
}
# For each row: the recursion's stacks, tasks and sums.
_RECURSION_BYTES = 200


@dataclass(slots=True)
class Cost:
    bytes: float
    work: float
    """On the tuned CPU engine. The unit is one column of one pair of rows: about 0.1 ns."""
    gpu_work: float = 0
    """The time that a GPU would take, in the same unit."""
    host_work: float = 0
    """The part of `work` that is left to the host's threads even then."""
    gpu_wait: float = 0
    """The longest step that a GPU cannot spread out, however many items there are."""

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.bytes + other.bytes,
            self.work + other.work,
            self.gpu_work + other.gpu_work,
            self.host_work + other.host_work,
            max(self.gpu_wait, other.gpu_wait),
        )

    def __mul__(self, count: float) -> "Cost":
        """Return the cost of `count` items that are held in memory at once."""
        return self._times(self.bytes * count, count)

    def repeated(self, count: float) -> "Cost":
        """Return the cost of `count` items that use the same memory in turn."""
        return self._times(self.bytes, count)

    def on_host(self) -> "Cost":
        """Return the cost of the same step, if it always runs on the host."""
        return Cost(self.bytes, self.work, host_work=self.work)

    def cpu_seconds(self, threads: int) -> float:
        return WORK_SECONDS * self.work / _speed(threads)

    def gpu_seconds(self, host_threads: int) -> float:
        on_device = max(self.gpu_work, self.gpu_wait)
        return WORK_SECONDS * (on_device + self.host_work / _speed(host_threads))

    def _times(self, size: float, count: float) -> "Cost":
        works = (self.work * count, self.gpu_work * count, self.host_work * count)
        return Cost(size, *works, self.gpu_wait)


def _speed(threads: int) -> float:
    return 1 + _THREAD_YIELD * (threads - 1)


def _bound_by_memory(size: float, work: float) -> Cost:
    return Cost(size, work, work / _MEMORY_GAIN)


def _sweep(size: float, rows: int, work: float) -> Cost:
    """Estimate an O(n log n) sweep. A GPU passes over the rows once for each bit of a rank."""
    gpu_work = rows * math.log2(rows + 1)
    host_work = work if rows > MOST_SWEPT_ROWS else 0
    return Cost(size, work, gpu_work, host_work, gpu_wait=_MULTIPROCESSORS * gpu_work)


def copy(size: float) -> Cost:
    """Moving so many float64 values between the host and a GPU. The CPU needs no copy."""
    return Cost(0, 0, _COPY_WORK * size)


def launches(count: float) -> Cost:
    """The host's time for so many launches, one after another, however little each one does."""
    return Cost(0, 0, gpu_wait=_LAUNCH_WORK * count)


def array_code(size: float, arrays: float, passes: float = 0) -> Cost:
    """Array operations on `size` values, with so many float64 `arrays` of that size at once."""
    return _bound_by_memory(8 * size * arrays, ARRAY_WORK * size * passes)


@functools.cache
def _row_work(traced: Formula) -> int:
    loops = (step.value for step in traced.row_steps if step.operation == "loop")
    of_loops = sum(loop.usual_length * _row_work(loop.body) for loop in loops)
    return 1 + int(of_loops) + sum(_OPERATION_WORK.get(s.operation, 1) for s in traced.row_steps)


def formula(traced: Formula, rows: int) -> Cost:
    """One pass of a formula over so many rows. A GPU runs it in float64, as it does a product."""
    work = rows * _row_work(traced)
    return Cost(8 * rows * (len(traced.terms) + len(traced.outputs)), work, work / _PRODUCT_GAIN)


def matrix_product(rows: int, depth: int, columns: int) -> Cost:
    """The product of a `rows` x `depth` matrix and a `depth` x `columns` one."""
    work = rows * depth * columns / 2
    return Cost(8 * (rows + depth) * columns, work, work / _PRODUCT_GAIN)


def cross_products(n: int, d: int) -> Cost:
    """The product of an n x d matrix with its transpose, in whichever order is smaller."""
    return Cost(16 * min(n, d) ** 2, n * d * min(n, d)).on_host()


def spectrum(n: int) -> Cost:
    """The leading eigenvalues of one column's Gram matrix, for a limiting distribution."""
    return Cost(80 * n, 1e7 + 1000 * n).on_host()


def uniforms(count: int) -> Cost:
    return _bound_by_memory(32 * count, 100 * count)


def rank(n: int, d: int) -> Cost:
    return _bound_by_memory(48 * n * d, SORT_WORK * n * d)


def terms(n: int, d: int) -> Cost:
    """Estimate the primitive `terms`, together with `arrange`, which comes before it."""
    # One compiled pass on the CPU is some twenty passes of array code on a GPU.
    return Cost(32 * n * d, 50 * n * d, 20 * ARRAY_WORK * n * d / _MEMORY_GAIN)


def leaf_rows(columns: int) -> int:
    """Return the number of rows at which the recursion stops, since a split no longer pays."""
    return 250 + 100 * columns


def _leaves(n: float, size: float, most_dropped: int) -> Iterator[tuple[int, float, float]]:
    """For each number k of dropped columns, the rows that its leaves hold in all, and their size.

    After L levels of a recursion, those leaves hold each row C(L, k) times.
    """
    levels, copies = math.log2(max(n / size, 1)), 1.0
    for dropped in range(min(most_dropped, math.ceil(levels)) + 1):
        yield dropped, copies * n, min(n, size)
        copies *= (levels - dropped) / (dropped + 1)


def recursion_work(n: int, columns: int) -> float:
    """Estimate the work of Heinrich's recursion, with this many columns beside the first."""
    return sum(
        rows * (4 * PASS_WORK + (size / 2 * (columns - dropped + 0.5) if dropped < columns else 0))
        for dropped, rows, size in _leaves(n, leaf_rows(columns), columns)
    )


def is_recursive(n: int, d: int) -> bool:
    """Whether the CPU takes the recursion for a pair sum, in place of the plain triangle."""
    return n >= 4 * leaf_rows(d - 1)


def pair_sums(n: int, d: int) -> Cost:
    """Estimate `pair_sums`. Two columns take a sweep, and for more a GPU visits every pair."""
    size, triangle = 16 * n * (d + 3), n * n * d / 2
    if d == 2 and n >= FEWEST_SWEPT_ROWS:
        return _sweep(size, n, 200 * n)
    if is_recursive(n, d):
        return Cost(size + _RECURSION_BYTES * n, recursion_work(n, d - 1), triangle / _PAIR_GAIN)
    return Cost(size, 200 * n if d == 2 else triangle, triangle / _PAIR_GAIN)


def earlier_row_sums(n: int, d: int) -> Cost:
    cost = Cost((16 * d + _RECURSION_BYTES) * n, recursion_work(n, d - 1))
    if n >= FEWEST_SWEPT_ROWS:
        return cost.on_host() + copy(3 * n * d)
    return Cost(cost.bytes, cost.work, array_code(n * n, arrays=0, passes=5 * d).gpu_work)


def _subset_triangle_work(n: int, widths: list[int], subsets: int) -> float:
    return n * n * (subsets + sum(widths) + len(widths))


def _expansion_work(n: int, widths: list[int], subsets: int, max_size: int) -> float:
    """Estimate the expansion, which takes one sum for each two disjoint parts of a subset."""
    count, width = len(widths), sum(widths) / len(widths)
    passes = (
        math.comb(count, size)
        * sum(math.comb(count - size, more) for more in range(max_size - size + 1))
        * (recursion_work(n, round(size * width) - 1) + 10 * PASS_WORK * n)
        for size in range(1, max_size + 1)
    )
    return sum(passes) + ARRAY_WORK * n * subsets * 3.0**max_size


def is_expanded(n: int, widths: list[int], subsets: int, max_size: int) -> bool:
    """Whether the CPU takes subset sums from the recursion. Its triangle is cheap for its work."""
    if n < FEWEST_EXPANDED_ROWS or max_size > _LARGEST_EXPANDED_SUBSET:
        return False
    return 4 * _expansion_work(n, widths, subsets, max_size) < _subset_triangle_work(
        n, widths, subsets
    )


def subset_sums(n: int, widths: list[int], subsets: int, max_size: int) -> Cost:
    """Estimate `subset_sums`, with the arranging of its rows.

    `widths` counts each factor's columns.
    """
    lines, has_no_groups = sum(widths) + len(widths), len(widths) == sum(widths)
    arranging = _bound_by_memory(32 * (n * lines + subsets), 100 * n * lines)
    if has_no_groups and max_size == 2 and n >= FEWEST_SWEPT_ROWS:
        return arranging + _sweep(0, n, 700 * n).repeated(subsets)
    work = _subset_triangle_work(n, widths, subsets)
    is_fixed = has_no_groups and len(widths) <= MOST_FIXED_COLUMNS
    gpu_work = work / (_FIXED_SUBSET_GAIN if is_fixed else _ANY_SUBSET_GAIN)
    if is_expanded(n, widths, subsets, max_size):
        work = _expansion_work(n, widths, subsets, max_size)
        return arranging + Cost(_RECURSION_BYTES * n, work, gpu_work)
    return arranging + Cost(0, work, gpu_work)


def dominance_leaf_rows(has_values: bool) -> int:
    """Return the size of a leaf.

    Counting bits is quicker than adding values, so its leaves are larger.
    """
    return 2048 if has_values else 8192


def dominance_sums(n: int, d: int, queries: int, lines: int = 0) -> Cost:
    """Estimate `dominance_sums`. `lines` counts the lines of values, and is 0 for plain counts."""
    size, swept = 8 * d * (n + queries), (200 if lines else 50) * (n + queries)
    if d <= 2 and min(n, queries) >= FEWEST_SWEPT_ROWS:
        return _sweep(size, n + queries, swept)
    # A GPU compares every pair, one column at a time. The CPU compares 64 at once in a bit set.
    gpu_work = n * queries * (d / 4 + lines) / _PAIR_GAIN
    if d <= 2:
        return Cost(size, swept, gpu_work)
    side = 2 * n * queries / (n + queries)
    work = sum(
        rows / side * (n + queries) * (leaf / 4 * (d / 16 + lines) + PASS_WORK * (d - dropped))
        for dropped, rows, leaf in _leaves(side, dominance_leaf_rows(lines > 0), d - 2)
    )
    return Cost(size, work, gpu_work)


def pooled_ranks(size: int, outputs: int) -> Cost:
    """Estimate the part of `pooled_ranks` that each table needs, however many rows join it."""
    return _bound_by_memory(24 * size * outputs, SORT_WORK * size * outputs)
