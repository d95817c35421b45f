"""The GPU's O(n log n) kernels."""

import pytest
from numpy.testing import assert_allclose

import gpucop
from tests.backends import BACKENDS
from tests.engines import test_dominance, test_pair_sums, test_subset_sums
from tests.samples import sample

pytestmark = pytest.mark.cuda


@pytest.fixture
def swept(cupy, monkeypatch):
    monkeypatch.setattr("gpucop._engines.cuda.two_columns.FEWEST_ROWS", 1)
    with gpucop.config_context(**BACKENDS["cuda"].options):
        yield BACKENDS["cuda"]


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("n", [1, 2, 8, 37, 256, 257, 700])
def test_dominance_and_pair_sums(swept, rng, n, d):
    test_dominance.check(swept, rng, d, n, 11)
    test_pair_sums.check(swept, test_pair_sums.random_terms(rng, n, d), 1e-12)


@pytest.mark.parametrize("layout", ["pair", "pairs of three", "two lags"])
@pytest.mark.parametrize("length", [2, 16, 300])
@pytest.mark.parametrize("presorted", [[], ["ranks", "rows"]], ids=str)
def test_sums_over_pairs_of_columns(swept, rng, layout, length, presorted):
    test_subset_sums.check(
        swept, rng, length, *test_subset_sums.LAYOUTS[layout], presorted=presorted
    )


CALLS = {
    "bootstrap": lambda x: gpucop.bootstrap(gpucop.phi_square, x, n_resamples=2, rng=0).replicates,
    "known margins": lambda x: gpucop.phi_square(
        gpucop.pseudo_observations(x), estimator="known_margins"
    ),
    "rho": lambda x: gpucop.asymptotic(gpucop.vector_rho, x[:, 0], x[:, 1]).standard_error,
    "subsets": lambda x: gpucop.independence_test(x, n_resamples=2).subset_statistics,
    "serial": lambda x: (
        gpucop.serial_independence_test(x[:, 0], 1, n_resamples=2).subset_statistics
    ),
    "weighted": lambda x: (
        gpucop.weighted_independence_test(x, weight="tails", n_resamples=2).statistic
    ),
    "hoeffding": lambda x: gpucop.pairwise(x, "hoeffding").statistic,
}


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("name", CALLS)
def test_long_independent_columns_keep_their_digits(cupy, monkeypatch, rng, name, ties):
    from gpucop._engines.cuda import launch

    monkeypatch.setattr("gpucop._engines.cuda.two_columns._FEWEST_LONG_SUMS", 0)
    x = sample(rng, (10_000, 2), ties, correlation=0)
    with gpucop.config_context(backend="numpy"):
        expected = CALLS[name](x)
    load, loaded = launch._load, []
    monkeypatch.setattr(launch, "_load", lambda k, device: loaded.append(k) or load(k, device))
    assert_allclose(cupy.asnumpy(CALLS[name](cupy.asarray(x))), expected, rtol=1e-7)
    assert {k.file for k in loaded if k.function.endswith("_sums")} == {"two_columns.cu"}


@pytest.mark.parametrize("name", CALLS)
def test_columns_too_long_for_one_block_go_to_the_cpu(cupy, monkeypatch, rng, name):
    x = sample(rng, (1100, 2), ties=True)
    monkeypatch.setattr("gpucop._engines.cuda.two_columns.MOST_ROWS", 1050)
    monkeypatch.setattr("gpucop._engines.cuda.two_columns._FEWEST_LONG_SUMS", 0)
    for launcher in ("pair_sums", "subset_sums", "dominance_sums"):
        monkeypatch.delattr(f"gpucop._engines.cuda.two_columns.{launcher}")
    assert_allclose(cupy.asnumpy(CALLS[name](cupy.asarray(x))), CALLS[name](x), rtol=1e-9)


def test_no_block_lasts_longer_than_a_launch_may(cupy):
    from gpucop._engines.cuda import launch, two_columns

    # Sums by row make four passes, which is the most.
    assert 4 * two_columns._work(two_columns.MOST_ROWS) <= launch.LAUNCH_WORK_PER_MULTIPROCESSOR


@pytest.mark.parametrize(("members", "on_the_gpu"), [(2, False), (16, True)])
def test_a_few_long_members_go_to_the_cpu_sooner(
    launched, cupy, monkeypatch, rng, members, on_the_gpu
):
    monkeypatch.setattr("gpucop._engines.cuda.two_columns._MOST_ROWS_OF_A_FEW_SUMS", 1050)
    x = sample(rng, (members, 1100, 2), ties=False)
    assert_allclose(gpucop.phi_square(cupy.asarray(x)).get(), gpucop.phi_square(x), rtol=1e-9)
    assert ("swept_pair_sums<false>" in launched) == on_the_gpu
