import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from gpucop._core.arrays import to_host
from gpucop._engines.records import Arrangements, CentredGrams
from gpucop._engines.subset_plan import SubsetPlan

# Widths of the units, the number of lags (0 for none), and the largest subset.
LAYOUTS = {
    "pair": ((1, 1), 0, 2),
    "all of four": ((1, 1, 1, 1), 0, 4),
    "pairs of three": ((1, 1, 1), 0, 2),
    "groups": ((3, 1, 2), 0, 3),
    "two lags": ((1,), 2, 2),
    "lags of a group": ((2,), 3, 4),
}


def check(backend, rng, length, widths, lags, max_size, tolerance=1e-13, presorted=()):
    n, d, starts = length + lags, sum(widths), (0, *np.cumsum(widths).tolist())
    ranks = np.stack([rng.permuted(np.tile(np.arange(n), (d, 1)), axis=1)] * 2)
    ranks[1] //= 3
    if "ranks" in presorted:
        ranks.sort()
    values = np.take_along_axis(-np.sort(rng.uniform(-1.5, 0.5, (2, d, n))), ranks, 2)
    minima = np.minimum(values[..., None], values[..., None, :])
    row_means = np.multiply.reduceat(minima, starts[:-1], axis=1).mean(axis=3)
    offsets = row_means - row_means.mean(axis=2, keepdims=True) / 2
    members = np.array([1, 0, 1])
    rows = rng.permuted(np.tile(np.arange(n), (3, len(widths), 1)), axis=2)
    if "rows" in presorted:
        rows[:, 0].sort()
    units = (0,) * (lags + 1) if lags else tuple(range(len(widths)))
    shifts = tuple(range(lags + 1)) if lags else (0,) * len(widths)
    subsets = tuple(
        subset
        for size in range(2, max_size + 1)
        for subset in itertools.combinations(range(len(units)), size)
        if subset[0] == 0 or not lags
    )

    def factor(replicate, unit, shift):
        order = rows[replicate, unit, shift : shift + length]
        f = values[members[replicate], starts[unit] : starts[unit + 1]][:, order]
        a = offsets[members[replicate], unit, order]
        return np.minimum(f[:, :, None], f[:, None]).prod(axis=0) - a[:, None] - a

    found = to_host(
        backend.engine().subset_sums(
            CentredGrams(*map(backend.array, (values, ranks.astype(np.int32), offsets)), starts),
            SubsetPlan(units, shifts, length, subsets),
            Arrangements(backend.array(members), backend.array(rows)),
        )
    )
    for replicate, sums in enumerate(found):
        factors = np.array([factor(replicate, *pair) for pair in zip(units, shifts, strict=True)])
        products = np.array([factors[list(subset)].prod(axis=0) for subset in subsets])
        scale = 1 + np.abs(products).sum(axis=(1, 2))
        assert_allclose(sums / scale, products.sum(axis=(1, 2)) / scale, rtol=0, atol=tolerance)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("length", [2, 15, 16, 17, 64, 257])
def test_across_strips_and_chunks(backend, rng, length, layout):
    check(backend, rng, length, *LAYOUTS[layout])


@pytest.mark.parametrize("layout", ["pair", "pairs of three", "two lags"])
@pytest.mark.parametrize("cached_rows", [0, 1000])
def test_long_pairs(backend, rng, monkeypatch, layout, cached_rows):
    monkeypatch.setattr("gpucop._engines.cpu.pair_sums.sweep.MOST_SHORT_ROWS", cached_rows)
    check(backend, rng, 530, *LAYOUTS[layout])


@pytest.mark.parametrize("layout", ["pair", "two lags"])
@pytest.mark.parametrize("length", [2, 7, 8, 9, 63, 64, 65, 511, 512, 513])
def test_every_depth_of_a_short_sweep(backend, rng, monkeypatch, layout, length):
    monkeypatch.setattr("gpucop._engines.cpu.subset_sums.column_pairs._MOST_ROWS_NEEDED", 0)
    check(backend, rng, length, *LAYOUTS[layout])


@pytest.mark.parametrize("layout", ["pairs of three", "two lags"])
@pytest.mark.parametrize("presorted", [["ranks"], ["rows"], ["ranks", "rows"]], ids=str)
def test_long_pairs_that_need_no_sort(backend, rng, layout, presorted):
    check(backend, rng, 530, *LAYOUTS[layout], presorted=presorted)


@pytest.mark.parametrize("lags", [False, True])
@pytest.mark.parametrize(("factors", "max_size"), [(5, 2), (5, 5), (6, 3), (7, 4), (7, 6)])
def test_every_way_to_cut_a_family(backend, rng, factors, max_size, lags):
    check(backend, rng, 19, (1,) if lags else (1,) * factors, lags * (factors - 1), max_size)


@pytest.mark.parametrize(("columns", "max_size"), [(9, 9), (40, 2)])
def test_hundreds_of_subsets(backend, rng, columns, max_size):
    check(backend, rng, 19, (1,) * columns, 0, max_size)


def test_a_tiny_memory_budget(backend, rng, monkeypatch):
    monkeypatch.setattr("gpucop._engines.cpu.subset_sums.quadratic.TASK_WORK", 1e3)
    with gpucop.config_context(memory=1 if backend.engine_option == "tuned" else 10**6):
        check(backend, rng, 300, *LAYOUTS["groups"])


@pytest.mark.parametrize("layout", ["all of four", "lags of a group"])
def test_mixed_precision(backend, rng, layout):
    with gpucop.config_context(precision="mixed"):
        check(backend, rng, 100, *LAYOUTS[layout], tolerance=2.0**-21)
