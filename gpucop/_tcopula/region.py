"""The joint confidence region of ρ and ν."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.messages import import_optional
from gpucop._core.results import Result, show, summary
from gpucop._core.tasks import run_tasks
from gpucop._tcopula.empirical_likelihood import log_ratio
from gpucop._tcopula.intervals import jel_pieces
from gpucop._tcopula.jackknife import PairSample
from gpucop.copulas._elliptical.pair import LARGEST_ETA

_POINTS = 41
_MARGIN = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceRegion(Result):
    """The jackknife empirical likelihood on a grid that encloses the region.

    Attributes
    ----------
    rho, df, statistic, mask : arrays of one shape
        ρ rises along the first axis and df along the second, where it may end at infinity. `mask`
        is True inside the region: where `statistic` is at most `critical_value`.
    confidence_level, critical_value : float
    """

    _batched_fields: ClassVar[tuple[str, ...]] = ("critical_value",)

    rho: HostArray
    df: HostArray
    statistic: HostArray
    mask: HostArray
    confidence_level: float
    critical_value: float

    def to_frame(self) -> Any:
        """Return a pandas frame with one row for each point of the grid."""
        columns = {
            name: getattr(self, name).flatten() for name in ("rho", "df", "statistic", "mask")
        }
        return import_optional("pandas", "to_frame()", "pandas").DataFrame(columns)

    def plot(self, ax: Any = None) -> Any:
        """Draw the region, and return the Axes."""
        from gpucop._plots.t_copula import plot_region

        return plot_region(
            ax, self.rho, self.df, self.statistic, self.critical_value, self.confidence_level
        )

    def __repr__(self) -> str:
        rows = {
            name: f"{show(grid.min())} to {show(grid.max())}" if grid.size else "empty"
            for name, grid in (("rho", self.rho[self.mask]), ("df", self.df[self.mask]))
        }
        return summary(f"{100 * self.confidence_level:g}% confidence region of a t copula", rows)


def eta_range(sample: PairSample, cut: float, eta: float) -> tuple[float, float]:
    """Return a range that covers the estimate, and the etas whose statistic is at most `cut`."""
    pieces = jel_pieces(sample, cut) or [(0.0, max(2 * eta, 0.2))]
    return with_margins(min(pieces[0][0], eta), max(pieces[-1][1], eta))


def with_margins(low: float, high: float) -> tuple[float, float]:
    """A slightly wider range of eta, for a grid or an axis."""
    margin = _MARGIN * (high - low)
    return max(low - margin, 0.0), min(high + margin, LARGEST_ETA)


def joint_statistics(sample: PairSample, cut: float, eta: float) -> tuple[HostArray, ...]:
    """Grids of ρ and eta, and the statistic on them.

    Each parameter's own statistic is the least of the joint one over the other, so the two
    intervals at the same cut enclose the region.
    """
    from scipy.optimize import brentq

    pseudo = sample.rho_pseudo_values

    def excess(rho: float) -> float:
        return min(log_ratio(pseudo[None] - rho), 1e6) - cut

    low, high = (
        brentq(excess, pseudo.mean(), end) if excess(pseudo.mean()) < 0 else end
        for end in (pseudo.min() - 1e-9, pseudo.max() + 1e-9)
    )
    margin = _MARGIN * (high - low)
    rhos = np.linspace(max(low - margin, -1), min(high + margin, 1), _POINTS)
    etas = np.linspace(*eta_range(sample, cut, eta)[::-1], _POINTS)

    def column(eta: float) -> list[float]:
        z = sample.score_pseudo_values(eta)
        return run_tasks(lambda rho: log_ratio(np.stack([z, pseudo - rho])), rhos.tolist())

    return (*np.meshgrid(rhos, etas, indexing="ij"), np.transpose(run_tasks(column, etas.tolist())))
