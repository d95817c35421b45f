"""The map between Kendall's τ and the parameter, for any family that has one parameter."""

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._core.config import cached_for_each_engine
from gpucop.copulas._pairs import evaluation
from gpucop.copulas._pairs.record import KendallMap, PairFamily

_NODES = 100


@cached_for_each_engine(None)
def kendall_map(family: PairFamily) -> KendallMap:
    """Return the record's own map, or else splines through a quadrature, within the search."""
    if family.kendall:
        return family.kendall
    from scipy.interpolate import make_interp_spline

    ((_, limits, scale, *_),) = family.parameters
    low, high = scale.to_point(np.array(limits, float))
    # The nodes crowd towards the ends, where τ is least smooth.
    points = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, _NODES)) ** 2
    fisher_zs = np.arctanh(evaluation.kendall_tau(family, scale.to_value(points)[:, None]))
    order = np.argsort(fisher_zs)
    to_fisher_z = make_interp_spline(points, fisher_zs, k=5)
    to_point = make_interp_spline(fisher_zs[order], points[order], k=5)

    def tau(theta: HostArray) -> HostArray:
        return np.asarray(np.tanh(to_fisher_z(scale.to_point(theta))))

    def slope(theta: HostArray) -> HostArray:
        point = scale.to_point(theta)
        return np.asarray((1 - tau(theta) ** 2) * to_fisher_z(point, 1) / scale.slope(point))

    def theta(tau: HostArray) -> HostArray:
        return np.asarray(scale.to_value(np.clip(to_point(np.arctanh(tau)), low, high)))

    return KendallMap(tau, slope, theta)
