"""What each primitive costs on the tuned CPU engine, for one member of a batch.

Statistics add these up, and never state a figure of their own. Engines size their chunks by the
sum, and `auto` decides by it whether a job repays a GPU. The figures are rough, and follow the
algorithms in `cpu/`: a change of algorithm there needs a change here. No result depends on them.
"""

from dataclasses import dataclass

# The work of one value in one pass of array code, in a compiled loop that gathers, and in a sort.
ARRAY_WORK = 10
PASS_WORK = 30
SORT_WORK = 400
# From this many rows on, subset sums of pairs of columns are priced as sweeps.
_FEWEST_SWEPT_ROWS = 1000


@dataclass(frozen=True)
class Cost:
    bytes: float
    work: float
    """Counted in one column of one pair of rows: about 0.1 ns of a vector core."""

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.bytes + other.bytes, self.work + other.work)

    def __mul__(self, count: float) -> "Cost":
        """The cost of so many items that are held at once."""
        return Cost(self.bytes * count, self.work * count)

    def repeated(self, count: float) -> "Cost":
        """The cost of so many items that use the same memory in turn."""
        return Cost(self.bytes, self.work * count)


def array_code(size: float, arrays: float, passes: float = 0) -> Cost:
    """Array operations on `size` values, with so many float64 `arrays` of that size at once."""
    return Cost(8 * size * arrays, ARRAY_WORK * size * passes)


def matrix_product(n: int, d: int) -> Cost:
    """The product of an n x d matrix with its transpose, in whichever order is smaller."""
    return Cost(16 * min(n, d) ** 2, n * d * min(n, d))


def uniforms(count: int) -> Cost:
    return Cost(32 * count, 100 * count)


def rank(n: int, d: int) -> Cost:
    return Cost(48 * n * d, SORT_WORK * n * d)


def terms(n: int, d: int) -> Cost:
    """This includes `arrange`, which comes before it."""
    return Cost(32 * n * d, 50 * n * d)


def pair_sums(n: int, d: int) -> Cost:
    """Two columns take a sweep, and more take a triangle of all pairs of rows."""
    return Cost(16 * n * (d + 3), 200 * n if d == 2 else n * n * d / 2)


def subset_sums(n: int, lines: int, subsets: int, are_column_pairs: bool) -> Cost:
    """`lines` counts the columns and the offsets of all factors."""
    is_swept = are_column_pairs and n >= _FEWEST_SWEPT_ROWS
    sums = 700 * n * subsets if is_swept else n * n * (subsets + lines)
    return Cost(32 * (n * lines + subsets), sums + 100 * n * lines)


def dominance_sums(n: int, d: int, queries: int, lines: int = 0) -> Cost:
    """`lines` counts the lines of values, and is 0 for plain counts."""
    if d <= 2:
        work: float = (200 if lines else 50) * (n + queries)
    else:
        work = n * queries * (d / 16 + lines) + PASS_WORK * (n + queries) * d
    return Cost(8 * d * (n + queries), work)


def pooled_ranks(size: int, outputs: int) -> Cost:
    """The part for one table, whatever the number of observed rows."""
    return Cost(24 * size * outputs, SORT_WORK * size * outputs)
