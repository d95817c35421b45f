"""Print every ratio beside its target."""

import argparse
import importlib

import gpucop
from benchmarks.measuring import cpu_name

GROUPS = (
    "phi_square",
    "independence",
    "vectors",
    "t_copula",
    "fitting",
    "pair_families",
    "vines",
    "scenarios",
    "change_points",
    "pairwise",
    "grids",
    "hypotheses",
    "overhead",
    "checks",
    "scaling",
    "long_data",
    "studies",
    "startup",
    "gpu",
)
ON_REQUEST = (
    "ceilings",
    "kernels",
    "formula_kernels",
    "r_copula",
    "avx2",
    "precision",
    "levels",
    "fit_levels",
    "pair_levels",
    "vine_levels",
    "scenario_levels",
    "change_levels",
    "limit_laws",
    "pairwise_levels",
    "grid_levels",
    "hypothesis_levels",
    "false_alarms",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"by default {GROUPS}; also {ON_REQUEST}")
    groups = parser.parse_args().groups or GROUPS
    if unknown := set(groups) - {*GROUPS, *ON_REQUEST}:
        parser.error(f"unknown groups: {', '.join(sorted(unknown))}")
    print(f"{cpu_name()}, {gpucop.get_config()['threads']} usable threads")
    print("S is one call of scipy.stats.qmc.discrepancy(method='L2-star') on the same shape.")
    gpucop.set_config(backend="numpy", threads=1, progress=False)
    for group in groups:
        module = importlib.import_module(f"benchmarks.{group}")
        print(f"\n{module.__doc__}")
        for row in module.rows():
            print(row, flush=True)


if __name__ == "__main__":
    main()
