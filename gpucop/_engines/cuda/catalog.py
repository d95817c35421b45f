"""Every kernel instance that can be launched, with its source and its parameter types."""

import functools
import itertools
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpucop._core.tasks import split
from gpucop._engines.cuda.formula_source import device_function
from gpucop._engines.tracing import graph, loops
from gpucop._engines.tracing.formula import Formula

THREADS = 256
WARP = 32
TWO_FLOATS = "TwoFloats"
COMPILER_OPTIONS = ("--std=c++17",)

# A wheel has the kernels inside the package, and a checkout has them beside it.
_PACKAGE = Path(__file__).parents[2]
KERNEL_FOLDER = (_PACKAGE if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent) / "kernels"

_DTYPES = {
    "bool": np.bool_,
    "int": np.int32,
    "unsigned": np.uint32,
    "int64": np.int64,
    "uint64": np.uint64,
    "float": np.float32,
    "double": np.float64,
}


@dataclass(frozen=True)
class Parameter:
    name: str
    dtype: np.dtype[np.generic]
    is_array: bool


@dataclass(frozen=True)
class Kernel:
    file: str
    function: str
    template_arguments: tuple[str, ...] = ()
    formula: Formula | None = None
    """The formula that is compiled into a kernel of formulas.cu."""

    @property
    def expression(self) -> str:
        arguments = ", ".join(self.template_arguments)
        return f"{self.function}<{arguments}>" if arguments else self.function

    @property
    def label(self) -> str:
        """The expression without the arguments that only say which subsets an instance takes."""
        is_fixed = self.function == "fixed_subset_sums"
        return (
            replace(self, template_arguments=self.template_arguments[1:3]).expression
            if is_fixed
            else self.expression
        )

    @functools.cached_property
    def source(self) -> str:
        common, kernel_text = (
            f'#line 1 "{name}"\n{(KERNEL_FOLDER / name).read_text(encoding="utf-8")}'
            for name in ("common.cuh", self.file)
        )
        generated = [device_function(self.formula)] if self.formula else []
        return "\n".join([common, *generated, kernel_text])

    @functools.cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Read the parameters from the source, so that no copy of the signature can go stale."""
        declaration = re.search(
            rf"(?:template <([^>]*)>\s+)?__global__ void __launch_bounds__\(.*\)\s+"
            rf"{self.function}\(([^)]*)\)",
            self.source,
        )
        if declaration is None:
            raise LookupError(f"{self.file} declares no kernel {self.function}.")
        names = re.findall(r"(\w+)\s*(?:,|$)", declaration[1] or "")
        aliases = dict(zip(names, self.template_arguments, strict=True))
        parameters = []
        for text in declaration[2].split(","):
            kind, name = (w for w in re.findall(r"\w+", text) if w not in ("const", "__restrict__"))
            dtype = np.dtype(_DTYPES[aliases.get(kind, kind)])
            parameters.append(Parameter(f"{name} of {self.function}", dtype, "*" in text))
        return tuple(parameters)


UNIFORMS = Kernel("philox.cu", "uniforms")
PERMUTATIONS = Kernel("philox.cu", "permutations")
SEARCH = {key: Kernel("search.cu", "search", (key,)) for key in ("double", "int64")}
COUNT_ROWS = Kernel("resample_ranks.cu", "count_rows")
KEEP_DRAWN_ROWS = Kernel("resample_ranks.cu", "keep_drawn_rows")
RANK_RESAMPLES = Kernel("resample_ranks.cu", "rank_resamples")
PAIR_SUMS = {
    (real, product, by_row): Kernel("pair_sums.cu", "pair_sums", (real, product, flag))
    for real, product in (("double", "double"), ("float", "float"), ("float", "double"))
    for by_row, flag in ((False, "false"), (True, "true"))
}
EARLIER_PAIR_SUMS = {
    (name, lead): Kernel("earlier_pair_sums.cu", "earlier_pair_sums", (*types, str(lead)))
    for name, types, leads in (
        ("double", ("double", "double", "double"), [1]),
        ("int", ("int", "double", "double"), [1]),
        ("float", ("float", "float", "float"), [1]),
        (TWO_FLOATS, ("float", "float", TWO_FLOATS), [2, 3]),
    )
    for lead in leads
}
ARRANGED_LINES = {
    real: Kernel("arranged_lines.cu", "arranged_lines", (real,)) for real in ("double", "float")
}
ANY_SUBSET_SUMS = {
    real: Kernel("any_subset_sums.cu", "any_subset_sums", (real,)) for real in ("double", "float")
}
SWEPT_PAIR_SUMS = {
    by_row: Kernel("two_columns.cu", "swept_pair_sums", (flag,))
    for by_row, flag in ((False, "false"), (True, "true"))
}
SWEPT_SUBSET_SUMS = Kernel("two_columns.cu", "swept_subset_sums")
SWEPT_DOMINANCE_SUMS = {
    weighted: Kernel("two_columns.cu", "swept_dominance_sums", (kind,))
    for weighted, kind in ((False, "int"), (True, "double"))
}
DOMINANCE_SUMS = {
    weighted: Kernel("dominance_sums.cu", "dominance_sums", (flag,))
    for weighted, flag in ((False, "false"), (True, "true"))
}
MATRIX_PRODUCT = Kernel("matrix_product.cu", "matrix_product")
THIN_PRODUCT = Kernel("small_matrices.cu", "thin_product")
LINE_PRODUCTS = Kernel("small_matrices.cu", "line_products")
INVERSE_CHOLESKY = Kernel("small_matrices.cu", "inverse_cholesky")
POOLED_RANKS = Kernel("pooled_ranks.cu", "pooled_ranks")


def tile_rows(arithmetic: str, d: int) -> int:
    """How many rows of d columns a thread of fixed_subset_sums can keep in its registers."""
    return (4 if arithmetic == "float" else 2) // (1 if d <= 6 else 2)


@functools.cache
def fixed_subset_sums(arithmetic: str, d: int, masks: tuple[int, ...]) -> tuple[Kernel, ...]:
    """The instances that take these ascending `masks` of d columns between them, in that order."""
    most, instances = 64 if arithmetic == "float" else 32, []
    for first, group in itertools.groupby(masks, key=lambda mask: mask - mask % 64):
        bits = [1 << mask - first for mask in group]
        for part in split(len(bits), most):
            types = ("double" if arithmetic == "double" else "float", arithmetic)
            shape = (d, tile_rows(arithmetic, d), first, f"{sum(bits[part]):#x}ull")
            arguments = (*types, *map(str, shape))
            instances.append(Kernel("fixed_subset_sums.cu", "fixed_subset_sums", arguments))
    return tuple(instances)


@functools.cache
def masks_of(kernel: Kernel) -> list[int]:
    """The subsets that an instance of fixed_subset_sums takes."""
    first, wanted = int(kernel.template_arguments[-2]), int(kernel.template_arguments[-1][:-3], 16)
    return [first + bit for bit in range(64) if wanted >> bit & 1]


def all_masks(d: int) -> tuple[int, ...]:
    return tuple(mask for mask in range(2**d) if mask.bit_count() >= 2)


@functools.cache
def of_formula(function: str, formula: Formula) -> Kernel:
    return Kernel("formulas.cu", function, formula=formula)


_POWERS = loops.series_table("powers", lambda _, rate: [np.vander(rate, 3, increasing=True)], 3)


def _every_operation(terms: list[graph.Node], parameters: list[graph.Node]) -> list[graph.Node]:
    (x, y), (rate,) = terms, parameters
    powers = [graph.exp(rate * x), graph.expm1(-x), graph.log(y) / x, graph.log1p(y)]
    looped = [
        loops.series(_POWERS, x, rate),
        loops.log_sum_over(_POWERS, y * _POWERS.entry(0, rate)),
    ]
    return [*powers, graph.sqrt(graph.maximum(x, y)), graph.floor(9 * y), graph.sinpi(x), *looped]


EVERY_OPERATION = Formula.trace(_every_operation, n_terms=2, n_parameters=1)

# fixed_subset_sums has an instance for every family of subsets, and those of five columns stand
# here. The kernels of formulas have one for every formula.
ALL = (
    *(fixed_subset_sums(n, 5, all_masks(5))[0] for n in ("double", TWO_FLOATS, "float")),
    UNIFORMS,
    PERMUTATIONS,
    *SEARCH.values(),
    COUNT_ROWS,
    KEEP_DRAWN_ROWS,
    RANK_RESAMPLES,
    *PAIR_SUMS.values(),
    *EARLIER_PAIR_SUMS.values(),
    *ARRANGED_LINES.values(),
    *ANY_SUBSET_SUMS.values(),
    *SWEPT_PAIR_SUMS.values(),
    SWEPT_SUBSET_SUMS,
    *SWEPT_DOMINANCE_SUMS.values(),
    *DOMINANCE_SUMS.values(),
    MATRIX_PRODUCT,
    THIN_PRODUCT,
    LINE_PRODUCTS,
    INVERSE_CHOLESKY,
    POOLED_RANKS,
    *(of_formula(function, EVERY_OPERATION) for function in ("formula_values", "formula_sums")),
)
