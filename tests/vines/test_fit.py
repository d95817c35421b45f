"""`fit_vine`, against a selection edge by edge and against pyvinecopulib."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from benchmarks.random_vines import random_vine
from benchmarks.vine_levels import stops
from benchmarks.vines import peer_select, select, stocks
from gpucop import copulas, fit_vine
from tests.naive import vines as naive
from tests.optional import optional
from tests.vines.models import FIVE, FLOOD, shape_of

pd, pl = optional("pandas"), optional("polars")
NAMES = [*"abcde"]


@pytest.fixture(scope="module")
def x():
    return FIVE.sample(600, rng=0)


def tree_of(vine, tree=1):
    return {frozenset(edge[:2]) for edge in vine.edges if len(edge.given) == tree - 1}


@pytest.mark.filterwarnings("ignore:.*standard error.* is NaN")
@pytest.mark.parametrize(("criterion", "price"), [("aic", 2), ("bic", np.log(600))])
def test_the_selection_is_that_of_a_loop_over_edges(x, criterion, price):
    families = ["independence", "gaussian", "t", "frank", "clayton", "survival_gumbel"]
    fit = fit_vine(x, families, rotations=False, criterion=criterion)
    edges, u = naive.select(x, families, price), gpucop.pseudo_observations(x)
    assert shape_of(fit.copula.edges) == shape_of(edges)
    # The last Newton step of each edge leaves about 0.0004, and later trees inherit its error.
    assert_allclose(fit.log_likelihood, naive.logpdf(edges, u).sum(), atol=0.05)


def test_the_result_describes_its_model(x):
    fit, u = fit_vine(x), gpucop.pseudo_observations(x)
    frame, edges = fit.to_frame(), fit.copula.edges
    points = zip(edges, naive.edge_points(edges, u), strict=True)
    assert_allclose(frame["log_likelihood"], [e.pair.logpdf(at).sum() for e, at in points], 1e-8)
    assert_allclose(fit.log_likelihood, fit.copula.logpdf(u).sum())
    assert_allclose(fit.bic - fit.aic, len(fit.parameters) * (np.log(600) - 2))
    assert frame["tree"].tolist() == [1] * 4 + [2] * 3 + [3] * 2 + [4]
    assert_allclose(frame["kendall_tau"], [edge.pair.kendall_tau for edge in edges])
    assert_array_equal(np.concatenate(frame["parameters"]), fit.parameters)
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)


def test_the_true_vine_is_found_in_much_data():
    fit = fit_vine(
        pd.DataFrame(FLOOD.sample(20_000, rng=0), columns=FLOOD.columns), structure=FLOOD
    )
    errors = fit.bootstrap(n_resamples=30, rng=0).standard_error
    assert fit.families == ("gumbel", "clayton_90", "gaussian")
    assert (np.abs(fit.parameters - [2, 1.5, -0.4]) < 4 * errors).all()


@pytest.mark.parametrize("levels", [None, 6], ids=["untied", "six levels"])
def test_every_engine_selects_and_resamples_alike(backend, levels):
    u = FLOOD.sample(120, rng=0)
    u[:, 1] = np.floor(levels * u[:, 1]) if levels else u[:, 1]
    fit = fit_vine(backend.array(u), ["independence", "clayton"])
    replicates = fit.bootstrap(n_resamples=3, rng=0).replicates
    with gpucop.config_context(backend="numpy", engine="tuned"):
        expected = fit_vine(u, ["independence", "clayton"])
        assert_allclose(replicates, expected.bootstrap(n_resamples=3, rng=0).replicates, 1e-6)
    assert fit.parameter_names == expected.parameter_names
    assert fit.families == expected.families
    assert_allclose(fit.parameters, expected.parameters, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["stocks", 1, 2])
def test_the_first_tree_and_the_aic_are_the_peers(source):
    x = stocks() if source == "stocks" else random_vine(source, 7).sample(1000, rng=source)
    fit, peer = select(x), peer_select(x, num_threads=2)
    assert tree_of(fit.copula) == tree_of(copulas.Vine.from_json(peer.to_json()))
    assert fit.aic <= peer.aic() + 0.001 * abs(peer.aic())


def test_a_c_vine_has_stars_around_the_most_dependent_nodes(x):
    vine = fit_vine(x, structure="c").copula
    root = np.abs(gpucop.pairwise(x).statistic).sum(axis=0).argmax()
    assert all(root in edge for edge in tree_of(vine))
    assert all(
        len({edge.given for edge in vine.edges if len(edge.given) == t}) == 1 for t in (1, 2)
    )


def test_a_d_vine_has_the_heaviest_path(x):
    taus = np.abs(gpucop.pairwise(x).statistic)
    best = max(itertools.permutations(range(5)), key=lambda path: taus[path[:-1], path[1:]].sum())
    assert tree_of(fit_vine(x, structure="d").copula) == {*map(frozenset, itertools.pairwise(best))}


@pytest.mark.parametrize("truncation", [None, 1, 2])
@pytest.mark.parametrize("structure", ["regular", "c", "d"])
def test_the_first_variables_can_be_fixed(x, structure, truncation):
    for first in [*itertools.combinations(range(5), 2), *itertools.combinations(range(5), 3)]:
        fit = fit_vine(x, ["frank"], structure=structure, truncation=truncation, first=first)
        drawn = fit.copula.sample(2, rng=0, given=dict.fromkeys(first, 0.3))
        assert_allclose(drawn[:, first], 0.3)


def test_a_truncated_fit_has_the_first_trees_of_the_whole_one(x):
    whole, short = fit_vine(x), fit_vine(x, truncation=2)
    assert short.copula.n_trees == 2
    assert short.families == whole.families[:7]
    assert_array_equal(short.parameters, whole.parameters[: len(short.parameters)])


@pytest.mark.parametrize(("d", "runs"), [(20, 4), pytest.param(200, 1, marks=pytest.mark.slow)])
def test_automatic_truncation_stops_within_a_tree_of_the_truth(d, runs):
    assert {*stops(d, 2, "aic", runs)} <= {2, 3}


def test_automatic_truncation_keeps_one_tree_of_independent_columns(rng):
    assert fit_vine(rng.random((500, 12)), truncation="auto").copula.n_trees == 1


def test_mbic_adds_its_prior_to_the_bic():
    """In the first tree the prior favours dependence, by 2 log(0.9 / 0.1) in the criterion."""
    found = set()
    for seed in range(30):
        x, families = copulas.Frank(0.5).sample(400, rng=seed), ["independence", "frank"]
        gain = 2 * gpucop.fit_copula(x, "frank").log_likelihood - np.log(400)
        found.add(chosen := fit_vine(x, families, criterion="mbic").families[0])
        assert chosen == families[int(gain + 2 * np.log(9) > 0)]
    assert len(found) == 2


def test_a_given_vine_is_matched_to_the_columns_by_label(x):
    frame = pd.DataFrame(x, columns=NAMES)
    fit = fit_vine(frame)
    for again in (fit_vine(frame[[*"cebda"]], structure=fit.copula), fit_vine(frame[[*"cebda"]])):
        assert shape_of(again.copula.edges) == shape_of(fit.copula.edges)
        assert_allclose(again.aic, fit.aic, atol=1e-3)


def test_containers_margins_and_missing_rows_change_nothing(x):
    expected, gappy = fit_vine(x).parameters, np.vstack([x, [np.nan, 1, 2, 3, 4]])
    assert fit_vine(pl.DataFrame(x, NAMES)).copula.columns == tuple(NAMES)
    assert_array_equal(fit_vine(stats.norm.ppf(x).tolist()).parameters, expected)
    assert_array_equal(fit_vine(gappy, nan_policy="omit").parameters, expected)
    with gpucop.config_context(memory=2**20, threads=1):
        assert_allclose(fit_vine(x).parameters, expected, 1e-6)


def test_uniform_margins_are_not_ranked(x):
    fit = fit_vine(x, margins="uniform")
    assert_allclose(fit.log_likelihood, fit.copula.logpdf(x).sum())


def test_awkward_data_warn(rng, x):
    with pytest.warns(RuntimeWarning, match="only 20 rows for 5 columns"):
        fit_vine(x[:20])
    with pytest.warns(RuntimeWarning, match="only 40 rows for 60 columns"):
        fit_vine(rng.random((40, 60)), truncation=2)
    with pytest.warns(RuntimeWarning, match=r"so strong \(τ = 0.9"):
        fit_vine(copulas.Gumbel.from_tau(0.98, dim=3).sample(500, rng=0))
    with pytest.warns(UserWarning, match="do not look independent"):
        fit_vine(rng.normal(size=(500, 3)).cumsum(axis=0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truncation": 0}, "truncation must be an integer of at least 1"),
        ({"truncation": "all"}, "truncation must be a number of trees, 'auto' or None"),
        ({"structure": "r"}, "structure.* 'regular', 'c', 'd'"),
        ({"structure": FLOOD}, "vine of 3 variables, and x has 5"),
        ({"structure": FIVE, "first": [0]}, "has its trees already"),
        ({"criterion": "AIC"}, "criterion must be one of"),
        ({"families": ["tll"]}, "each of families must be one of"),
        ({"first": [5]}, "first must list positions from 0 to 4"),
        ({"first": "a"}, "first must list positions from 0 to 4"),
    ],
)
def test_bad_options_are_refused(x, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit_vine(x, **options)


@pytest.mark.filterwarnings("ignore:Found constant", "ignore:x has more columns")
def test_bad_data_are_refused(rng, x):
    for data, message in (
        (x.reshape(2, -1, 5), "takes one data set"),
        (np.c_[x, np.ones(len(x))], "All values are equal in column 5"),
        (np.c_[x, -x[:, 0]], "columns 0, 5 of x are identical or mirrored"),
        (rng.random((10, 200_000)), "edges. .* truncation=3"),
    ):
        with pytest.raises(ValueError, match=message):
            fit_vine(data)


def test_a_tree_shows_its_nodes_and_families(x, axes):
    fit = fit_vine(pd.DataFrame(x, columns=NAMES))
    texts = [text.get_text() for text in fit.plot(axes, tree=2).texts]
    assert {f"{a}, {b}" for a, b, *_ in fit.copula.edges[:4]} <= {*texts}
    assert [text.split()[0] for text in texts[:3]] == [*fit.families[4:7]]
    with pytest.raises(ValueError, match="tree must be an integer from 1 to 4"):
        fit.plot(axes, tree=5)


@pytest.mark.parametrize("kind", ["tails", "contour", "kendall"])
def test_any_two_columns_are_drawn_beside_the_vine(kind, axes):
    frame = pd.DataFrame(FLOOD.sample(200, rng=0), columns=FLOOD.columns)
    fit = fit_vine(frame, structure=FLOOD)
    assert fit.plot(axes, columns=("duration", "peak"), kind=kind).has_data()
