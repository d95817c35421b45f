"""The discrete vine, which takes ties as intervals."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.vine_levels import TRUTH, tied_sample
from benchmarks.vines import peer_controls, select
from gpucop import copulas, fit_vine
from tests.naive import vines as naive
from tests.optional import optional

pv = optional("pyvinecopulib")
# Each family compiles its formulas for intervals.
pytestmark = pytest.mark.slow
FAMILIES = ["gaussian", "clayton", "gumbel", "frank"]
TIES = {
    "counts": lambda u: stats.poisson(3).ppf(u),
    "zeros": lambda u: np.maximum(u - 0.6, 0),
    "five levels": lambda u: np.floor(5 * u),
    "two tied columns": lambda u: np.where([True, False, True, False], u > 0.6, u),
}


def intervals_of(x):
    """A tie group is (b/n, (b + t)/n), and any other value is rank/(n + 1) at both ends."""
    below, upto, n = stats.rankdata(x, "min", axis=0) - 1, stats.rankdata(x, "max", axis=0), len(x)
    return np.where(upto - below > 1, [below / n, upto / n], upto / (n + 1))


@pytest.mark.parametrize("kind", TIES)
def test_the_log_likelihood_is_that_of_the_peers_discrete_fit(kind):
    x = TIES[kind](TRUTH.sample(500, rng=0))
    fit, (low, high) = select(x, FAMILIES), intervals_of(x)
    is_discrete = (low < high).any(axis=0)
    data, types = np.hstack([high, low[:, is_discrete]]), ["d" if t else "c" for t in is_discrete]
    same = pv.Vinecop.from_json(fit.copula.to_json())
    same.var_types = types
    controls = peer_controls(FAMILIES)
    chosen = pv.Vinecop.from_data(data, controls, structure=same.structure, var_types=types)
    assert fit.ties == "censored"
    assert_allclose(fit.log_likelihood, same.loglik(data), atol=0.05)
    assert fit.aic <= chosen.aic() + 0.001 * abs(chosen.aic())


def test_the_log_likelihood_follows_the_definition():
    x = TIES["five levels"](TRUTH.sample(400, rng=0))
    fit, (low, high) = fit_vine(x, structure=TRUTH), intervals_of(x)
    ratios = naive.probabilities(fit.copula.edges, low, high) / (high - low).prod(axis=1)
    assert_allclose(fit.log_likelihood, np.log(ratios).sum(), atol=1e-3)


def test_tied_replicates_have_the_discrete_vines_probabilities():
    margins, cuts, n = np.repeat([0, 1, 2], [500, 300, 200]), np.array([0, 0.5, 0.8, 1]), 40_000
    cells = np.array([*itertools.product(range(3), repeat=4)])
    expected = n * naive.probabilities(TRUTH.edges, cuts[cells], cuts[cells + 1])
    drawn = cuts.searchsorted(tied_sample(TRUTH, np.tile(margins[:, None], 4), n, 0) + 0.01) - 1
    counts = np.bincount(drawn @ 3 ** np.arange(4)[::-1], minlength=81)
    assert stats.chi2.sf(((counts - expected) ** 2 / expected).sum(), 80) > 0.001


@pytest.mark.parametrize("kind", ["zeros", "two tied columns"])
def test_tied_replicates_centre_on_the_estimate(kind):
    """Rounded samples of the continuous vine miss it by 2 to 5 standard errors in later trees."""
    vine = copulas.DVine(copulas.Frank(4), 4)
    fit = fit_vine(TIES[kind](vine.sample(1000, rng=0)), structure=vine)
    found = fit.bootstrap(n_resamples=64, rng=0)
    assert (
        np.abs(found.replicates.mean(axis=-1) - fit.parameters) < 0.5 * found.standard_error
    ).all()


def test_mid_ranks_of_heavy_ties_warn():
    with pytest.warns(RuntimeWarning, match="The ties are heavy"):
        fit = fit_vine(TIES["zeros"](TRUTH.sample(500, rng=0)), ties="midrank")
    assert fit.ties == "midrank"
