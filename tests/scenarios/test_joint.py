"""Margins, the joint distribution, and return periods."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import gpucop
from gpucop import JointDistribution, copulas
from gpucop._engines import cpu_engine
from gpucop._scenarios.in_units import InUnits
from tests.optional import optional

pandas, polars = optional("pandas"), optional("polars")
GUMBEL = copulas.Gumbel(2)
FLOODS = {"peak": stats.gumbel_r(900, 300), "volume": stats.lognorm(0.4, scale=50)}
RAIN = SimpleNamespace(ppf=lambda u: np.maximum(-np.log((1 - u) / 0.3), 0))
"""It is 0 on 70% of days, and has nothing but its quantile function."""
CONTINUOUS = [
    *(stats.norm(3, 2), stats.t(3), stats.t(1), stats.lognorm(2), stats.gamma(0.3)),
    *(stats.genpareto(0.7), stats.genextreme(0.3), stats.beta(0.5, 0.5), stats.pareto(1.1)),
    *(stats.weibull_min(0.5), stats.uniform(), stats.triang(0.3), stats.laplace(1e6)),
    *(stats.skewnorm(4), stats.pearson3(1), stats.norm(0, 1e-9)),
]


def looked_up(margin, u):
    joint = JointDistribution(copulas.Independence(1), [margin])
    return InUnits(lambda _, levels: levels, joint._margins, {})(cpu_engine(), u[None, None])[0, 0]


@pytest.mark.parametrize("margin", CONTINUOUS, ids=lambda own: f"{own.dist.name}{own.args}")
def test_a_table_follows_its_quantile_function(margin):
    u = stats.norm.cdf(np.linspace(-7, 7, 20_001))
    found, expected = looked_up(margin, u), np.where(u > 0.5, margin.isf(1 - u), margin.ppf(u))
    scale = np.abs(expected - margin.median()) + np.diff(margin.ppf([0.25, 0.75]))
    assert (np.abs(found - expected) <= 1e-9 * scale).all()
    assert margin.support()[0] <= found.min() <= found.max() <= margin.support()[1]


@pytest.mark.parametrize("margin", [stats.t(3), stats.gamma(0.3), stats.triang(0.3)])
def test_the_function_is_seldom_called_once_it_has_a_table(margin, rng):
    sizes = []
    counting = SimpleNamespace(ppf=lambda u: sizes.append(u.size) or margin.ppf(u))
    looked_up(counting, rng.random(10**6))
    assert sum(sizes) < 10_000


@pytest.mark.parametrize(
    "margin",
    [
        *(stats.poisson(3), stats.bernoulli(0.01), stats.nbinom(2, 0.01, loc=0.5)),
        *(stats.geom(1e-5), stats.rv_discrete(values=([0, 0.3, 7.5], [0.5, 0.3, 0.2])), RAIN),
    ],
)
def test_atoms_are_exact(margin, rng):
    u = np.append(rng.random(20_000), [1e-12, 1 - 1e-9])
    found, expected = looked_up(margin, u), margin.ppf(u)
    assert_array_equal(found == 0, expected == 0)
    assert_allclose(found, expected, rtol=0, atol=1e-8 * (margin is RAIN))


def test_all_kinds_of_margins_on_every_engine(backend, rng):
    sample = rng.normal(size=37).round(1)
    margins = [stats.t(3), sample, stats.poisson(2), RAIN, stats.Normal(mu=1, sigma=2), sample[:5]]
    model = copulas.Clayton(1, 6)
    with gpucop.config_context(**backend.options):
        x = JointDistribution(model, margins).sample(200, 2, rng=0)
    u = np.moveaxis(model.sample(200, 2, rng=0), -1, 0)
    expected = [
        stats.t.ppf(u[0], 3),
        np.quantile(sample, u[1], method="inverted_cdf"),
        stats.poisson.ppf(u[2], 2),
        RAIN.ppf(u[3]),
        stats.norm.ppf(u[4], 1, 2),
        np.quantile(sample[:5], u[5], method="inverted_cdf"),
    ]
    assert_allclose(x, np.stack(expected, axis=-1), rtol=1e-8, atol=1e-8)


def test_functions_of_points_on_every_engine(backend):
    joint = JointDistribution(GUMBEL, FLOODS)
    x = joint.sample(5, 2, rng=0)
    calls = [(method, x) for method in (joint.cdf, joint.sf, joint.logpdf, joint.return_period)]
    calls.append((joint.isoline, 100))
    expected = [method(argument) for method, argument in calls]
    with gpucop.config_context(**backend.options):
        for (method, argument), values in zip(calls, expected, strict=True):
            assert_allclose(method(argument), values, rtol=1e-9)


def test_normal_margins_give_the_multivariate_normal():
    joint = JointDistribution(copulas.Gaussian(0.6), [stats.norm(1, 2), stats.Normal()])
    peer, x = stats.multivariate_normal([1, 0], [[4, 1.2], [1.2, 1]]), np.array([[0, 1], [21, 9.0]])
    assert_allclose(joint.logpdf(x), peer.logpdf(x), rtol=1e-10)
    assert_allclose(joint.cdf(x[0]), peer.cdf(x[0]), atol=1e-4)
    assert_allclose(joint.sf([2, -1]), joint.cdf(x[0]), rtol=1e-10)
    assert_allclose(joint.cdf([1, np.inf]), 0.5)
    second = joint.sample(5000, rng=0, given={0: 5})
    assert (second[:, 0] == 5).all()
    assert stats.kstest(second[:, 1], stats.norm(1.2, 0.8).cdf).pvalue > 1e-4
    assert JointDistribution(GUMBEL, FLOODS).logpdf([900, -1]) == -np.inf


@pytest.mark.parametrize("margin", [stats.poisson(1), RAIN, [0, 0, 0, 1, 2.5, 3]])
@pytest.mark.parametrize("condition", [0, (0, 2), (None, 0)])
def test_an_atom_stands_for_its_step(margin, condition):
    joint = JointDistribution(GUMBEL, [margin, stats.norm()])
    found, plain = joint.sample(4000, rng=0, given={0: condition}), joint.sample(40_000, rng=1)
    is_kept = (plain[:, 0] > 0) & (plain[:, 0] <= 2) if condition == (0, 2) else plain[:, 0] == 0
    assert stats.ks_2samp(found, plain[is_kept]).pvalue.min() > 1e-4


def test_labels_align_the_margins_and_the_points():
    data = pandas.DataFrame(JointDistribution(GUMBEL, FLOODS).sample(300, rng=0), columns=[*FLOODS])
    model, swapped = gpucop.fit_copula(data, "gumbel").copula, data[["volume", "peak"]]
    expected = JointDistribution(model, data.to_numpy()).sample(50, rng=0)
    for margins in (
        swapped,
        dict(swapped),
        polars.from_pandas(swapped),
        {1: data.volume, 0: data.peak},
    ):
        joint = pickle.loads(pickle.dumps(JointDistribution(model, margins)))
        assert joint.columns == ("peak", "volume")
        assert_array_equal(joint.sample(50, rng=0), expected)
    assert_array_equal(joint.cdf(swapped), joint.cdf(data.to_numpy()))
    assert pickle.loads(pickle.dumps(JointDistribution(GUMBEL, FLOODS))).columns == joint.columns
    with pytest.raises(ValueError, match="keys of margins must be the copula's labels"):
        JointDistribution(model, {"peak": [1, 2], "vol": [1, 2]})


@pytest.mark.parametrize(
    ("margin", "error", "message"),
    [
        (SimpleNamespace(ppf=lambda u: np.sin(5 * u)), ValueError, "margin of 1 is not monotone"),
        (stats.norm(0, -1), ValueError, "not finite at the level"),
        (stats.t, TypeError, "all its parameters"),
        (stats.norm([0, 1]), TypeError, "each as one number"),
        ("normal", TypeError, "must be a SciPy distribution"),
        ([1, np.nan], ValueError, "missing or infinite"),
        (np.eye(2), ValueError, "must be one column"),
    ],
)
def test_bad_margins(margin, error, message):
    with pytest.raises(error, match=message):
        JointDistribution(GUMBEL, [stats.norm(), margin])


def test_what_the_margins_rule_out():
    joint = JointDistribution(copulas.Gumbel(2, 3), [[1, 2, 3], stats.poisson(2), stats.expon()])
    for given in ({0: 4}, {0: (3, None)}, {0: (1.2, 1.8)}, {1: 0.5}, {2: -1}, {2: (None, 0)}):
        with pytest.raises(ValueError, match=r"given\[\d\] is impossible"):
            joint.sample(10, given=given)
    with pytest.raises(ValueError, match=r"logpdf needs margins with a density.*\[0, 1\]"):
        joint.logpdf([1, 1, 1])
    with pytest.warns(RuntimeWarning, match="never exceeds its largest value"):
        assert joint.return_period([3, 1, 1]) == np.inf
    with pytest.raises(ValueError, match="isoline is for two variables"):
        joint.isoline(100)
    with pytest.raises(ValueError, match="each of the copula's 2 variables; it has 1"):
        JointDistribution(GUMBEL, [stats.norm()])


def test_return_periods_have_their_closed_forms():
    joint, points = (
        JointDistribution(GUMBEL, FLOODS),
        np.array([[2000, 110], [900, 50], [4000, 200]]),
    )
    u, v = (margin.cdf(own) for margin, own in zip(FLOODS.values(), points.T, strict=True))
    t = np.exp(-np.hypot(np.log(u), np.log(v)))
    chances = {"and": 1 - u - v + t, "or": 1 - t, "kendall": 1 - t + t * np.log(t) / 2}
    for kind, chance in chances.items():
        assert_allclose(joint.return_period(points, kind, interval=0.5), 0.5 / chance, rtol=1e-7)


@pytest.mark.parametrize("model", [copulas.Tawn(0.4, 0.9, 3), copulas.StudentT(-0.5, 3)], ids=repr)
def test_kendalls_period_agrees_with_a_sample(model):
    joint, n = JointDistribution(model, [stats.uniform()] * 2), 100_000
    share = (model.cdf(model.sample(n, rng=0)) > model.cdf([0.7, 0.8])).mean()
    assert abs(1 / joint.return_period([0.7, 0.8], "kendall") - share) < 4 * (share / n) ** 0.5


@pytest.mark.parametrize("kind", ["and", "or", "kendall"])
@pytest.mark.parametrize("model", [GUMBEL, copulas.Gumbel(50), copulas.Frank(-3)], ids=repr)
def test_an_isoline_has_its_period_and_the_design_event_is_its_likeliest_point(model, kind):
    joint = JointDistribution(model, FLOODS)
    line, event = joint.isoline(200, kind, 2), joint.design_event(200, kind, 2)
    assert_allclose(joint.return_period([*line[::20], event], kind, 2), 200, rtol=1e-5)
    assert (np.diff(line, axis=0) * [1, -1] > -1e-7).all()
    assert joint.logpdf(event) >= joint.logpdf(line).max() - 1e-9


def test_the_design_event_of_an_exchangeable_pair_lies_on_the_diagonal(axes):
    joint = JointDistribution(copulas.Gaussian(0.5), [stats.norm()] * 2)
    expected = optimize.brentq(lambda x: joint.sf([x, x]) - 0.01, 0, 5)
    assert_allclose(joint.design_event(100), expected, atol=1e-5)
    joint.plot(axes, periods=[100])
    assert_allclose(axes.collections[-1].get_offsets(), expected, atol=1e-5)
    assert_array_equal(axes.lines[0].get_xydata(), joint.isoline(100))
    with pytest.raises(ValueError, match="longer than the interval"):
        joint.isoline(0.5)


def test_a_value_far_in_the_lower_tail_keeps_its_digits_and_one_in_the_upper_is_refused():
    joint = JointDistribution(copulas.Survival(copulas.Gumbel(5)), [stats.norm()] * 2)
    assert_allclose(joint.sample(200, rng=0, given={0: -12})[:, 1], -12, atol=0.5)
    with pytest.raises(ValueError, match="too far in the upper tail"):
        joint.sample(10, given={0: 12})


def test_a_rare_heavy_loss_keeps_the_digits_of_its_small_values(rng):
    losses = SimpleNamespace(ppf=lambda u: np.maximum((0.1 / (1 - u)) ** 2 - 1, 0))
    u = rng.uniform(0.91, 1, 5000)
    assert_allclose(looked_up(losses, u), losses.ppf(u), rtol=1e-8)
