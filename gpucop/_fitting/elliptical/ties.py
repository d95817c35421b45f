"""The pairwise likelihood M(eta) of a Gaussian or t copula, with ties as intervals.

M sums, over all pairs of columns, the censored likelihood at each pair's best ρ. That is searched
on the scale of Fisher's z = atanh ρ.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from gpucop._censoring.formulas import FormulaSpec
from gpucop._censoring.pairs import FLAT_LIKELIHOOD, Block, CensoredPairs, Found
from gpucop._core.arrays import HostArray
from gpucop._engines import cpu_engine
from gpucop._fitting.elliptical.eta_search import best_etas
from gpucop._series.autocorrelation import centred_ranks, standardised
from gpucop.copulas._correlation import upper_triangle
from gpucop.copulas._elliptical.pair import (
    COARSE_CDF,
    ETA,
    GAUSSIAN,
    LARGEST_ETA,
    LARGEST_RHO,
    STUDENT,
)
from gpucop.copulas._pairs.record import LINEAR

Influence = Callable[[HostArray], HostArray]
"""`CensoredPairs.influence`, as a function of the scores alone."""

_GAUSSIAN = replace(GAUSSIAN, cdf=COARSE_CDF)
_STUDENT = replace(
    STUDENT, cdf=COARSE_CDF, parameters=(STUDENT.parameters[0], ETA._replace(scale=LINEAR))
)
# The first values of z are filed under this eta, which is farther than any that is searched.
_NO_ETA = 1e300
_LARGEST_FISHER_Z = 6.0
# A pair that has under so much information on atanh ρ may have stalled on a flat likelihood.
_LOW_CURVATURE = 1.0
_LONGEST_STEP = 0.5
_MOST_STEPS = 60
_NEGLIGIBLE_GAIN = 1e-6


class CensoredFit(NamedTuple):
    rho: HostArray
    """``(members, pairs)``: the correlation of each pair."""
    shape: HostArray
    log_likelihood: HostArray
    is_flat: HostArray
    """For each pair, whether its likelihood is flat up to a correlation of 1 or -1."""


def _points(fisher_zs: HostArray, etas: HostArray, spec: FormulaSpec) -> HostArray:
    return np.column_stack([fisher_zs, etas])[:, : len(spec.family.parameters)]


class PairwiseLikelihood:
    """M for each member of a batch. It remembers the pairs' best ρ at each eta that it has seen."""

    def __init__(self, data: CensoredPairs, fixed: HostArray | None = None) -> None:
        """Set up the likelihood. A `fixed` correlation matrix is not estimated."""
        self._data, self.n, self.is_fixed = data, data.n, fixed is not None
        self._members = np.arange(data.count)
        if fixed is None:
            # Spearman's ρ as a Gaussian copula's, rounded so that the order of the rows has no say.
            scores = standardised(centred_ranks(data.below, data.sizes))
            fixed = np.clip(2 * np.sin(np.pi / 6 * scores @ scores.mT), -0.99, 0.99).round(3)
        self._etas = np.full((1, data.count), _NO_ETA)
        self._optima = np.zeros((1, data.count, data.n_pairs, 3))
        """For each of `_etas`, the pairs' log-likelihoods, atanh ρ, and curvatures in that."""
        self._optima[..., 1] = np.arctanh(upper_triangle(fixed))

    @classmethod
    def of_one(cls, below: HostArray, sizes: HostArray, fixed: HostArray | None = None) -> Self:
        """Make the likelihood of one data set, from its ``(d, n)`` ranks."""
        return cls(CensoredPairs(cpu_engine(), below[None], sizes[None]), fixed)

    def at(self, eta: float) -> float:
        """Return M of the first member."""
        return float(self._optimum(self._members[:1], np.array([eta]))[..., 0].sum())

    def fit(self, has_df: bool) -> CensoredFit:
        """Fit each member. Any df matches a 2 x 2 table, so binary data get the Gaussian ρ and NaN.

        A lone pair whose likelihood is flat gets the limit of ρ. In a larger matrix that would
        force the two columns' other correlations too, so there ρ stays where the search stalled.
        """
        below, sizes, etas = self._data.below, self._data.sizes, np.zeros(self._data.count)
        is_binary = ((below == 0) | (below + sizes == self.n)).all(axis=(1, 2))
        if has_df:
            etas[~is_binary] = self.best_etas(np.flatnonzero(~is_binary))
        best = self._optimum(self._members, etas)
        rho, is_flat = np.tanh(best[..., 1]), self._is_flat(best, etas)
        if self._data.n_pairs == 1:
            rho = np.where(is_flat, np.copysign(LARGEST_RHO, rho), rho)
        shape = np.where(is_binary, np.nan, etas)[:, None][:, : int(has_df)]
        return CensoredFit(rho, shape, best[..., 0].sum(axis=1), is_flat)

    def _is_flat(self, best: HostArray, etas: HostArray) -> HostArray:
        """Say for each pair whether its likelihood is as high at the nearer limit of ρ."""
        is_flat = np.zeros(best.shape[:2], bool)
        suspects = np.flatnonzero((best[..., 2] <= _LOW_CURVATURE).any(axis=1))
        if self.is_fixed or not len(suspects):
            return is_flat
        spec = FormulaSpec(_STUDENT if etas.any() else _GAUSSIAN)
        limits = np.copysign(_LARGEST_FISHER_Z, best[suspects, :, 1]).ravel()
        points = _points(limits, etas[suspects].repeat(self._data.n_pairs), spec)
        at_limit = self._data.for_pairs(
            lambda block, pairs, places: block.rows.sums(spec, pairs, points[places]), suspects
        )
        heights = best[suspects, :, 0]
        is_flat[suspects] = at_limit.reshape(heights.shape) >= heights - FLAT_LIKELIHOOD
        return is_flat

    def best_etas(self, members: HostArray) -> HostArray:
        """Return each member's best 1/df. The members' searches advance together, in one batch."""
        return best_etas(
            len(members),
            lambda chosen, etas: self._optimum(members[chosen], etas)[..., 0].sum(axis=1),
        )

    def influence(self, etas: HostArray | None) -> HostArray:
        """Return the ``(members, parameters, n)`` influence of the rows on each ρ and any eta.

        This gives the sandwich variance. A pair's ρ has its own score over its information, minus
        the change in ρ that the influence on eta causes. An eta at a limit is held, and has NaN.
        """

        def of_block(
            block: Block, scores: HostArray, influence: Influence
        ) -> tuple[HostArray, ...]:
            information = np.maximum(block.sums(scores[0] ** 2), 1e-300)[:, None]
            if etas is None:
                return (influence(scores)[0] / information,)
            efficient, slopes = efficient_scores(block, scores)
            of_z, of_eta = influence(np.array([scores[0], efficient]))
            return of_z / information, slopes, of_eta, block.sums(efficient**2)

        count, n = self._data.count, self.n
        parts = zip(*self.map_scores(etas, of_block), strict=True)
        of_zs, *through_eta = (
            np.concatenate(part).reshape(count, self._data.n_pairs, -1) for part in parts
        )
        best = self._optimum(self._members, np.zeros(count) if etas is None else etas)
        to_rho = n * np.cosh(best[..., 1:2]) ** -2
        if etas is None:
            return np.asarray(to_rho * of_zs)
        slopes, pulls, information = through_eta
        is_free = ((etas > 0) & (etas < LARGEST_ETA))[:, None, None]
        total = np.maximum(information.sum(axis=1, keepdims=True), 1e-300)
        of_eta = pulls.sum(axis=1, keepdims=True) / total
        of_rho = to_rho * (of_zs - np.where(is_free, slopes * of_eta, 0))
        return np.concatenate([of_rho, np.where(is_free, n * of_eta, np.nan)], axis=1)

    def map_scores(
        self, etas: HostArray | None, function: Callable[[Block, HostArray, Influence], Found]
    ) -> list[Found]:
        """Give `function` each block, with its distinct rows' scores in atanh ρ and in any eta."""
        spec = (
            FormulaSpec(_GAUSSIAN, n_moving=1)
            if etas is None
            else FormulaSpec(_STUDENT, n_moving=2)
        )
        etas = np.zeros(self._data.count) if etas is None else etas
        fisher_zs = self._optimum(self._members, etas)[..., 1].ravel()
        points = _points(fisher_zs, etas.repeat(self._data.n_pairs), spec)

        def of_block(block: Block) -> Found:
            influence = functools.partial(self._data.influence, block, spec, points[block.pairs])
            return function(block, block.rows.evaluate(spec, points[block.pairs])[1:], influence)

        return self._data.map_blocks(of_block)

    def _optimum(self, members: HostArray, etas: HostArray) -> HostArray:
        """Return these members' lines of `_optima`. A climb starts at the nearest known eta."""
        distances = np.abs(self._etas[:, members] - etas)
        found, is_new = self._optima[distances.argmin(axis=0), members], distances.all(axis=0)
        if not is_new.any():
            return np.asarray(found)
        for family, is_its in ((_GAUSSIAN, etas == 0), (_STUDENT, etas > 0)):
            if len(chosen := np.flatnonzero(is_new & is_its)):
                spec = FormulaSpec(family, n_moving=1, has_squares=True)
                starts = found[chosen].reshape(-1, 3), etas[chosen].repeat(self._data.n_pairs)
                climb = functools.partial(self._climb, spec, *starts)
                climbed = self._data.for_pairs(climb, members[chosen])
                found[chosen] = climbed.reshape(len(chosen), -1, 3)
        self._etas = np.concatenate([self._etas, np.full((1, self._data.count), np.inf)])
        self._optima = np.concatenate([self._optima, self._optima[:1]])
        self._etas[-1, members], self._optima[-1, members] = etas, found
        return np.asarray(found)

    def _climb(
        self,
        spec: FormulaSpec,
        starts: HostArray,
        etas: HostArray,
        block: Block,
        pairs: HostArray,
        places: HostArray,
    ) -> HostArray:
        """Find the optima of some pairs of a block by secant steps, kept within a bracket.

        Each member stops by itself, once none of its pairs has more to gain.
        """
        found, etas, owners = starts[places], etas[places], block.owners[pairs]
        low, high = np.full(len(pairs), -_LARGEST_FISHER_Z), np.full(len(pairs), _LARGEST_FISHER_Z)
        active: HostArray
        last_slope: HostArray
        active, last_z, last_slope = np.arange(len(pairs)), found[:, 1], np.zeros(len(pairs))
        for _ in range(_MOST_STEPS):
            _, fisher_z, curvature = found[active].T
            points = _points(fisher_z, etas[active], spec)
            value, slope, squares = block.rows.sums(spec, pairs[active], points).T
            if self.is_fixed:
                return np.column_stack([value, fisher_z, curvature])
            has_moved = np.abs(moved := fisher_z - last_z) > 1e-7
            curvature = np.where(
                has_moved, (last_slope - slope) / np.where(has_moved, moved, 1), curvature
            )
            # Fisher's scoring serves at first, and where the likelihood is not concave.
            curvature = np.where(curvature > 0, curvature, squares + 1e-12)
            low, high = np.where(slope > 0, fisher_z, low), np.where(slope < 0, fisher_z, high)
            target = fisher_z + np.clip(slope / curvature, -_LONGEST_STEP, _LONGEST_STEP)
            target = np.where((low <= target) & (target <= high), target, (low + high) / 2)
            gain = slope * (target - fisher_z) / 2
            found[active] = np.column_stack([value + gain, target, curvature])
            goes_on = np.bincount(owners[active], gain >= _NEGLIGIBLE_GAIN)[owners[active]] > 0
            active, last_z, last_slope, low, high = (
                part[goes_on] for part in (active, fisher_z, slope, low, high)
            )
            if not len(active):
                break
        return np.asarray(found)


def efficient_scores(block: Block, scores: HostArray) -> tuple[HostArray, HostArray]:
    """Return the score in eta minus its regression on the score in ρ, and each pair's slope."""
    by_rho, by_eta = scores
    slopes = block.sums(by_eta * by_rho) / np.maximum(block.sums(by_rho**2), 1e-300)
    return by_eta - slopes[block.rows.pair] * by_rho, slopes
