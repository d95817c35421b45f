"""The Cramér–von Mises statistics T_A of Genest and Rémillard (2004), for columns and groups."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.tasks import run_tasks, split
from gpucop._engines import Arrangements, CentredGrams, Cost, Engine, PairTerms, SubsetPlan, costs
from gpucop._independence.design import SubsetDesign, Terms
from gpucop._independence.patterns import Patterns, Units, fingerprint
from gpucop._independence.subsets import SubsetFamily
from gpucop._laws import moments
from gpucop._laws.chi_square_sums import ChiSquareSums
from gpucop._laws.spectra import Spectrum, leading, leading_products

# A matrix whose trace is this small beside that of its uncentred form is zero up to rounding.
_ROUNDING = 1e-12
_LANDMARKS = 256
_ROWS_AT_ONCE = 1024


@dataclass(frozen=True)
class _Payload:
    """The matrices on the engine, and host copies of their parts for the limits."""

    grams: CentredGrams
    values: HostArray
    offsets: HostArray


class MobiusDesign(SubsetDesign):
    """Equation 7: ``T_A = Σ_jk Π_{u in A} D_u(j, k) / n``.

    A unit's D is its Gram matrix ``Π_columns min(1 - m_j/n, 1 - m_k/n)`` of mid-ranks m, doubly
    centred and times n/(n + 1).
    """

    def __init__(self, units: Units, family: SubsetFamily, n: int) -> None:
        super().__init__(units, family, "Cramér–von Mises")
        self._n = n

    @functools.cached_property
    def _plan(self) -> SubsetPlan:
        return self.family.plan(self._n)

    def cost(self, patterns: Patterns) -> Cost:
        widths = [len(self.units[unit]) for unit in self.family.units]
        return costs.subset_sums(patterns.n, widths, self.n_outputs, self.family.max_size)

    def prepare(self, engine: Engine, patterns: Patterns) -> Terms:
        """Centre each unit's Gram matrix, and scale it so that its diagonal has a mean near 1.

        Centring subtracts a_j + a_k, where a is a row's mean less half of the grand mean.
        A single column's values are half-integers times a power of two, so their sums are exact.
        """
        n = patterns.n
        values = n - patterns.mid_ranks()
        offsets = np.empty((len(patterns), len(self.units), n))
        scales = np.empty(offsets.shape[:2])
        for unit, columns in enumerate(patterns.unit_columns):
            f = values[:, columns]
            if f.shape[1] == 1:
                # Centring removes any shift. This one zeroes a dominant level, so little cancels.
                f -= f[..., n // 2, None].copy()
                row_means = moments.sorted_row_sums(f[:, 0]) / n
            else:
                f /= n
                terms = _pair_terms(engine, f, patterns.below[:, columns])
                row_means = to_host(engine.pair_row_sums(terms)) / n
            grand_mean, diagonal = row_means.mean(axis=1), f.prod(axis=1)
            trace = diagonal.mean(axis=1) - grand_mean
            varies = patterns.below[:, columns].any(axis=(1, 2))
            varies &= trace > _ROUNDING * np.abs(diagonal).mean(axis=1)
            size = 2 ** np.round(np.log2(np.where(varies, trace, 1)))
            scales[:, unit] = size / n if f.shape[1] == 1 else size
            # A constant unit gets a matrix of zeros.
            gain = np.where(varies, 1 / size, 0)[:, None]
            f *= gain[..., None] ** (1 / f.shape[1])
            offsets[:, unit] = gain * (row_means - grand_mean[:, None] / 2)
        moved = (engine.asarray(values), engine.asarray(patterns.below), engine.asarray(offsets))
        payload = _Payload(CentredGrams(*moved, patterns.starts, are_ranks=True), values, offsets)
        products = self.family.products(scales[:, self.family.units] * n / (n + 1))
        return Terms(payload, products, np.full(len(patterns), n))

    def evaluate(self, engine: Engine, terms: Terms, arrangements: Arrangements) -> Array:
        sums = engine.subset_sums(terms.payload.grams, self._plan, arrangements)
        return engine.xp.maximum(sums / self._n, 0.0)

    def limit_laws(
        self, engine: Engine, patterns: Patterns, terms: Terms
    ) -> tuple[ChiSquareSums, HostArray]:
        """T_A tends to Σ λ χ², where each λ is a product of one eigenvalue of every unit in A.

        That distribution is then shifted and scaled to the exact permutation mean and variance.
        """
        # Units with the same ranks are of one kind, and subsets of the same kinds share a limit.
        kinds: dict[bytes, int] = {}
        examples: list[tuple[int, int]] = []
        kind_of = np.full((len(patterns), len(self.units) + 1), -1)
        for pattern, unit in np.ndindex(len(patterns), len(self.units)):
            key = fingerprint(patterns.below[pattern, patterns.unit_columns[unit]])
            if key not in kinds:
                kinds[key] = len(examples)
                examples.append((pattern, unit))
            kind_of[pattern, unit] = kinds[key]

        def summarise(chunk: slice) -> list[tuple[HostArray, HostArray]]:
            return [
                _summarise(engine, patterns, terms.payload, *example) for example in examples[chunk]
            ]

        pieces = engine.map_on_host(summarise, len(examples), costs.spectrum(self._n))
        summaries = list(itertools.chain(*pieces))
        subsets = np.sort(kind_of[:, [*self.family.units, -1]][:, self.family.padded], axis=2)
        distinct, law_of = np.unique(
            subsets.reshape(-1, subsets.shape[2]), axis=0, return_inverse=True
        )

        # The padding of a short subset is kind -1, which changes no product.
        summaries.append((leading(np.ones(1)), np.ones(2 + moments.GRAM_MEANS)))
        eigenvalues, numbers = map(np.array, zip(*summaries, strict=True))
        products = functools.reduce(np.multiply, (numbers[kind] for kind in distinct.T))
        spectrum = functools.reduce(leading_products, (eigenvalues[kind] for kind in distinct.T))
        laws = ChiSquareSums.from_spectrum(spectrum, products[:, 0], 2 * products[:, 1])
        mean, variance = moments.pair_sum_moments(products[:, 2:], self._n)
        # A series has fewer windows than rows. Their overlap adds terms of order 1/n, left out.
        share = self._plan.length / self._n
        return laws.matched(share * mean, share**2 * variance), law_of.reshape(len(patterns), -1)


def _pair_terms(engine: Engine, values: HostArray, below: HostArray) -> PairTerms:
    return PairTerms.of_all_rows(engine.asarray(values), engine.asarray(below))


def _summarise(
    engine: Engine, patterns: Patterns, payload: _Payload, pattern: int, unit: int
) -> tuple[HostArray, HostArray]:
    """Return a unit's leading eigenvalues, and an array of Σ λ, Σ λ² and its `gram_means`."""
    n, columns = patterns.n, patterns.unit_columns[unit]
    f, offsets = payload.values[pattern, columns], payload.offsets[pattern, unit]
    below, sizes = patterns.below[pattern, columns], patterns.sizes[pattern, columns]
    if len(f) == 1:
        squares = float(moments.sorted_square_sum(f[0]))
        eigenvalues = Spectrum.of_column(f[0], np.zeros(n), below[0], sizes[0]).eigenvalues
    else:
        tops = np.maximum(f.max(axis=1), 1e-300)
        terms = _pair_terms(engine, (f / tops[:, None])[None] ** 2, below[None])
        squares = float(to_host(engine.pair_sums(terms))[0]) * tops.prod() ** 2
        eigenvalues = _group_eigenvalues(f, offsets)
    square_sum = squares - 2 * n * (offsets**2).sum() - 2 * offsets.sum() ** 2
    diagonal = f.prod(axis=0) - 2 * offsets
    means = moments.gram_means(diagonal, np.zeros(n), square_sum)
    return leading(eigenvalues), np.array([diagonal.mean(), square_sum / n**2, *means])


def _group_eigenvalues(values: HostArray, offsets: HostArray) -> HostArray:
    """Approximate them by Nyström's method, which is exact for a group with few distinct rows."""
    n = len(offsets)
    distinct = np.flatnonzero(np.diff(values, axis=1, prepend=np.inf).any(axis=0))
    marks = distinct if len(distinct) <= _LANDMARKS else np.arange(_LANDMARKS) * n // _LANDMARKS

    def against_marks(rows: HostArray) -> HostArray:
        product = functools.reduce(
            np.multiply, (np.minimum.outer(f[rows], f[marks]) for f in values)
        )
        return np.asarray(product - offsets[rows, None] - offsets[marks])

    norms, vectors = np.linalg.eigh(against_marks(marks))
    kept = norms > 1e-10 * max(norms[-1], 0)
    whitening = vectors[:, kept] / np.sqrt(norms[kept])
    covariance = np.zeros((kept.sum(), kept.sum()))

    def add_rows(rows: slice) -> None:
        features = against_marks(np.r_[rows]) @ whitening
        covariance[:] += features.T @ features / n

    run_tasks(add_rows, split(n, _ROWS_AT_ONCE))
    return np.linalg.eigvalsh(covariance)[::-1]
