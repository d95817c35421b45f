"""The public names, the cost of importing them, and which layer may know what."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import gpucop
from gpucop._fitting.families import FAMILIES
from tests.samples import run_python

PACKAGE = Path(gpucop.__file__).parent
SOURCES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
STATISTICS = [p for p in SOURCES if p.parts[0] not in ("_core", "_engines", "__main__.py")]

PUBLIC = """
    bootstrap compare config_context get_config independence_test jackknife laws
    likelihood_ratio_test ljung_box_test phi phi_square pseudo_observations rank_score_test rolling
    serial_independence_test set_config weighted_independence_test weights
    asymptotic distance_correlation empirical_copula canonical_correlation rv_coefficient
    vector_rho vector_tau fit_t_copula copulas population_phi_square study pairwise
    kendall_tau spearman_rho hoeffding_d results
    fit_copula select_copula goodness_of_fit_test blomqvist_beta tail_dependence
    change_point_test change_points JointDistribution simulate fit_vine chatterjee_xi
    conditional_independence_test equality_test extreme_value_test permutation_test symmetry_test
"""
MODELS = """
    Independence Comonotone Gaussian StudentT Clayton Gumbel Frank FGM Mixture DVine ar1 tent_map
    Copula Survival Rotated Joe BB1 BB6 BB7 BB8 Tawn Galambos HuslerReiss Plackett Vine
"""
LAYERS = [
    "_core",
    "_engines",
    "_weights",
    "_laws",
    "_measures",
    "_series",
    "_plots",
    "copulas",
    "_inference",
    "_censoring",
    "_fitting",
    "_vines",
    "_tcopula",
    "_independence",
    "_pairwise",
    "_hypotheses",
    "_change_points",
    "_study",
    "_scenarios",
]


def imports(path):
    for node in ast.walk(ast.parse((PACKAGE / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_public_names():
    assert gpucop.__all__ == sorted(PUBLIC.split())
    assert {name for name in vars(gpucop) if name[0] != "_"} - {"kernels"} == set(gpucop.__all__)
    assert set(gpucop.copulas.__all__) == set(MODELS.split())
    assert gpucop.laws.__all__ == ["subset", "weighted"]
    assert gpucop.weights.__all__ == ["Joint", "Power"]


def test_import_loads_nothing_heavy():
    loaded = run_python("import gpucop, sys; print(*sys.modules)").split()
    heavy = {
        "numba",
        "cupy",
        "matplotlib",
        "pandas",
        "polars",
        "distributed",
        "scipy.stats",
        "tqdm",
        "xarray",
    }
    assert not heavy & set(loaded)


@pytest.mark.parametrize("path", STATISTICS, ids=str)
def test_statistics_do_not_know_their_backend(path):
    engines = ("gpucop._engines.cpu.", "gpucop._engines.cuda.", "gpucop._engines.portable.")
    forbidden = ("numba", "cupy", "gpucop._core.config.option", "gpucop._core.arrays.is_on_gpu")
    assert not [name for name in imports(path) if f"{name}.".startswith((*engines, *forbidden))]


@pytest.mark.parametrize("path", STATISTICS, ids=str)
def test_statistics_take_their_costs_from_the_primitives(path):
    assert not re.search(r"\bCost\(", (PACKAGE / path).read_text(encoding="utf-8"))


def test_every_kernel_and_every_long_function_has_a_docstring():
    def needs_one(function):
        is_kernel = any(
            ast.unparse(mark) in ("kernel", "inlined") for mark in function.decorator_list
        )
        return is_kernel or function.end_lineno - function.lineno >= 30

    assert not [
        (path, node.name)
        for path in SOURCES
        for node in ast.walk(ast.parse((PACKAGE / path).read_text(encoding="utf-8")))
        if isinstance(node, ast.FunctionDef) and needs_one(node) and not ast.get_docstring(node)
    ]


def test_every_result_type_is_public():
    from tests.stored.test_pickles import OBJECTS

    found = [gpucop.laws.subset(2), *OBJECTS.values()]
    kinds = {type(item) for item in found if not isinstance(item, gpucop.copulas.Copula)}
    assert kinds <= {getattr(gpucop.results, name) for name in gpucop.results.__all__}


def test_a_folder_imports_only_from_those_below_it():
    assert {path.parts[0] for path in SOURCES if len(path.parts) > 1} == set(LAYERS)
    assert not [
        (path, name)
        for path in SOURCES
        for name in imports(path)
        if path.parts[0] in LAYERS and name.startswith("gpucop.")
        if name.split(".")[1] not in LAYERS[: LAYERS.index(path.parts[0]) + 1]
    ]


def test_no_modules_import_each_other_in_a_cycle():
    """Imports inside functions count too."""
    modules = {
        ".".join(("gpucop", *path.with_suffix("").parts)).removesuffix(".__init__"): path
        for path in SOURCES
    }
    needs = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imports(path)}
        for module, path in modules.items()
    }
    assert set(graphlib.TopologicalSorter(needs).static_order()) >= set(modules)


def test_no_general_code_asks_for_a_family_by_name():
    for path in [*(PACKAGE / "_fitting").rglob("*.py"), *(PACKAGE / "_censoring").rglob("*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Compare):
                constants = {
                    part.value for part in ast.walk(node) if isinstance(part, ast.Constant)
                }
                assert constants.isdisjoint(FAMILIES), (path, node.lineno)
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance":
                assert "Family" not in ast.unparse(node), (path, node.lineno)


@pytest.mark.parametrize(
    ("folder", "forbidden"), [("benchmarks", "tests"), ("harness", "tests|benchmarks")]
)
def test_tests_and_benchmarks_do_not_import_each_other(folder, forbidden):
    paths = [*(Path(__file__).parents[1] / folder).rglob("*.py")]
    pattern = re.compile(rf"^ *(from|import) ({forbidden})\b", re.M)
    assert paths
    assert not [path for path in paths if pattern.search(path.read_text(encoding="utf-8"))]
