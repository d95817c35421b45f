"""Medovikov's weighted statistic, for a weight that is a product over the columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import Array, HostArray, gather
from gpucop._core.tasks import as_range
from gpucop._engines import Arrangements, Cost, Engine, PairTerms, costs
from gpucop._independence.design import Design, Terms
from gpucop._independence.patterns import Patterns, fingerprint
from gpucop._laws import moments
from gpucop._laws.chi_square_sums import ChiSquareSums
from gpucop._laws.spectra import Spectrum, copula_process_law, merge_rows
from gpucop._weights.kinds import ColumnWeight

_PRODUCTS = 150
# A statistic can be the inverse of its usual size, and its square must stay finite.
_SMALLEST_SIZE = 1e-150
_SUM_ROUNDING = 1e-14


@dataclass(frozen=True)
class _Factors:
    """One weight's factors for each column and row, with each column's largest pair factor at 1."""

    values: HostArray
    corrections: HostArray
    cross: HostArray
    squares: HostArray
    """μ3 of each column."""


@dataclass(frozen=True)
class _Payload:
    on_engine: list[tuple[Array, ...]]
    """For each weight: the values, the corrections and the cross factors."""
    below: Array
    tied: Array
    engine_sizes: Array
    factors: list[_Factors]
    sizes: HostArray
    """``(patterns, weights)``: the order of magnitude of each statistic."""


class ProductWeightDesign(Design):
    """One output for each weight: W = Σ_jk Π pair factors / n - 2 Σ_j Π cross factors + n Π μ3."""

    def __init__(self, weights: Sequence[Sequence[ColumnWeight]], estimator: str, n: int) -> None:
        self.units = [(column,) for column in range(len(weights[0]))]
        self.n_outputs, self.has_output_axis = len(weights), len(weights) > 1
        self._checkerboard = estimator == "checkerboard"
        self._untied, self._scales = zip(*(self._integrate(w, n) for w in weights), strict=True)
        samples = [factors.values[:, :: 1 + n // 500] for factors in self._untied]
        digest = fingerprint(np.array(samples, np.float32)).hex()[:12]
        self.options = f"{estimator} copula, weight {digest}"

    def _integrate(self, weights: Sequence[ColumnWeight], n: int) -> tuple[_Factors, float]:
        """The factors of data without ties, and the scale that was taken out of them."""
        bins = {weight: weight.integrate(np.arange(n + 1) / n) for weight in set(weights)}
        columns = [bins[weight] for weight in weights]
        tops = np.array([column.mean_tail[0] for column in columns])
        parts = [
            (c.mean_tail, c.corrections, c.mean_cross)
            if self._checkerboard
            else (c.tail, np.zeros(n), c.cross)
            for c in columns
        ]
        values, corrections, cross = np.stack(parts, axis=1) / tops[:, None]
        squares = np.array([column.square for column in columns]) / tops
        return _Factors(values, corrections, cross, squares), float(tops.prod())

    def cost(self, patterns: Patterns) -> Cost:
        n, d = patterns.n, len(self.units)
        one_weight = costs.pair_sums(n, d) + costs.array_code(n * d, arrays=8, passes=15)
        return one_weight.repeated(self.n_outputs)

    def why_no_limit(self, patterns: Patterns) -> str | None:
        if self.n_outputs > 1:
            return "weight='adaptive'"
        if not self._checkerboard and patterns.tied.any():
            return "estimator='empirical' on data with ties"
        return None

    def rows_for_limit(self) -> float:
        return max(1000.0, 50 * 2.0 ** min(len(self.units), 40))

    def joint_shares(self, shares: HostArray) -> HostArray:
        """Estimate the proportion of rows that matter.

        A narrow weight lowers it, as heavy ties do.
        """
        untied = self._untied[0]
        row_means = moments.sorted_row_sums(untied.values) / untied.values.shape[1]
        centred = untied.values - untied.corrections - 2 * row_means + row_means.mean(1)[:, None]
        reach = centred.mean(axis=1) ** 2 / np.maximum((centred**2).mean(axis=1), 1e-300)
        return np.asarray((shares * reach).prod(axis=1))

    def prepare(self, engine: Engine, patterns: Patterns) -> Terms:
        """Find each row's factors under each weight, and the size that makes a value of order 1."""
        n = patterns.n
        factors = [self._with_ties(untied, patterns) for untied in self._untied]
        constants = np.array([n * part.squares.prod() for part in factors])
        # The statistic's mean is near its diagonal term less the grand mean of its matrix.
        diagonals = [(part.values - part.corrections).mean(axis=2).prod(axis=1) for part in factors]
        sizes = np.maximum(np.stack(diagonals, axis=1), constants / n)
        if sizes.min() < _SMALLEST_SIZE:
            raise ValueError(
                f"With {len(self.units)} columns and this weight, the statistic's products leave "
                "the range of float64. Pass fewer columns of x, or screen them with pairwise."
            )
        payload = _Payload(
            [tuple(map(engine.asarray, (f.values, f.corrections, f.cross))) for f in factors],
            engine.asarray(patterns.below),
            engine.asarray(patterns.tied & self._checkerboard),
            engine.asarray(sizes),
            factors,
            sizes,
        )
        return Terms(payload, sizes * self._scales, (constants / sizes).max(axis=1))

    def _with_ties(self, untied: _Factors, patterns: Patterns) -> _Factors:
        """Give each tie group its rows' mean factors, or in the empirical copula its last row's."""
        shape = patterns.below.shape
        values, corrections, cross = (
            np.broadcast_to(part, shape)
            for part in (untied.values, untied.corrections, untied.cross)
        )
        if not patterns.tied.any():
            return _Factors(values, corrections, cross, untied.squares)
        if not self._checkerboard:
            last = patterns.below + patterns.sizes - 1
            values, cross = (np.take_along_axis(part, last, axis=2) for part in (values, cross))
            return _Factors(values, corrections, cross, untied.squares)
        starts = np.flatnonzero(patterns.below == np.arange(patterns.n))
        sizes = patterns.sizes.ravel()[starts]
        merged = (
            *merge_rows(values.ravel(), corrections.ravel(), starts),
            np.add.reduceat(cross.ravel(), starts) / sizes,
        )
        values, corrections, cross = (np.repeat(part, sizes).reshape(shape) for part in merged)
        return _Factors(values, corrections, cross, untied.squares)

    def evaluate(self, engine: Engine, terms: Terms, arrangements: Arrangements) -> Array:
        xp, members = engine.xp, arrangements.members
        payload: _Payload = terms.payload
        count, d, n = arrangements.rows.shape
        lines = (members[:, None] * d + xp.arange(d, device=engine.device))[..., None]
        ranks = gather(payload.below, lines, arrangements.rows)
        ones = xp.ones((count, n), dtype=xp.float64, device=engine.device)
        lengths = xp.full((count,), n, dtype=xp.int32, device=engine.device)
        outputs = []
        tied = xp.take(payload.tied, members)
        for parts, factors in zip(payload.on_engine, payload.factors, strict=True):
            values, corrections, cross = (gather(part, lines, arrangements.rows) for part in parts)
            pairs = PairTerms(values, corrections, ranks, ones, lengths, tied)
            singles = xp.sum(xp.prod(cross, axis=1), axis=1)
            constant = n * math.prod(factors.squares.tolist())
            outputs.append(engine.pair_sums(pairs) / n - 2 * singles + constant)
        return xp.maximum(xp.stack(outputs, axis=1), 0.0) / xp.take(
            payload.engine_sizes, members, axis=0
        )

    def limit_laws(
        self, engine: Engine, patterns: Patterns, terms: Terms
    ) -> tuple[ChiSquareSums, HostArray]:
        (factors,), sizes = terms.payload.factors, terms.payload.sizes

        def of_patterns(chunk: slice) -> ChiSquareSums:
            found = [self._limit_law(patterns, factors, p, sizes[p, 0]) for p in as_range(chunk)]
            return ChiSquareSums.join(found)

        cost = costs.spectrum(patterns.n).repeated(len(self.units))
        laws = engine.map_on_host(of_patterns, len(patterns), cost)
        return ChiSquareSums.join(laws), np.arange(len(patterns))[:, None]

    def _limit_law(
        self, patterns: Patterns, factors: _Factors, pattern: int, size: float
    ) -> ChiSquareSums:
        """Find the copula process's limit, matched to the exact permutation mean and variance."""
        n, (untied,) = patterns.n, self._untied
        spectra, traces, grams, vectors = [], [], [], []
        for column in range(len(self.units)):
            at = (pattern, column)
            f, c, cross = factors.values[at], factors.corrections[at], factors.cross[at]
            below, sizes = patterns.below[at], patterns.sizes[at]
            spectrum = Spectrum.of_column(
                untied.values[column], untied.corrections[column], below, sizes
            )
            row_sums, square_sum = moments.tied_gram_sums(f, c, sizes)
            spectra.append(spectrum)
            traces.append(max((f - c).mean() - spectrum.mean_norm, 0))
            grams.append(moments.gram_means(f - c, row_sums, square_sum))
            vectors.append(moments.vector_means(f - c, row_sums, cross))
        law = copula_process_law(spectra, traces, _PRODUCTS)
        mean, variance = moments.discrepancy_moments(np.prod(grams, 0), np.prod(vectors, 0), n)
        mean += n * factors.squares.prod()
        if self._checkerboard:
            diagonal = factors.values[pattern] - factors.corrections[pattern]
            mean = moments.checkerboard_mean(diagonal.mean(axis=1), factors.squares, n)
        # The exact variance is a difference of sums that grow as n², and can drown in rounding.
        rounding = _SUM_ROUNDING * (n * factors.squares.prod()) ** 2
        variances = np.array([variance]) if rounding < law.variance[0] / 1000 else law.variance
        return law.matched(np.array([mean / size]), variances / size**2)
