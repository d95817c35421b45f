"""A new measure is one file, such as this one, and then works in every inference function."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpucop as g
from gpucop._core.arrays import to_host
from gpucop._engines import costs
from gpucop._measures.evaluate import measure_value
from gpucop._measures.mean_over_pairs import MeanOverPairs
from gpucop._measures.statistic import AsymptoticStatistic, built_in
from tests.samples import gaussian


@built_in(lambda: JointUpperHalf())
def joint_upper_half(x, *, nan_policy="raise"):
    return measure_value(JointUpperHalf(), {"x": x}, nan_policy)


class JointUpperHalf(MeanOverPairs, AsymptoticStatistic):
    """The share of rows that have at least half of all rows below them, in both columns."""

    name = "joint_upper_half"
    bounds = (0.0, 0.5)

    def pair_cost(self, n, has_ties):
        return costs.array_code(n, arrays=2, passes=3)

    def on_pairs(self, columns):
        is_high = 2 * columns.host_below >= columns.n
        return lambda pairs: is_high[pairs].all(axis=1).mean(axis=1)

    def with_influence(self, engine, prepared):
        """For two columns of a radially symmetric copula."""
        is_high = 2 * to_host(prepared.below) >= prepared.below.shape[2]
        influence = is_high.all(axis=1) - is_high.sum(axis=1) / 2
        return self.evaluate(engine, prepared, None), engine.asarray(influence)


def on_values(x):
    below = (x[..., :, None, :] > x[..., None, :, :]).sum(axis=-2)
    return (2 * below >= x.shape[-2]).all(axis=-1).mean(axis=-1)


SEEDED = {"n_resamples": 9, "rng": 0}
CALLS = {
    "bootstrap": lambda measure, x: g.bootstrap(measure, x, **SEEDED),
    "jackknife": lambda measure, x: g.jackknife(measure, x, time_series=True),
    "compare": lambda measure, x: g.compare(measure, x[:, :30, :], x[:, 30:, :], **SEEDED),
    "rolling": lambda measure, x: g.rolling(
        measure, x, window=40, step=10, inference=g.bootstrap, **SEEDED
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=list(CALLS))
def test_it_is_resampled_like_the_same_function_of_the_values(backend, rng, call):
    x = gaussian(rng, (2, 60, 2))
    found = call(joint_upper_half, backend.array(x))
    with g.config_context(backend="numpy"):
        expected = call(on_values, x)
    assert_allclose(found.estimate, expected.estimate, atol=1e-15)
    assert_allclose(found.standard_error, expected.standard_error, atol=1e-15)


def test_its_influence_gives_an_asymptotic_error(backend, rng):
    result = g.asymptotic(joint_upper_half, backend.array(gaussian(rng, (2000, 2), 0)))
    assert result.standard_error == pytest.approx(0.25 / np.sqrt(2000), rel=0.01)
