"""Kendall's τ and Spearman's ρ between random vectors (Grothe, Schnieders and Segers, 2013)."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from gpucop._core import scalars
from gpucop._core.arguments import check_choice
from gpucop._core.arrays import Array, HostArray, Namespace
from gpucop._core.inputs import NanPolicy
from gpucop._engines import Cost, Engine, Resamples, Shortcuts, costs
from gpucop._measures import vector_ties
from gpucop._measures.evaluate import measure_value
from gpucop._measures.members import Members
from gpucop._measures.statistic import AsymptoticStatistic, built_in

# A variance this small beside the moments that make it is rounding.
_ROUNDING = 1e-14
# Whether ρ counts the rows below each row, or those above it.
_DOWN, _UP = 0, 1


@built_in(lambda: _Tau())
def vector_tau(x: Any, y: Any, *, nan_policy: NanPolicy = "raise") -> Array:
    """Kendall's τ between two random vectors.

    It is the correlation, over pairs of rows, of the events "one row of `x` is at most the other in
    every column" and the same for `y`. For single variables without ties it is Kendall's τ. With
    ties it is neither tau-a nor tau-b, and heavy ties draw a warning. For vectors ``y = -x``
    does not give -1.

    Parameters
    ----------
    x, y : array, list or frame, shapes (..., n, p) and (..., n, q)
    nan_policy : {"raise", "omit"}
        "omit" drops the rows that are incomplete in either.

    Returns
    -------
    scalar or array, shape (...)
        NaN, with a warning, where no two rows are comparable.

    See Also
    --------
    asymptotic, bootstrap, rolling : Standard errors, intervals and tests.

    References
    ----------
    - Grothe, Schnieders and Segers (2013). Measuring association and dependence between random
      vectors. ISBA Discussion Paper 2013/26.

    Examples
    --------
    >>> import gpucop
    >>> print(gpucop.vector_tau([[1, 1], [2, 3], [3, 2], [4, 4]], [1, 2, 3, 4]).round(4))
    0.8452
    """
    return measure_value(_Tau(), {"x": x, "y": y}, nan_policy)


@built_in(lambda kind="average": _Rho(kind))
def vector_rho(
    x: Any,
    y: Any,
    *,
    kind: Literal["average", "lower", "upper"] = "average",
    nan_policy: NanPolicy = "raise",
) -> Array:
    """Spearman's ρ between two random vectors.

    It is a ratio of U-statistics, and at small n it can leave [-1, 1].

    Parameters
    ----------
    x, y, nan_policy
        As in `vector_tau`.
    kind : {"average", "lower", "upper"}
        "lower" (ρ) estimates the correlation of F(X) and G(Y), where F and G are the vectors' joint
        distribution functions. "upper" (ρ-bar) takes their survival functions, and "average" (ρ*)
        is the mean of the two.

    Returns
    -------
    scalar or array, shape (...)
        NaN, with a warning, where too few rows are comparable.

    References
    ----------
    - Grothe, Schnieders and Segers (2013). Measuring association and dependence between random
      vectors. ISBA Discussion Paper 2013/26.

    Examples
    --------
    >>> import gpucop, numpy as np
    >>> x = np.random.default_rng(0).normal(size=(100, 3))
    >>> print(gpucop.vector_rho(x, np.exp(x)).round(4))
    1.0
    """
    return measure_value(_Rho(kind), {"x": x, "y": y}, nan_policy)


def _cost(n: int, p: int, q: int) -> Cost:
    """Ranks and dominance sums in x, in y and in both, and the array code between them."""
    sums = (costs.dominance_sums(n, d, queries=n, lines=2) for d in (p, q, p + q))
    return sum(sums, costs.array_code(n, arrays=36 + 2 * (p + q), passes=10 * (p + q)))


@dataclass(frozen=True)
class _Rows:
    """The codes of x, of y and of both, and in a resample each row's multiplicity."""

    engine: Engine
    codes: tuple[Array, Array, Array]
    weights: Array | None

    def reversed(self) -> "_Rows":
        """The rows of the negated data, in which "at most" means "at least"."""
        x, y, both = (codes.shape[2] - 1 - codes for codes in self.codes)
        return _Rows(self.engine, (x, y, both), self.weights)

    def others_below(self, part: int, values: Array | None) -> Array:
        """``(batch, lines, n)``: sums over the other rows that are at most each row."""
        sums = self.engine.dominance_sums(self.codes[part], self.codes[part], values)
        return sums - (1.0 if values is None else values)

    def counts(self, powers: int) -> list[Array]:
        """Sum, in x, y and both, the weights of `others_below`. `powers` 2 adds their squares."""
        w = self.weights
        values = None if w is None else self.engine.xp.stack([w, w * w][:powers], axis=1)
        (batch, p, n), q = self.codes[0].shape, self.codes[1].shape[1]
        # Together and from the widest down, so that threads finish at the same time.
        return self.engine.map_items(
            lambda part: self.others_below(part, values), [2, 1, 0], _cost(n, p, q) * (batch / 3)
        )[::-1]

    def means(self, terms: Sequence[Array], distinct: int) -> list[Array]:
        """Sums over rows, divided by the number of pairs or triples of distinct rows."""
        xp, w = self.engine.xp, self.weights
        if w is None:
            return [
                xp.sum(t, axis=1, keepdims=True) / float(math.perm(t.shape[1], distinct))
                for t in terms
            ]
        size, squares, cubes = (xp.sum(w**k, axis=1, keepdims=True) for k in (1, 2, 3))
        ways = size**2 - squares if distinct == 2 else size**3 - 3 * size * squares + 2 * cubes
        ways = xp.where(ways > 0, ways, xp.nan)
        return [xp.sum(w * t, axis=1, keepdims=True) / ways for t in terms]


class _Correlation:
    """A correlation from five moments: ``(xy - p_x p_y) / √((xx - p_x²)(yy - p_y²))``."""

    def __init__(self, xp: Namespace, p: Sequence[Array], xy: Array, xx: Array, yy: Array) -> None:
        self._p = p
        vx, vy = xx - p[0] * p[0], yy - p[1] * p[1]
        # Each variance is checked by itself, since their product would hide two negative ones.
        self._vx = xp.where(vx > _ROUNDING * xx, vx, xp.nan)
        self._vy = xp.where(vy > _ROUNDING * yy, vy, xp.nan)
        self._slope = 1 / xp.sqrt(self._vx * self._vy)
        self.value = (xy - p[0] * p[1]) * self._slope

    def gradient(self) -> list[Array]:
        """The derivatives of the value in p_x, p_y, xy, xx and yy, for the delta method."""
        r, (px, py), vx, vy, slope = self.value, self._p, self._vx, self._vy, self._slope
        by_means = [r * px / vx - py * slope, r * py / vy - px * slope]
        return [*by_means, slope, -r / (2 * vx), -r / (2 * vy)]


class _VectorStatistic(AsymptoticStatistic):
    arguments = ("x", "y")
    bounds = (-1.0, 1.0)
    is_of_ranks = True
    _mirrored: ClassVar[vector_ties.MirrorRule]

    def warn_of_data(self, members: Members) -> None:
        for table in members.tables:
            vector_ties.warn_of_heavy_ties(self.name, table, type(self)._mirrored)

    def cost(self, n: int, widths: Sequence[int]) -> Cost:
        return _cost(n, *widths)

    def prepare(self, engine: Engine, arrays: Sequence[Array]) -> _Rows:
        x, y = (engine.rank(array).below for array in arrays)
        return _Rows(engine, (x, y, engine.xp.concat([x, y], axis=1)), None)

    def evaluate(self, engine: Engine, prepared: _Rows, resamples: Resamples | None) -> Array:
        if resamples is not None:
            xp = engine.xp
            x, y, both = (xp.take(codes, resamples.members, axis=0) for codes in prepared.codes)
            counts = engine.multiplicities(resamples.rows, x.shape[2])
            prepared = _Rows(engine, (x, y, both), xp.astype(counts, xp.float64))
        return self._value(prepared)[:, 0]

    def with_influence(self, engine: Engine, prepared: _Rows) -> tuple[Array, Array]:
        value, influence = self._value_and_influence(prepared)
        return value[:, 0], influence

    def by_shortcut(self, shortcuts: Shortcuts, arrays: Sequence[HostArray]) -> float | None:
        for array in arrays:
            if vector_ties.mirrored_values(array[None], type(self)._mirrored) is not None:
                return None
        return self._by_shortcut(shortcuts, *arrays)

    @abstractmethod
    def _by_shortcut(self, shortcuts: Shortcuts, x: HostArray, y: HostArray) -> float | None: ...

    @abstractmethod
    def _value(self, rows: _Rows) -> Array: ...

    @abstractmethod
    def _value_and_influence(self, rows: _Rows) -> tuple[Array, Array]: ...


class _Tau(_VectorStatistic):
    """The correlation of two indicators, from the shares p_X, p_Y and p_XY of ordered pairs."""

    name = "vector_tau"
    _mirrored = vector_ties.mirrored_tau
    why_undefined = (
        "x or y is constant, or has no two rows of which one is at most the other in every column. "
        "Such pairs become rare as columns are added: use fewer columns or more rows."
    )

    def _from_counts(self, rows: _Rows, counts: list[Array]) -> _Correlation:
        px, py, both = rows.means([count[:, 0, :] for count in counts], 2)
        return _Correlation(rows.engine.xp, (px, py), both, px, py)

    def _by_shortcut(self, shortcuts: Shortcuts, x: HostArray, y: HostArray) -> float | None:
        if (sums := shortcuts.dominance_moments(x, y, False)) is None:
            return None
        pairs = math.perm(len(x), 2)
        px, py = sums[0] / pairs, sums[1] / pairs
        return float(_Correlation(scalars, (px, py), sums[2] / pairs, px, py).value)

    def _value(self, rows: _Rows) -> Array:
        return self._from_counts(rows, rows.counts(1)).value

    def _value_and_influence(self, rows: _Rows) -> tuple[Array, Array]:
        below, above = rows.counts(1), rows.reversed().counts(1)
        tau = self._from_counts(rows, below)
        gradient = tau.gradient()
        slopes = (gradient[0] + gradient[3], gradient[1] + gradient[4], gradient[2])
        # Twice the projection of equation 4.5.
        parts = zip(slopes, below, above, strict=True)
        influence: Array = sum(slope * (r + s)[:, 0, :] for slope, r, s in parts)
        return tau.value, influence / (influence.shape[1] - 1)


class _Rho(_VectorStatistic):
    """The correlation of F(X) and G(Y): their means come from pairs, and products from triples."""

    name = "vector_rho"
    _mirrored = vector_ties.mirrored_rho
    min_rows = 3
    why_undefined = (
        "the estimated variance of x's or y's distribution function is not positive. A vector is "
        "constant, or too few of its rows are comparable in every column: use fewer columns or "
        "more rows."
    )

    def __init__(self, kind: str) -> None:
        check_choice("kind", kind, ("average", "lower", "upper"))
        self._directions = {"lower": (_DOWN,), "upper": (_UP,), "average": (_DOWN, _UP)}[kind]

    def _triples(self, counts: list[Array]) -> list[Array]:
        """Pairs of other rows, distinct from each other, below each row: for xy, xx and yy."""
        x, y = counts[0][:, 0, :], counts[1][:, 0, :]
        return [
            x * y - counts[2][:, -1, :],
            x * x - counts[0][:, -1, :],
            y * y - counts[1][:, -1, :],
        ]

    def _from_counts(self, rows: _Rows, counts: list[Array]) -> _Correlation:
        p = rows.means([count[:, 0, :] for count in counts[:2]], 2)
        return _Correlation(rows.engine.xp, p, *rows.means(self._triples(counts), 3))

    def _by_shortcut(self, shortcuts: Shortcuts, x: HostArray, y: HostArray) -> float | None:
        pairs, triples, whole = math.perm(len(x), 2), math.perm(len(x), 3), 0.0
        for direction in self._directions:
            if (sums := shortcuts.dominance_moments(x, y, direction == _UP)) is None:
                return None
            r, s, both, rs, rr, ss = sums
            products = (rs - both) / triples, (rr - r) / triples, (ss - s) / triples
            whole += _Correlation(scalars, (r / pairs, s / pairs), *products).value
        return whole / len(self._directions)

    def _value(self, rows: _Rows) -> Array:
        views = (rows.reversed() if way == _UP else rows for way in self._directions)
        return sum(self._from_counts(v, v.counts(2)).value for v in views) / len(self._directions)

    def _value_and_influence(self, rows: _Rows) -> tuple[Array, Array]:
        """Apply the delta method to the projections of the five U-statistics (Appendix A)."""
        xp, n = rows.engine.xp, rows.codes[0].shape[2]
        views = (rows, rows.reversed())
        counts = [view.counts(1) for view in views]
        value: Array = 0.0
        influence: Array = 0.0
        for direction in self._directions:
            below, above, opposite = counts[direction], counts[1 - direction], views[1 - direction]
            rho = self._from_counts(rows, below)
            by_px, by_py, by_xy, by_xx, by_yy = rho.gradient()
            (rx, ry, _), (sx, sy, sxy) = ([c[:, 0, :] for c in part] for part in (below, above))
            xy, xx, yy = self._triples(below)
            # Equation A.2. A row is the top of a triple, or lies below another row's top; the
            # gradient goes into those rows' values, so each vector needs one more sum.
            tops = by_xy * (xy - 2 * sxy) + by_xx * (xx - 2 * sx) + by_yy * (yy - 2 * sy)
            for part, values in enumerate(
                (by_xy * ry + 2 * by_xx * rx, by_xy * rx + 2 * by_yy * ry)
            ):
                finite = xp.where(xp.isnan(values), 0.0, values)
                tops = tops + opposite.others_below(part, finite[:, None, :])[:, 0, :]
            pairs = by_px * (rx + sx) + by_py * (ry + sy)
            value = value + rho.value
            influence = influence + (pairs + tops / (n - 2)) / (n - 1)
        return value / len(self._directions), influence / len(self._directions)
