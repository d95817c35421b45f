"""Every kernel instance that can be launched, with its source and its parameter types."""

import functools
import re
from dataclasses import dataclass
from importlib import resources

import numpy as np

THREADS = 256
COMPILER_OPTIONS = ("--std=c++17",)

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

    @property
    def expression(self) -> str:
        arguments = ", ".join(self.template_arguments)
        return f"{self.function}<{arguments}>" if arguments else self.function

    @functools.cached_property
    def source(self) -> str:
        folder = resources.files("gpucop.kernels")
        return "\n".join(
            f'#line 1 "{name}"\n{(folder / name).read_text(encoding="utf-8")}'
            for name in ("common.cuh", self.file)
        )

    @functools.cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Read from the source, so that no second copy of the signature can drift from it."""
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
            parameters.append(Parameter(name, dtype, "*" in text))
        return tuple(parameters)


UNIFORMS = Kernel("philox.cu", "uniforms")
COUNT_ROWS = Kernel("resample_ranks.cu", "count_rows")
KEEP_DRAWN_ROWS = Kernel("resample_ranks.cu", "keep_drawn_rows")
RANK_RESAMPLES = Kernel("resample_ranks.cu", "rank_resamples")
PAIR_SUMS = {
    (real, product, by_row): Kernel("pair_sums.cu", "pair_sums", (real, product, flag))
    for real, product in (("double", "double"), ("float", "float"), ("float", "double"))
    for by_row, flag in ((False, "false"), (True, "true"))
}
EARLIER_PAIR_SUMS = {
    stored: Kernel("earlier_pair_sums.cu", "earlier_pair_sums", (stored, real))
    for stored, real in (("double", "double"), ("int", "double"), ("float", "float"))
}
SUBSET_SUMS = {
    real: Kernel("subset_sums.cu", "subset_sums", (real,)) for real in ("double", "float")
}
DOMINANCE_SUMS = {
    weighted: Kernel("dominance_sums.cu", "dominance_sums", (flag,))
    for weighted, flag in ((False, "false"), (True, "true"))
}
POOLED_RANKS = Kernel("pooled_ranks.cu", "pooled_ranks")

ALL = (
    UNIFORMS,
    COUNT_ROWS,
    KEEP_DRAWN_ROWS,
    RANK_RESAMPLES,
    *PAIR_SUMS.values(),
    *EARLIER_PAIR_SUMS.values(),
    *SUBSET_SUMS.values(),
    *DOMINANCE_SUMS.values(),
    POOLED_RANKS,
)
