"""What holds for every model."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from gpucop import copulas
from gpucop.copulas import (
    FGM,
    Clayton,
    Comonotone,
    DVine,
    Frank,
    Gaussian,
    Gumbel,
    Independence,
    Mixture,
    StudentT,
    Survival,
    _simulate,
)
from tests.naive.copulas import archimedean_cdf
from tests.optional import optional

pd = optional("pandas")

MATRIX = [[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]]
PAIRS = [
    Independence(2),
    Gaussian(-0.7),
    StudentT(0.5, 3),
    Clayton(2),
    Clayton(-0.4),
    Gumbel(1.8),
    Frank(6),
    Frank(-3),
    FGM(-0.9),
]
BLEND = Mixture([Clayton(3), Frank(-4), Gaussian(0.9)], [0.5, 0.5, 0])
SIMPLE = [
    *PAIRS,
    Comonotone(3),
    Gaussian(MATRIX),
    StudentT(0.5, 0.1),
    StudentT(MATRIX, 4),
    StudentT(0.9, 1e6),
    Clayton(0.7, 4),
    Clayton(-0.5, 3),
    Gumbel(3, 4),
    Frank(9, 4),
    FGM(1, 3),
    BLEND,
    Survival(Clayton(2, 3)),
    Survival(Gaussian(MATRIX)),
    Mixture([Comonotone(3), Independence(3), StudentT(0.3, 2, 3)], [0.2, 0.5, 0.3]),
]
MODELS = [
    *SIMPLE,
    *(DVine(pair, 4) for pair in PAIRS),
    DVine(BLEND, 3),
    DVine(Gumbel(2), 2),
    DVine(Survival(Gumbel(2)), 3),
    DVine(copulas.Rotated(Clayton(2), 90), 3),
]
EXTREME_PAIRS = [
    *(Clayton(theta) for theta in (-0.999, -1e-300, 0, 1e-12, 200, 1e6, 1e308)),
    *(Gumbel(theta) for theta in (1, 1 + 1e-12, 200, 1e6, 1e308)),
    *(Frank(theta) for theta in (-1e308, -800, -1e-12, 0, 1e-300, 40, 800, 1e6, 1e308)),
    *(StudentT(rho, df) for rho in (0, -0.999999) for df in (0.1, 9e8)),
    Gaussian(1 - 1e-15),
    FGM(-1),
]
EXTREME = [
    *EXTREME_PAIRS,
    Clayton(-1),
    *(family(theta, 30) for family in (Clayton, Gumbel, Frank) for theta in (1, 1e4)),
    Clayton(-1 / 9, 10),
    *(DVine(pair, 5) for pair in EXTREME_PAIRS if not repr(pair).startswith("Clayton(-0.9")),
]


def sample_tau(u):
    return gpucop.asymptotic(gpucop.vector_tau, u[:, 0], u[:, 1])


# A relative error in a tiny probability is far below what the sample could show.
@pytest.mark.filterwarnings("ignore:At .* the vine's joint probability has an error")
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_samples_follow_the_cdf_and_have_uniform_margins(rng, model):
    n = 30_000
    u, points = model.sample(n, rng=rng), rng.uniform(0.05, 1, (6, model.dim))
    expected = model.cdf(points)
    shares = (u[:, None] <= points).all(axis=2).mean(axis=0)
    assert (np.abs(shares - expected) < 4 * np.sqrt(expected * (1 - expected) / n) + 1 / n).all()
    assert stats.kstest(u, "uniform").pvalue.min() > 1e-4


@pytest.mark.parametrize("model", EXTREME, ids=repr)
def test_extreme_parameters_give_no_nan_and_no_ties(rng, model):
    u = model.sample(5000, rng=rng)
    assert 0 < u.min() < u.max() < 1
    assert (np.diff(np.sort(u, axis=0), axis=0) > 0).all()
    assert stats.kstest(u, "uniform").pvalue.min() > 1e-4 / model.dim
    if model.dim != 5:
        edges = [1e-300, 1e-17, 0.5, 1 - 1e-16, 1]
        assert np.isfinite(model.cdf(np.vstack([u[:9], rng.choice(edges, (40, model.dim))]))).all()


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_seed_gives_the_same_sample_on_every_backend(backend, model):
    found = model.sample(6, (2, 1), rng=3)
    with gpucop.config_context(backend="numpy", engine="portable", memory=1):
        assert_allclose(found, model.sample(6, (2, 1), rng=3), rtol=1e-9)
    assert isinstance(found, np.ndarray)
    assert found.shape == (2, 1, 6, model.dim)
    assert found.flags.c_contiguous


@pytest.mark.parametrize(
    ("make", "taus"),
    [
        (Clayton.from_tau, [-0.3, 0, 0.01, 0.5, 0.99]),
        (Gumbel.from_tau, [0, 0.3, 0.99]),
        (Frank.from_tau, [0, 1e-12, 0.02, 0.5, 0.99]),
        (Gaussian.from_tau, [-0.3, 0.8]),
        (lambda tau, dim: StudentT.from_tau(tau, 0.5, dim), [-0.3, 0.8]),
        (lambda tau, dim: Frank.from_tau(tau), [-0.9]),
        (lambda tau, dim: FGM.from_tau(tau), [-2 / 9, 0.1]),
    ],
)
def test_samples_have_the_tau_that_was_asked_for(rng, make, taus):
    for tau in taus:
        u = make(tau, 3).sample(30_000, rng=rng)
        assert sample_tau(u[:, -2:]).test(tau).pvalue > 1e-4


@pytest.mark.cuda
@pytest.mark.parametrize("family", [Clayton, Gumbel, Frank, FGM, Gaussian])
def test_samples_on_the_gpu_follow_the_cdf_and_tau(cupy, family):
    model = family.from_tau(0.2)
    u = model.sample(5000, rng=0, device="cuda")
    assert isinstance(u, cupy.ndarray)
    share = float((u < 0.4).all(axis=1).mean())
    assert abs(share - float(model.cdf(cupy.full(2, 0.4)))) < 4 * np.sqrt(0.25 / 5000)
    assert sample_tau(u.get()).test(0.2).pvalue > 1e-4


@pytest.mark.parametrize("dim", [2, 4])
@pytest.mark.parametrize(
    ("family", "thetas"),
    [
        ("Clayton", [-0.3, -1e-9, 1e-9, 2, 500]),
        ("Gumbel", [1, 1 + 1e-9, 2, 500]),
        ("Frank", [1e-9, 0.5, 5, 50, 1000]),
    ],
)
def test_the_cdf_keeps_its_digits(rng, family, thetas, dim):
    points = np.vstack([rng.random((6, dim)), rng.random((3, dim)) ** 30, np.full((1, dim), 0.999)])
    for theta in thetas:
        expected = [archimedean_cdf(family, theta, point) for point in points]
        assert_allclose(getattr(copulas, family)(theta, dim).cdf(points), expected, rtol=1e-10)


def peer_of(pair):
    import pyvinecopulib as pv

    name = type(pair).__name__.lower().removesuffix("t")
    family = getattr(pv.BicopFamily, "student" if isinstance(pair, StudentT) else name)
    parameters = [pair.theta] if hasattr(pair, "theta") else [pair.correlation[0, 1]]
    parameters += [pair.df] if isinstance(pair, StudentT) else []
    return pv.Bicop(family=family, parameters=np.array(parameters, float)[:, None])


PEERED = [Gaussian(-0.7), StudentT(0.5, 3), Clayton(2), Gumbel(1.8), Frank(6), Frank(-3)]


@pytest.mark.parametrize("pair", PEERED, ids=repr)
def test_pairs_and_vines_match_pyvinecopulib(backend, rng, pair):
    import pyvinecopulib as pv

    peer, points = peer_of(pair), rng.random((20, 2))
    assert_allclose(backend.call(pair.cdf, points), peer.cdf(points), atol=1e-10)
    extra = [pair.df] if isinstance(pair, StudentT) else []
    assert_allclose(type(pair).from_tau(peer.tau, *extra).cdf(points), peer.cdf(points), atol=1e-7)

    edges = [[peer] * (3 - tree) for tree in range(3)]
    vine = pv.Vinecop.from_structure(pv.DVineStructure([4, 3, 2, 1]), pair_copulas=edges)
    levels = Independence(4).sample(20, rng=1)
    assert_allclose(vine.rosenblatt(DVine(pair, 4).sample(20, rng=1)), levels, atol=1e-7)


@pytest.mark.parametrize("family", [Clayton, Gumbel, Frank])
@pytest.mark.slow
def test_samples_in_four_dimensions_match_those_of_statsmodels(rng, family):
    from statsmodels.distributions.copula import api

    peer = getattr(api, f"{family.__name__}Copula")(2.5, k_dim=4)
    ours, theirs = family(2.5, 4).sample(20_000, rng=rng), peer.rvs(20_000, rng=rng)
    for summary in (np.min, np.max, np.prod):
        assert stats.ks_2samp(summary(ours, axis=1), summary(theirs, axis=1)).pvalue > 1e-4


@pytest.mark.parametrize("model", SIMPLE, ids=repr)
def test_the_cdf_on_the_boundary_and_after_pickling(model):
    points = np.ones((3, 1, model.dim))
    points[:2, 0, 0] = 0, 0.3
    assert_array_equal(pickle.loads(pickle.dumps(model)).cdf(points), [[0], [0.3], [1]])


@pytest.mark.parametrize("model", SIMPLE, ids=repr)
def test_the_cdf_takes_frames_batches_and_tied_points(backend, rng, model):
    points = rng.choice([0.4, 0.8], (4, model.dim))
    points[0] = points[3] = 0.8
    expected = model.cdf(points)
    assert_allclose(expected[0], expected[3], rtol=1e-12)
    assert_allclose(model.cdf(pd.DataFrame(points)), expected, rtol=1e-12)
    batch = backend.call(model.cdf, points.reshape(2, 2, -1))
    assert_allclose(batch, expected.reshape(2, 2), rtol=1e-12)


@pytest.mark.parametrize("memory", [1, 9000, 2**28])
def test_long_samples_come_in_blocks_that_no_budget_changes(backend, monkeypatch, memory):
    monkeypatch.setattr(_simulate, "BLOCK_ROWS", 8)
    with gpucop.config_context(memory=memory):
        u = Independence(2).sample(21, 3, rng=0)
    assert len(np.unique(u)) == u.size
    assert_array_equal(u[:2, :11], Independence(2).sample(11, 2, rng=0))
    assert_array_equal(u[0, :5], Independence(2).sample(5, rng=0))
    assert_array_equal(u, Independence(2).sample(24, 3, rng=0)[:, :21])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Independence(0), "dim must be an integer of at least 1"),
        (lambda: Clayton(-0.6, 3), r"theta must lie within \[-0.5, inf\) in 3 dimensions"),
        (lambda: Clayton(np.inf), r"within \[-1, inf\)"),
        (lambda: Clayton(2, 1), "dim must be an integer of at least 2"),
        (lambda: Gumbel(0.5), r"within \[1, inf\)"),
        (lambda: Gumbel(np.nan), r"within \[1, inf\)"),
        (lambda: Frank(-1, 3), r"within \[0, inf\) in 3 dimensions"),
        (lambda: FGM(1.1), r"within \[-1, 1\]"),
        (lambda: Clayton.from_tau(1), r"tau must lie within \[-1, 1\)"),
        (lambda: Gumbel.from_tau(-0.1), r"within \[0, 1\)"),
        (lambda: Frank.from_tau(-1), r"within \(-1, 1\)"),
        (lambda: Gaussian.from_tau(-0.5, 3), r"within \[-0.3333, 1\]"),
        (lambda: FGM.from_tau(0.3), r"within \[-0.2222, 0.2222\]"),
        (lambda: FGM.from_tau(0.1, 3), "all pairs are independent"),
        (lambda: Mixture(PAIRS[:2], [0.5, 0.6]), "sum to 1"),
        (lambda: Mixture(PAIRS[:2], [1.5, -0.5]), r"within \[0, 1\]"),
        (lambda: Mixture(PAIRS[:2], [1]), "one weight for each"),
        (lambda: Mixture([], []), "at least one"),
        (lambda: Mixture([FGM(1), FGM(1, 3)], [0.5, 0.5]), "one dimension"),
        (lambda: Mixture([Clayton], [1]), "a model from gpucop.copulas"),
        (lambda: DVine(FGM(1, 3), 4), "2 variables"),
        (lambda: DVine(Comonotone(2), 4), "must have a density"),
        (lambda: DVine(Gaussian(-1), 4), "must have a density"),
        (lambda: Clayton("2"), "theta must be a real number"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
