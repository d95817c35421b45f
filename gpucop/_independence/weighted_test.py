"""The weighted tests of independence (Medovikov)."""

from typing import Any, Literal

from gpucop._core.arguments import check_choice
from gpucop._core.gaps import takes_gaps
from gpucop._core.inputs import NanPolicy, read_tables
from gpucop._core.one_table import takes_one_table
from gpucop._independence.design import Design
from gpucop._independence.joint_weight import JointWeightDesign
from gpucop._independence.null import NullTable
from gpucop._independence.product_weights import ProductWeightDesign
from gpucop._independence.request import Method, Request
from gpucop._independence.results import AdaptiveTest, IndependenceTest
from gpucop._independence.run import run_test
from gpucop._weights.kinds import NAMED, Joint, Power, column_weights


@takes_gaps
@takes_one_table
def weighted_independence_test(
    x: Any,
    *,
    weight: Any = "uniform",
    estimator: Literal["checkerboard", "empirical"] = "checkerboard",
    method: Method = "auto",
    n_resamples: int = 9999,
    null: NullTable | None = None,
    rng: Any = None,
    time_series: bool | None = None,
    nan_policy: NanPolicy = "raise",
) -> IndependenceTest:
    """Test mutual independence by n ∫ (C_n - Π)² w, where the weight w says where to look.

    The null hypothesis is full independence under every weight. A weight adds power against
    dependence in its region, but a rejection does not show that the dependence lies there.

    Parameters
    ----------
    x : array, list or frame, shape (..., n, d)
    weight : str, callable, list, weights.Power or weights.Joint
        Each column's factor of w: "uniform" (1, the test of Φ² = 0), "median" (u (1 - u)),
        "tails" ((u - ½)²), "upper" (u²), "lower" ((1 - u)²), a `weights.Power`, any integrable
        function of u that is not negative, or a list with one of these for each column.
        `weights.Joint` takes a weight that is not a product. "adaptive" takes the smallest p-value
        of the five named weights, and calibrates it on the same permutations.
    estimator : {"checkerboard", "empirical"}
        The copula C_n. "empirical" is the paper's, whose bias costs much power.
    method, n_resamples, null, rng, time_series, nan_policy
        As in `independence_test`.

    Returns
    -------
    IndependenceTest
        With `statistic`, `pvalue`, `method` and `null`. For "adaptive" also `weights`,
        `weight_statistics` and `weight_pvalues`.

    References
    ----------
    - Medovikov. Non-parametric weighted tests for independence based on empirical copula process.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 200)
    >>> circle = np.column_stack([np.cos(angle), np.sin(angle)])
    >>> statistic, pvalue = gpucop.weighted_independence_test(circle, weight="tails", rng=0)
    >>> float(pvalue)
    0.0001
    """
    request = Request.checked(method, n_resamples, null, rng, time_series)
    check_choice("estimator", estimator, ("checkerboard", "empirical"))
    (table,) = read_tables({"x": x}, nan_policy, ordered=bool(time_series), min_columns=2)
    adaptive = isinstance(weight, str) and weight == "adaptive"
    design: Design
    if isinstance(weight, Joint):
        design = JointWeightDesign(weight, estimator, table.d)
    else:
        weights = [column_weights(item, table.d) for item in (NAMED if adaptive else [weight])]
        design = ProductWeightDesign(weights, estimator, table.n)
    found = run_test(design, table, request)

    name = weight if isinstance(weight, str | Power) else "custom weight"
    common = (
        found.method,
        f"Weighted independence test ({name}) of {table.description}",
        found.null,
    )
    statistics, pvalues, adjusted = (
        array.reshape(*table.batch_shape, -1)
        for array in (found.statistics, found.pvalues, found.adjusted_pvalues)
    )
    if not adaptive:
        return IndependenceTest(statistics[..., 0], pvalues[..., 0], *common, _origin=table.origin)
    smallest, pvalue = pvalues.min(axis=-1), adjusted.min(axis=-1)
    return AdaptiveTest(
        smallest, pvalue, *common, tuple(NAMED), statistics, pvalues, _origin=table.origin
    )
