"""Linear association between vectors. These use values, not ranks, and work on the host."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, extremes, namespace_of, to_host, using_device_of
from gpucop._core.inputs import NanPolicy
from gpucop._core.messages import warn
from gpucop._core.table import Table
from gpucop._engines import Cost, Engine, Resamples, costs
from gpucop._measures.custom import gather_rows
from gpucop._measures.evaluate import measure_value
from gpucop._measures.members import Members
from gpucop._measures.statistic import Statistic, built_in


@built_in(lambda: _RvCoefficient())
def rv_coefficient(x: Any, y: Any, *, nan_policy: NanPolicy = "raise") -> Array:
    """Escoufier's RV coefficient: ‖S_xy‖² / (‖S_xx‖ ‖S_yy‖), of the covariance matrices.

    Parameters
    ----------
    x, y : array, list or frame, shapes (..., n, p) and (..., n, q)
        Two vectors, observed on the same rows. Their values must be finite.
    nan_policy : {"raise", "omit"}
        "omit" drops the rows that are incomplete in either.

    Returns
    -------
    scalar or array, shape (...)
        Within [0, 1], with no sign. It is NaN, with a warning, where a vector is constant.

    References
    ----------
    - Robert and Escoufier (1976). A unifying tool for linear multivariate statistical methods: the
      RV-coefficient. Applied Statistics 25, 257–265.

    Examples
    --------
    >>> import gpucop
    >>> print(gpucop.rv_coefficient([1, 2, 3, 4], [2, 1, 4, 3]).round(4))
    0.36
    """
    return measure_value(_RvCoefficient(), {"x": x, "y": y}, nan_policy)


@built_in(lambda: _CanonicalCorrelation())
def canonical_correlation(x: Any, y: Any, *, nan_policy: NanPolicy = "raise") -> Array:
    """The largest correlation between a linear combination of `x` and one of `y`.

    Parameters
    ----------
    x, y : array, list or frame, shapes (..., n, p) and (..., n, q)
        Two vectors, observed on the same rows. Their values must be finite.
    nan_policy : {"raise", "omit"}
        "omit" drops the rows that are incomplete in either.

    Returns
    -------
    scalar or array, shape (...)
        Within [0, 1]. It is 1, with a warning, whenever there are at least as many columns as rows.

    References
    ----------
    - Hotelling (1936). Relations between two sets of variates. Biometrika 28, 321–377.

    Examples
    --------
    >>> import gpucop
    >>> print(gpucop.canonical_correlation([1, 2, 3, 4], [2, 1, 4, 3]).round(4))
    0.6
    """
    return measure_value(_CanonicalCorrelation(), {"x": x, "y": y}, nan_policy)


def check_values(table: Table) -> None:
    """Refuse infinities, and values with more digits than a float. Only ranks can take those."""
    if table.keys is not table.values:
        pairs = zip(table.values.T, table.keys.T, strict=True)
        rounded = [i for i, (v, k) in enumerate(pairs) if len(np.unique(v)) < len(np.unique(k))]
        if rounded:
            raise ValueError(
                f"The values in {table.describe_columns(rounded)} differ in more digits than a "
                "float holds, and this statistic needs floats. Subtract an offset from them."
            )
    xp = namespace_of(table.values)
    if table.values.dtype == xp.bool:
        return
    with using_device_of(table.values):
        if np.isfinite(extremes(table.values)).all():
            return
        infinite = np.flatnonzero(to_host(xp.any(xp.isinf(table.values), axis=(0, 1))))
    raise ValueError(
        f"There are infinities in {table.describe_columns(infinite.tolist())}, and this "
        "statistic needs finite values. Pass their gpucop.pseudo_observations instead."
    )


def centred(array: Array, each_column: bool) -> HostArray:
    """Centre the columns, constant ones to exactly 0, and scale them jointly or each to order 1."""
    values = to_host(array)
    if values.dtype.kind in "iu":
        # Differences of large integers are exact, where their floats would tie.
        values = values.astype(np.uint64) - values.min(axis=1, keepdims=True).astype(np.uint64)
    values = values / np.float64(2)
    values = (values - values[:, :1]).astype(np.float64)
    # A power of two keeps the squares in range, and rounds nothing.
    largest = np.abs(values).max(axis=1 if each_column else (1, 2), keepdims=True)
    values = np.ldexp(values, -np.frexp(largest)[1])
    return np.asarray(values - values.mean(axis=1, keepdims=True))


class ValueStatistic(Statistic):
    """A measure between two vectors that lies within [0, 1], and is computed from their values."""

    arguments = ("x", "y")
    bounds = (0.0, 1.0)
    independence_test = "gpucop.independence_test with groups"
    why_undefined = "x or y is constant."
    cannot_be_negative = True

    def check(self, table: Table) -> None:
        check_values(table)

    def evaluate(
        self, engine: Engine, prepared: Sequence[Array], resamples: Resamples | None
    ) -> Array:
        x, y = prepared if resamples is None else (gather_rows(a, resamples) for a in prepared)
        return self.of(engine, x, y)

    @abstractmethod
    def of(self, engine: Engine, x: Array, y: Array) -> Array:
        """One value for each member of ``(members, n, p)`` and ``(members, n, q)`` values."""


class _LinearStatistic(ValueStatistic):
    def cost(self, n: int, widths: Sequence[int]) -> Cost:
        d = sum(widths)
        return (costs.array_code(n * d, arrays=6, passes=20) + costs.cross_products(n, d)).on_host()


class _RvCoefficient(_LinearStatistic):
    name = "rv_coefficient"

    def of(self, engine: Engine, x: Array, y: Array) -> Array:
        a, b = centred(x, each_column=False), centred(y, each_column=False)
        if a.shape[2] + b.shape[2] > 2 * a.shape[1]:
            # ‖AᵀB‖² is the inner product of AAᵀ and BBᵀ, which are the smaller for wide data.
            a, b = a @ a.mT, b @ b.mT
            xy, xx, yy = (np.vecdot(u, v).sum(axis=1) for u, v in ((a, b), (a, a), (b, b)))
        else:
            xy, xx, yy = (((u.mT @ v) ** 2).sum(axis=(1, 2)) for u, v in ((a, b), (a, a), (b, b)))
        return engine.asarray(np.minimum(xy / np.sqrt(np.where(xx * yy > 0, xx * yy, np.nan)), 1))


class _CanonicalCorrelation(_LinearStatistic):
    name = "canonical_correlation"

    def warn_of_data(self, members: Members) -> None:
        if (columns := sum(members.widths)) >= members.n:
            warn(
                f"With {columns} columns in all and {members.n} rows, canonical_correlation is 1 "
                "for almost any data. Use fewer columns or more rows, or rv_coefficient."
            )

    def of(self, engine: Engine, x: Array, y: Array) -> Array:
        """The cosine of the smallest angle between the spans of the two centred tables."""
        a, b = (_orthonormal_basis(centred(part, each_column=True)) for part in (x, y))
        largest = np.minimum(np.linalg.svdvals(a.mT @ b)[:, 0], 1)
        return engine.asarray(np.where(a.any(axis=(1, 2)) & b.any(axis=(1, 2)), largest, np.nan))


def _orthonormal_basis(values: HostArray) -> HostArray:
    """Find a basis of the columns' span, with zeros for the directions that they lack."""
    basis, lengths, _ = np.linalg.svd(values, full_matrices=False)
    return np.asarray(basis * (lengths > 1e-11 * lengths[:, :1])[:, None, :])
