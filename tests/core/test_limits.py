"""The memory budget holds, and a job that cannot fit is refused before any work."""

import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop as g
from gpucop._core import limits
from gpucop.copulas._elliptical import tables
from harness.catalog import assert_same
from tests.samples import run_python, said, sample

BUDGET = 4 * 2**20
# The limiting distributions have buffers of a fixed size, which the manual mentions.
FIXED = 2 * 2**20
MANY = (12_000, 50, 5)
QUIET = {"time_series": False}
JOBS = {
    "independence_test": (MANY, lambda x: g.independence_test(x, n_resamples=999, **QUIET)),
    "with ties": ((2000, 50, 5), lambda x: g.rank_score_test(x.round(1), n_resamples=9, **QUIET)),
    "limit laws": (MANY, lambda x: g.weighted_independence_test(x, method="asymptotic")),
    "bootstrap": ((8, 2), lambda x: g.bootstrap(g.phi, x, n_resamples=len(x) ** 7 // 2)),
    "compare": ((1000, 8, 2), lambda x: g.compare(g.phi, x, x)),
    "pairwise": ((20, 800), lambda x: g.pairwise(x, "kendall", **QUIET)),
    "pairwise of a batch": (MANY, lambda x: g.pairwise(x, "spearman")),
    "kendall_tau": ((20, 2000), lambda x: said(g.kendall_tau, x)),
    "replicates of a test of fit": (
        (8, 2),
        lambda x: said(g.goodness_of_fit_test, x, "gaussian", n_resamples=len(x) ** 7 // 2),
    ),
    "rv_coefficient": ((10, 3000), lambda x: said(g.rv_coefficient, x, x)),
    "rv_coefficient of a batch": (MANY, lambda x: g.rv_coefficient(x[..., :2], x[..., 2:])),
    "pseudo_observations": (MANY, g.pseudo_observations),
    "likelihood_ratio_test": (MANY, g.likelihood_ratio_test),
    "fit_t_copula": ((3000, 250, 2), g.fit_t_copula),
    "select_copula": ((3000, 250, 2), lambda x: said(g.select_copula, x, ["frank", "gaussian"])),
    "goodness_of_fit_test": ((1000, 3), lambda x: g.goodness_of_fit_test(x, "gaussian")),
    "change_point_test": ((3000, 3), lambda x: g.change_point_test(x)),
    "change in the copula": (
        (2000, 2),
        lambda x: g.change_point_test(x, statistic="copula", n_resamples=99),
    ),
    "empirical_copula": (
        (100, 1, 50, 3),
        lambda x: g.empirical_copula(x, np.full((100, 100, 3), 0.5)),
    ),
    "rolling": (MANY, lambda x: g.rolling(g.phi_square, x, window=40, step=10)),
}


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "job"), JOBS.values(), ids=list(JOBS))
def test_a_call_stays_within_its_budget_beyond_its_result(rng, shape, job):
    x = rng.random(shape)
    with g.config_context(memory=BUDGET, threads=2):
        said(job, x[: 20 if len(x) > 1000 and x.ndim == 2 else 6])
        tracemalloc.start()
        try:
            result = job(x)
            held, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert result is not None
    # The job with ties makes a rounded copy of its input.
    assert peak - held <= BUDGET + FIXED + (x.nbytes if job is JOBS["with ties"][1] else 0)


@pytest.mark.parametrize("adjust", ["fdr", "holm"])
def test_pvalues_are_adjusted_alike_in_any_memory(rng, monkeypatch, adjust):
    x = sample(rng, (40, 12), ties=True, correlation=0.3)
    x[:, 5], x[:38, 7] = x[:, 2], np.nan
    options = {"adjust": adjust, "nan_policy": "omit", "min_periods": 5}
    expected, _ = said(g.pairwise, x, "kendall", **options)
    monkeypatch.setattr("gpucop._core.multiple_tests._RANKS_AT_ONCE", 7)
    with g.config_context(memory=1):
        found, _ = said(g.pairwise, x, "kendall", **options)
    assert_array_equal(found.pvalue, expected.pvalue)
    assert_array_equal(found.adjusted_pvalues, expected.adjusted_pvalues)


@pytest.mark.parametrize("options", [{}, {"method": "asymptotic"}, {"time_series": True}])
def test_a_batch_that_is_ranked_in_parts_keeps_its_seeded_numbers(backend, rng, options):
    x = np.stack([sample(rng, (30, 3), ties) for ties in (True, False, False, True, False)])

    def numbers():
        result, _ = said(g.rank_score_test, backend.array(x), n_resamples=19, rng=0, **options)
        return {"pvalues": result.subset_pvalues, "statistics": result.subset_statistics}

    expected = numbers()
    with g.config_context(memory=15_000):
        assert_same(numbers(), expected)


def test_the_rv_coefficient_of_wide_data(rng):
    x, y = rng.normal(size=(2, 1, 6, 20))
    covariance = np.cov(x[0].T, y[0].T)
    xx, xy, yy = covariance[:20, :20], covariance[:20, 20:], covariance[20:, 20:]
    assert_allclose(g.rv_coefficient(x, y), (xy**2).sum() / np.linalg.norm(xx) / np.linalg.norm(yy))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it caps the address space")
def test_huge_jobs_end_at_once_under_a_cap_on_memory_and_time():
    code = """
        import resource, warnings, numpy as np, gpucop as g
        resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
        warnings.simplefilter("ignore")
        g.set_config(backend="numpy", threads=1)
        wide = np.random.default_rng(0).random((30, 20_000))
        long = np.random.default_rng(0).random((16 * 10**6, 2), np.float32)
        def outputs(size, rng, k=0):
            return {"u": np.zeros((size, 10**5))}
        for job in (
            lambda: g.copulas.Gaussian(0.5, dim=10**5),
            lambda: g.fit_t_copula(wide),
            lambda: g.empirical_copula(wide.T.reshape(20_000, 1, 15, 2), np.zeros((10**4, 100, 2))),
            lambda: g.study(outputs, {}, n_repetitions=10**5, chunk_size=10),
            lambda: g.study(outputs, {"k": range(50)}, n_repetitions=200, chunk_size=5),
            lambda: g.bootstrap(g.phi, wide[:, :2], n_resamples=4 * 10**8),
            lambda: g.pairwise(wide[:, :11_000]),
            lambda: g.fit_t_copula(long),
            lambda: g.fit_copula(long, "t"),
            lambda: g.goodness_of_fit_test(wide[:, :2], "frank", n_resamples=35 * 10**7),
            lambda: g.change_point_test(wide[:, :2], n_resamples=2 * 10**8),
            lambda: g.compare(g.phi, wide[:, :2], wide[:, 2:4], n_resamples=2 * 10**8),
            lambda: g.independence_test(wide[:, :2], n_resamples=10**8),
        ):
            try:
                job()
            except ValueError as error:
                print(error)
        assert abs(g.rv_coefficient(wide, 2 * wide) - 1) < 1e-12
        # Unlike ru_maxrss, this peak does not start at that of the parent process.
        assert int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) < 2**20
    """
    remedies = [
        "dim",
        "fewer columns",
        "points u",
        "n_repetitions",
        "the grid",
        "n_resamples",
        "columns of x",
        "fewer rows",
        "fewer rows",
        *["n_resamples"] * 4,
    ]
    for line, remedy in zip(run_python(code).splitlines(), remedies, strict=True):
        assert "This needs at least" in line
        assert remedy in line


@pytest.mark.parametrize("measure", [g.kendall_tau, g.hoeffding_d])
def test_the_pairs_of_a_wide_table_are_added_up_in_blocks(backend, rng, monkeypatch, measure):
    x = sample(rng, (2, 20, 6), ties=True)
    expected = backend.call(measure, x)
    monkeypatch.setattr("gpucop._measures.mean_over_pairs.MOST_HELD_PAIRS", 4)
    assert_allclose(backend.call(measure, x), expected, rtol=1e-13)


def test_a_table_of_the_t_distribution_is_made_in_little_memory():
    tables._piece(tables._square_over_depth, 0)
    tracemalloc.start()
    try:
        tables._piece.__wrapped__(tables._square_over_depth, 3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= FIXED / 2


@pytest.mark.slow
def test_a_long_t_fit_holds_few_arrays_of_its_rows(rng):
    x = rng.random((300_000, 2))
    with g.config_context(memory=BUDGET, threads=1):
        g.fit_t_copula(x[:3000])
        tracemalloc.start()
        try:
            g.fit_t_copula(x)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak <= BUDGET + FIXED + 13 * x.nbytes


def test_a_job_that_runs_out_of_memory_after_all_says_what_to_lower(rng, monkeypatch):
    def exhausted(*_):
        raise MemoryError("Unable to allocate 76 MiB")

    monkeypatch.setattr("gpucop._engines.cpu.engine.CpuEngine.rank", exhausted)
    with pytest.raises(ValueError, match=r"76 MiB.* Pass fewer rows") as caught:
        g.kendall_tau(rng.random((20, 2)))
    assert isinstance(caught.value, MemoryError)


def test_a_fit_that_would_never_end_is_refused_on_any_machine(rng, monkeypatch):
    monkeypatch.setattr(limits, "memory_left", lambda: 2**50)
    with pytest.raises(ValueError, match=r"20,000 columns and only 30 rows.* transpose x"):
        said(g.fit_t_copula, rng.random((30, 20_000)))


def test_a_study_whose_first_cell_alone_is_wide_still_runs(monkeypatch):
    def outputs(size, rng, k):
        return {"u": rng.random((size, 1 if k else 1000))}

    expected = g.study(outputs, {"k": range(9)}, n_repetitions=6, chunk_size=2, rng=0)
    monkeypatch.setattr(limits, "_SURELY_FITS", 0)
    monkeypatch.setattr(limits, "memory_left", lambda: 150_000)
    found = g.study(outputs, {"k": range(9)}, n_repetitions=6, chunk_size=2, rng=0)
    assert found.to_frame().equals(expected.to_frame())


def test_an_option_moves_the_limit_on_a_result(rng, monkeypatch):
    x = rng.random((20, 2))
    with g.config_context(result_limit=800):
        assert len(g.bootstrap(g.phi, x, n_resamples=100).replicates) == 100
        with pytest.raises(
            ValueError, match=r"808 bytes, over the limit of 800 bytes.* result_limit"
        ):
            g.bootstrap(g.phi, x, n_resamples=101)
    monkeypatch.setattr(limits, "memory_left", lambda: 6 * 2**30)
    with (
        g.config_context(result_limit=2**40),
        pytest.raises(ValueError, match="can have 6 GiB more"),
    ):
        g.bootstrap(g.phi, x, n_resamples=10**9)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("0::/job/step", "job/memory.max"),
        ("5:cpu,memory:/job/step", "memory/memory.limit_in_bytes"),
    ],
)
def test_a_containers_limit_counts(tmp_path, monkeypatch, line, name):
    import psutil

    (tmp_path / "own").write_text(f"3:cpuset:/\n{line}\n")
    for path, text in ((name, str(2**32)), ("job/step/memory.max", "max")):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{text}\n")
    monkeypatch.setattr(limits, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "_GROUP_ROOT", tmp_path)
    assert list(limits._container_limits()) == [2**32]
    assert limits.memory_left() < 2**32 + psutil.swap_memory().total


@pytest.mark.parametrize("measure", [g.phi_square, g.phi])
def test_phi_square_says_when_it_underflows(rng, measure):
    x = rng.random((1, 1200, 1200))
    for call in (measure, lambda x: g.jackknife(measure, x, time_series=True).estimate):
        with pytest.warns(
            RuntimeWarning, match="underflows on these 1,200 columns.* not mean independence"
        ):
            assert call(x) == 0
    assert 0 < measure(x[..., :500]) < 1e-50
    assert_allclose(measure(x[..., :1].repeat(1200, axis=2)), 1)
