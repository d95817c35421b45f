"""Adjusting p-values for their number."""

import numpy as np

from gpucop._core.arrays import HostArray


def adjusted(pvalues: HostArray, method: str | None) -> HostArray:
    """Along the last axis, by Benjamini and Hochberg or by Holm. NaN stays, and does not count."""
    if method is None:
        return pvalues
    order = np.argsort(pvalues, axis=-1)
    ascending = np.take_along_axis(pvalues, order, axis=-1)
    count, smaller = (~np.isnan(pvalues)).sum(axis=-1, keepdims=True), np.arange(order.shape[-1])
    if method == "holm":
        ascending = np.maximum.accumulate(ascending * (count - smaller), axis=-1)
    else:
        scaled = ascending * (count / (smaller + 1))
        ascending = np.fmin.accumulate(scaled[..., ::-1], axis=-1)[..., ::-1]
    result = np.empty_like(pvalues)
    np.put_along_axis(result, order, np.minimum(ascending, 1), axis=-1)
    return result
