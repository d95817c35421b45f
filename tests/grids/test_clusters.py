"""Intervals for rows that come in clusters."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from benchmarks.grid_levels import METHODS, SIZES, clustered, coverage
from gpucop._core.streams import Purpose, Stream, draw_key
from gpucop._engines import cpu_engine
from tests.naive import vectors
from tests.optional import optional
from tests.samples import allow_tied_vectors, said

pd = optional("pandas")
UNEQUAL = np.array([3, 9, 4, 4, 7, 2, 6, 5])


@pytest.fixture
def data(rng):
    """Two members, whose clusters are scattered over the rows."""
    x, labels = clustered(UNEQUAL, 2, 0)
    order = rng.permutation(len(labels))
    return x[:, order], renumbered(labels[order])


def renumbered(labels):
    """Number the clusters as they first appear."""
    numbers = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels])


def mean_of_first(x):
    return x[..., 0].mean(axis=-1)


MEASURES = [
    *((own, 1) for own in (gpucop.phi_square, gpucop.kendall_tau, gpucop.spearman_rho)),
    *((own, 1) for own in (gpucop.hoeffding_d, gpucop.blomqvist_beta)),
    *((own, 2) for own in (gpucop.vector_tau, gpucop.vector_rho, gpucop.distance_correlation)),
    *((own, 2) for own in (gpucop.rv_coefficient, gpucop.canonical_correlation)),
]

WITHOUT_COPIES = {gpucop.vector_tau: vectors.tau, gpucop.vector_rho: vectors.rho}
"""In these U-statistics, two copies of one row are no pair."""


@allow_tied_vectors
@pytest.mark.parametrize(("measure", "n_arguments"), MEASURES)
def test_a_replicate_is_the_measure_of_whole_clusters(backend, data, measure, n_arguments):
    x, labels = data
    arguments = [x] if n_arguments == 1 else [x[..., :1], x[..., 1:]]
    found = gpucop.bootstrap(
        measure, *map(backend.array, arguments), clusters=labels, n_resamples=4, rng=0
    )
    uniforms = cpu_engine().uniforms(
        Stream(draw_key(0), Purpose.CLUSTER_BOOTSTRAP, 4), range(8), 1, 8
    )
    lengths = set()
    for draw, drawn in enumerate((8 * uniforms[:, 0]).astype(int)):
        rows = np.concatenate([np.flatnonzero(labels == cluster) for cluster in drawn])
        with gpucop.config_context(backend="numpy", engine="tuned"):
            if measure in WITHOUT_COPIES:
                expected = WITHOUT_COPIES[measure](*(own[draw // 4] for own in arguments), rows)[0]
            else:
                expected = measure(*(own[draw // 4, rows] for own in arguments))
        assert_allclose(found.replicates[divmod(draw, 4)], expected, 1e-9, 1e-12)
        lengths.add(np.sign(len(rows) - len(labels)))
    assert {-1, 1} <= lengths


def test_the_jackknife_leaves_out_each_cluster(backend, data):
    x, labels = data
    found = gpucop.jackknife(gpucop.kendall_tau, backend.array(x), clusters=labels)
    left = [stats.kendalltau(*x[1, labels != cluster].T).statistic for cluster in range(8)]
    assert_allclose(found.replicates[1], left)
    assert_allclose(found.standard_error[1], np.std(left) * 7**0.5)
    df = 1 / ((UNEQUAL / UNEQUAL.sum()) ** 2).sum() - 1
    margin = found.confidence_interval().high - found.estimate
    assert_allclose(margin, stats.t(df).ppf(0.975) * found.standard_error)


def test_equal_clusters_in_a_row_are_the_groups_of_a_series(backend, rng):
    x, labels = backend.array(rng.random((100, 2))), np.arange(100) // 20
    for function in (gpucop.asymptotic, gpucop.jackknife):
        found = function(gpucop.spearman_rho, x, clusters=labels).confidence_interval()
        assert_allclose(
            found, function(gpucop.spearman_rho, x, time_series=True).confidence_interval()
        )


@pytest.mark.parametrize("method", METHODS)
def test_gaps_can_take_whole_clusters_from_some_members(data, method):
    x, labels = np.concatenate([data[0]] * 2), data[1]
    x[0, labels == 0] = x[1, np.flatnonzero(labels)[-np.sum(labels == 0) :]] = x[3, labels > 0] = (
        np.nan
    )
    call = functools.partial(
        METHODS[method], gpucop.kendall_tau, clusters=labels, nan_policy="omit"
    )
    found, text = said(call, x)
    assert "NaN for 1 of 4 data sets" in text
    assert "member 3: clusters must have at least 2 labels" in text
    for member in range(3):
        expected = said(call, x[member])[0]
        assert_allclose(found.degrees_of_freedom[member], expected.degrees_of_freedom)
        # 199 replicates give an error to about 7%.
        rtol = 0.35 if method == "bootstrap" else 1e-9
        assert_allclose(found.standard_error[member], expected.standard_error, rtol)


def test_labels_may_be_of_any_type(data):
    x, labels = data
    expected = gpucop.asymptotic(gpucop.kendall_tau, x, clusters=labels)
    for own in (
        [f"site {label}" for label in labels],
        pd.Series(labels, dtype="category"),
        labels / 7,
    ):
        found = gpucop.asymptotic(gpucop.kendall_tau, x, clusters=own)
        assert_array_equal(found.standard_error, expected.standard_error)
    assert "for 8 clusters, t with" in repr(expected)


def test_a_measure_that_takes_clusters_still_gets_them(data):
    x, labels = data
    expected = gpucop.jackknife(mean_of_first, x).replicates

    def named(x, clusters):
        return mean_of_first(x) * (clusters or 1)

    assert_allclose(gpucop.jackknife(named, x, clusters=3).replicates, 3 * expected)
    assert_allclose(gpucop.jackknife(named, x, clusters=None).replicates, expected)
    with pytest.warns(UserWarning, match="clusters is passed on to it"):
        found = gpucop.jackknife(lambda x, **options: named(x, **options), x, clusters=3)
    assert_allclose(found.replicates, 3 * expected)
    assert gpucop.jackknife(mean_of_first, x, clusters=labels).replicates.shape == (2, 8)


def test_bad_clusters_are_refused(data):
    x, labels = data
    for options, message in (
        ({"clusters": labels[1:]}, "one label for each of the 40 rows"),
        ({"clusters": 0 * labels}, "at least 2 labels"),
        ({"clusters": np.where(labels, labels, np.nan)}, "missing labels"),
        ({"clusters": pd.Series(labels, dtype="Int64").mask(labels == 0)}, "missing labels"),
        ({"clusters": pd.Series(labels)[::-1]}, "indexes of clusters and of the data disagree"),
        ({"clusters": labels, "time_series": True}, "exclude time_series=True"),
    ):
        with pytest.raises(ValueError, match=message):
            gpucop.bootstrap(gpucop.kendall_tau, pd.DataFrame(x[0]), **options)
    with pytest.raises(ValueError, match="With clusters there are too few blocks"):
        gpucop.bootstrap(gpucop.kendall_tau, x, clusters=labels).confidence_interval(method="basic")
    with pytest.warns(RuntimeWarning, match="less information than 5 of equal size"):
        gpucop.asymptotic(gpucop.kendall_tau, x, clusters=labels % 3)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_intervals_cover_with_clusters_of_unequal_size(method):
    runs, sizes = 200, SIZES["30 of 2 to 31 rows"]
    error = (0.95 * 0.05 / runs) ** 0.5
    assert coverage(method, gpucop.kendall_tau, sizes, runs) > 0.95 - 3.5 * error
    assert coverage("asymptotic", gpucop.kendall_tau, sizes, runs, knows=False) < 0.8
