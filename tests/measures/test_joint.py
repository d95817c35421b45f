"""The joint kinds of τ and ρ, Blomqvist's β, and tail dependence."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop
from gpucop import blomqvist_beta, kendall_tau, spearman_rho, tail_dependence
from tests.naive import fitting as naive
from tests.samples import sample

TIED = np.array([[0, 0, 1], [0, 1, 0], [1, 1, 2], [1, 2, 2], [1, 1, 3], [2, 3, 3], [3, 2, 4]])
MEASURES = {
    "upper": (functools.partial(spearman_rho, kind="upper"), naive.upper_rho),
    "lower": (
        functools.partial(spearman_rho, kind="lower"),
        lambda r: naive.upper_rho(len(r) + 1 - r),
    ),
    "beta": (blomqvist_beta, naive.beta),
    "lower tail": (functools.partial(tail_dependence, k=3), lambda r: naive.lower_tail(r, 3)),
    "upper tail": (
        functools.partial(tail_dependence, tail="upper"),
        lambda r: naive.lower_tail(len(r) + 1 - r, 2),
    ),
}
ALL = [functools.partial(kendall_tau, kind="joint"), *(measure for measure, _ in MEASURES.values())]


@pytest.mark.parametrize("name", MEASURES)
def test_ties_give_the_mean_over_all_tie_breaks(backend, name):
    measure, definition = MEASURES[name]
    assert_allclose(backend.call(measure, TIED), naive.over_tie_breaks(definition, TIED))


@pytest.mark.parametrize("ties", [False, True])
def test_the_joint_tau_and_its_resamples(backend, rng, ties):
    x = sample(rng, (40, 3), ties)
    found = gpucop.bootstrap(kendall_tau, backend.array(x), kind="joint", n_resamples=5, rng=0)
    numbers = np.arange(40.0)[:, None]
    expected = gpucop.bootstrap(
        np.vectorize(
            lambda rows: naive.joint_tau(x, rows[:, 0].astype(int)), signature="(n,d)->()"
        ),
        numbers,
        n_resamples=5,
        rng=0,
        time_series=False,
    )
    assert_allclose([found.estimate, *found.replicates], [expected.estimate, *expected.replicates])


def test_for_an_untied_pair_the_joint_kinds_are_the_usual_ones(rng):
    x = sample(rng, (50, 2), ties=False)
    assert_allclose(kendall_tau(x, kind="joint"), kendall_tau(x))
    assert_allclose([spearman_rho(x, kind=kind) for kind in ("upper", "lower")], spearman_rho(x))


@pytest.mark.parametrize("d", [2, 5, 1500])
@pytest.mark.parametrize("measure", ALL)
def test_perfect_dependence_gives_1(rng, measure, d):
    assert_allclose(measure(np.repeat(rng.random((1500, 1)), d, axis=1)), 1)


@pytest.mark.parametrize("measure", ALL[1:])
@pytest.mark.filterwarnings("ignore:.*fewer than 3")
def test_resamples_and_windows_equal_the_measure_of_their_rows(rng, measure):
    x, options = sample(rng, (60, 3), ties=True), {"n_resamples": 9, "rng": 0}
    for call in (
        functools.partial(gpucop.bootstrap, **options),
        functools.partial(gpucop.rolling, window=30),
    ):
        found, expected = call(measure, x), call(lambda batch: measure(batch), x)
        name = "replicates" if hasattr(found, "replicates") else "estimate"
        assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-14)


def test_a_deleted_group_keeps_the_level_of_the_tail(rng):
    x = sample(rng, (200, 2), ties=False, correlation=0.7)
    found = gpucop.jackknife(tail_dependence, x, k=20, time_series=True)
    assert_allclose(found.replicates[0], tail_dependence(x[40:], k=16))


@pytest.mark.parametrize("measure", [blomqvist_beta, tail_dependence])
def test_the_jackknife_of_single_rows_refuses_and_short_blocks_warn(rng, measure):
    x = sample(rng, (100, 2), ties=False, correlation=0.7)
    with pytest.raises(ValueError, match=r"jumps as rows are deleted.*bootstrap"):
        gpucop.jackknife(measure, x)
    with pytest.raises(ValueError, match="jumps"):
        gpucop.rolling(measure, x, window=50, inference=gpucop.jackknife)
    with pytest.warns(RuntimeWarning, match="blocks as short as 2"):
        gpucop.jackknife(measure, x, block_length=2)


def test_an_empty_tail_warns_that_its_error_means_nothing(rng):
    x = rng.random((200, 1)) * [1, -1]
    with pytest.warns(RuntimeWarning, match="No resample changes lower tail_dependence"):
        assert gpucop.bootstrap(tail_dependence, x, rng=0).standard_error == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: kendall_tau(x, kind="upper"), "kind must be one of 'pairwise', 'joint'"),
        (lambda x: spearman_rho(x, kind="joint"), "kind must be one of"),
        (lambda x: tail_dependence(x, tail="both"), "tail must be one of"),
        (lambda x: tail_dependence(x, k=20), "k must"),
        (lambda x: tail_dependence(x, k=0), "k must"),
        (lambda x: gpucop.rolling(tail_dependence, x, window=10, k=10), "k must"),
        (
            lambda x: gpucop.asymptotic(kendall_tau, x, kind="joint"),
            "joint kendall_tau has no formula",
        ),
        (lambda x: gpucop.pairwise(x, blomqvist_beta), "null distributions"),
    ],
)
def test_bad_arguments(rng, call, message):
    with pytest.raises(ValueError, match=message):
        call(rng.random((20, 2)))
