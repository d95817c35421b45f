"""When the test of conditional independence cannot be trusted. These checks run on the host.

The basis always misses a little of what `given` does to x and to y. The test takes any part of that
which the two share for dependence, so it is valid only while that part is small beside their noise.
"""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import among, counted, warn
from gpucop._hypotheses.conditional_basis import Basis
from gpucop._hypotheses.monte_carlo import LARGEST_SUSPECT_PVALUE

MOST_MEASURED_COLUMNS = 5
# Simulated levels begin to rise above these shares. The basis in one column is much finer.
_MOST_EXPLAINED_BY_ONE, _MOST_EXPLAINED_BY_SEVERAL = 0.95, 0.8
_N_NEIGHBOURS = 5
_LEAST_SHARE_BETWEEN_NEIGHBOURS = 0.1
_FALSE_ALARM_RATE = 0.005
_REMEDY = (
    "The small p-value may therefore be spurious. Fit a model of that effect to x and to y, and "
    "test the residuals with the same given."
)


class Neighbours:
    """The pairs of rows that are close in `given`, for a placebo test.

    Real dependence links the x of a row with the y of that row alone. An effect of `given` that the
    basis missed also links it with the y of the row's neighbours.
    """

    def __init__(self, levels: HostArray, uniforms: HostArray, basis: Basis) -> None:
        """`levels` are the ``(d, n)`` of `Basis`. The uniforms choose among tied neighbours."""
        from scipy.spatial import KDTree

        n = levels.shape[1]
        points = (levels + uniforms / (1000 * n)).T
        rows, nearest = np.arange(n)[:, None], KDTree(points).query(points, 1 + _N_NEIGHBOURS)[1]
        codes = np.minimum(rows, nearest[:, 1:]) * n + np.maximum(rows, nearest[:, 1:])
        self._first, self._second = np.divmod(np.unique(codes), n)
        self._induced = basis.induced_correlation(self._first, self._second)

    def z_score(self, of_x: HostArray, of_y: HostArray) -> float:
        """Measure how clearly neighbours repeat the link between two ``(n, 3)`` sets of features.

        The result is 0 if they repeat too little of it to matter.
        """
        products, i, j = of_x.T @ of_y, self._first, self._second
        along = of_x @ products
        terms = np.vecdot(along[i], of_y[j]) + np.vecdot(along[j], of_y[i])
        within_rows = 2 * np.sum(products**2) / len(of_x)
        between_rows = terms.mean() - self._induced * within_rows
        if between_rows <= _LEAST_SHARE_BETWEEN_NEIGHBOURS * within_rows:
            return 0.0
        return float(between_rows / terms.std() * len(terms) ** 0.5)


def warn_if_unmeasured(d: int, n: int, sizes: HostArray) -> None:
    """Warn of more columns, or of a larger basis for the rows, than the simulations covered."""
    if d > MOST_MEASURED_COLUMNS:
        problem = f"given has {d} columns, and the test was measured on at most five"
    elif (is_crowded := 2 * sizes > n).any():
        problem = (
            f"Allowing for given uses up over half of the {counted(n, 'row')}{among(is_crowded)}"
        )
    else:
        return
    warn(
        f"{problem}. The p-value may then be too small. Use fewer columns in given, or more rows.",
        RuntimeWarning,
    )


def warn_if_spurious(d: int, pvalues: HostArray, explained: HostArray, z_scores: HostArray) -> None:
    """Warn of small p-values that an effect of `given` may have caused.

    `explained` is the smaller of the shares of x and of y that the basis explains, and `z_scores`
    are those of `Neighbours`.
    """
    from scipy.special import ndtri

    is_suspect = pvalues <= LARGEST_SUSPECT_PVALUE
    most = _MOST_EXPLAINED_BY_ONE if d == 1 else _MOST_EXPLAINED_BY_SEVERAL
    if (is_determined := is_suspect & (explained > most)).any():
        warn(
            f"given explains over {most:.0%} of the variance of the ranks of both x and y"
            f"{among(is_determined)}, and the test cannot remove so strong an effect exactly. "
            f"{_REMEDY}",
            RuntimeWarning,
        )
    # One call may hold thousands of tests, so they share the rate of false alarms.
    critical = -ndtri(_FALSE_ALARM_RATE / max(is_suspect.sum(), 1))
    if (is_missed := ~is_determined & (z_scores > critical)).any():
        warn(
            f"x also depends on the y of other rows that are close in given{among(is_missed)}, so "
            f"given has an effect on both that the test could not remove. {_REMEDY}",
            RuntimeWarning,
        )
