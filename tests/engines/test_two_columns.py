"""The GPU's O(n log n) path. It is array code, so NumPy checks it at sizes too slow to emulate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from gpucop._engines import select
from gpucop._engines.cuda import two_columns, wavelet
from gpucop._engines.interface import Engine
from tests.backends import BACKENDS, Backend
from tests.engines import test_dominance, test_pair_sums, test_subset_sums
from tests.samples import sample


class WaveletEngine(Engine):
    def __init__(self, *_):
        super().__init__(np, "cpu")

    def dominance_sums(self, ranks, queries, values=None):
        return wavelet.dominance_sums(self, ranks, queries, values)

    pair_row_sums = two_columns.row_sums
    subset_sums = two_columns.subset_sums


class OnNumpy(Backend):
    engine = WaveletEngine


@pytest.fixture(params=["numpy", pytest.param("cuda", marks=pytest.mark.cuda)])
def short_cut(request, monkeypatch):
    monkeypatch.setattr(two_columns, "FEWEST_ROWS", 1)
    backend = BACKENDS["cuda"] if request.param == "cuda" else OnNumpy("", "numpy", "portable")
    with gpucop.config_context(**backend.options):
        yield backend


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("n", [1, 2, 8, 37])
def test_dominance_and_pair_sums(short_cut, rng, n, d):
    test_dominance.check(short_cut, rng, d, n, 11)
    terms = test_pair_sums.random_terms(rng, n, d)
    test_pair_sums.check(short_cut, terms, 1e-12)
    untied = type(terms)(*(part[::2] for part in terms[:-1]))
    test_pair_sums.check(short_cut, untied, 1e-12)


@pytest.mark.parametrize("layout", ["pair", "pairs of three", "two lags"])
def test_sums_over_pairs_of_kernels(short_cut, rng, layout):
    test_subset_sums.check(short_cut, rng, 16, *test_subset_sums.LAYOUTS[layout])


CALLS = {
    "bootstrap": lambda x: gpucop.bootstrap(gpucop.phi_square, x, n_resamples=2, rng=0).replicates,
    "known margins": lambda x: gpucop.phi_square(
        gpucop.pseudo_observations(x), estimator="known_margins"
    ),
    "rho": lambda x: gpucop.asymptotic(gpucop.vector_rho, x[:, 0], x[:, 1]).standard_error,
    "subsets": lambda x: gpucop.independence_test(x).subset_statistics,
    "serial": lambda x: gpucop.serial_independence_test(x[:, 0], 1).subset_statistics,
    "weighted": lambda x: gpucop.weighted_independence_test(x, weight="tails").statistic,
    "hoeffding": lambda x: gpucop.pairwise(x, "hoeffding").statistic,
}


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("name", CALLS)
def test_long_independent_columns_keep_their_digits(monkeypatch, rng, name, ties):
    x = sample(rng, (10_000, 2), ties, correlation=0)
    expected = CALLS[name](x)
    monkeypatch.setattr(select, "cpu_engine", WaveletEngine)
    assert_allclose(CALLS[name](x), expected, rtol=1e-7)


@pytest.mark.cuda
@pytest.mark.parametrize("name", CALLS)
def test_no_quadratic_kernel_runs_on_long_pairs(cupy, monkeypatch, rng, name):
    from gpucop._engines.cuda import launch

    x = sample(rng, (1000, 2), ties=False)
    expected = CALLS[name](x)
    gpucop.phi_square(cupy.eye(3))
    monkeypatch.setattr(two_columns, "FEWEST_ROWS", 500)
    load, loaded = launch._load, []
    monkeypatch.setattr(launch, "_load", lambda k, device: loaded.append(k) or load(k, device))
    assert_allclose(cupy.asnumpy(CALLS[name](cupy.asarray(x))), expected, rtol=1e-8)
    assert not [kernel for kernel in loaded if kernel.function.endswith("_sums")]
