"""Eigenvalues of one variable's Gram matrix, and of products of several."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import HostArray
from gpucop._laws.chi_square_sums import ChiSquareSums

LEADING = 32
_BINS = 128
# Eigenvalues this small beside the matrix's trace are rounding.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Spectrum:
    """A Gram matrix K = B + P: its doubly centred part, and the outer square of its mean."""

    eigenvalues: HostArray
    """The positive eigenvalues of B, in falling order."""
    overlaps: HostArray
    """The inner products of B's eigenfunctions, scaled to those norms, with the mean function."""
    mean_norm: float

    @classmethod
    def of_bins(cls, masses: HostArray, values: HostArray, corrections: HostArray) -> "Spectrum":
        """Find the spectrum of ``min(f_a, f_b) - [a = b] c_a`` on bins of these probabilities."""
        centred, means = _centred_gram(masses, values, corrections)
        eigenvalues, vectors = np.linalg.eigh(centred)
        noise = _ROUNDING * (masses @ np.abs(values - corrections))
        kept = np.flatnonzero(eigenvalues > noise)[::-1]
        return cls(eigenvalues[kept], means @ vectors[:, kept], float(np.sqrt(masses) @ means))

    @classmethod
    def of_column(
        cls, values: HostArray, corrections: HostArray, below: HostArray, sizes: HostArray
    ) -> "Spectrum":
        """Find the spectrum of a sorted column, from the terms of its n rows and its tie groups."""
        n = len(values)
        starts = np.flatnonzero(below == np.arange(n))
        if len(starts) > _BINS:
            # Finer at the ends, where weights may be singular. A large tie group stays alone.
            rows = (n * np.sin(np.pi / 2 * np.arange(_BINS) / _BINS) ** 2).astype(int)
            ends = (below + sizes)[rows][sizes[rows] > n / _BINS]
            starts = np.union1d(below[rows], ends[ends < n])
        masses = np.diff(starts, append=n) / n
        return cls.of_bins(masses, *merge_rows(values, corrections, starts))


def binned_eigenvalues(values: HostArray, corrections: HostArray, bins: HostArray) -> HostArray:
    """``(columns, LEADING)``: the eigenvalues of many sorted ``(columns, n)`` columns at once.

    The rows are as in `merge_rows`, and `bins` puts each into one of `LEADING` runs.
    """
    count, n = values.shape
    places = (bins + LEADING * np.arange(count)[:, None]).ravel()
    starts = np.flatnonzero(np.diff(places, prepend=-1))
    masses = np.diff(starts, append=len(places)) / n
    # A bin with no row keeps a mass of 0, and adds an eigenvalue of 0.
    binned = np.zeros((3, count * LEADING))
    binned[:, places[starts]] = masses, *merge_rows(values.ravel(), corrections.ravel(), starts)
    centred, _ = _centred_gram(*binned.reshape(3, count, LEADING))
    return np.asarray(np.maximum(np.linalg.eigvalsh(centred)[:, ::-1], 0))


def _centred_gram(
    masses: HostArray, values: HostArray, corrections: HostArray
) -> tuple[HostArray, HostArray]:
    """The doubly centred matrix of some bins along the last axis, and its mean function.

    Both are scaled by the roots of the masses, so that the matrix is symmetric and has the
    eigenvalues of the integral operator.
    """
    root, identity = np.sqrt(masses)[..., None], np.eye(masses.shape[-1])
    gram = np.minimum(values[..., None], values[..., None, :]) - identity * corrections[..., None]
    gram = root * gram * root.mT
    means = gram @ root
    half = (means - root.mT @ means / 2 * root) * root.mT
    return gram - half - half.mT, means[..., 0]


def merge_rows(
    values: HostArray, corrections: HostArray, starts: HostArray
) -> tuple[HostArray, HostArray]:
    """Average ``min(f_j, f_k) - [j = k] c_j`` over the runs of rows from these `starts`.

    f falls within each run. The result has the same form, with one f and one c for each run.
    """
    sizes = np.diff(starts, append=len(values))
    drops = values - np.repeat(values[starts], sizes)
    # Row j of a run of t is the minimum of 2j + 1 of its t² pairs, and would be of t on average.
    deficits = np.repeat(sizes + 2 * starts, sizes) - 2 * np.arange(len(values)) - 1
    means = values[starts] + np.add.reduceat(drops, starts) / sizes
    return means, np.add.reduceat(deficits * drops + corrections, starts) / sizes**2


def leading(eigenvalues: HostArray) -> HostArray:
    """Keep the first `LEADING` eigenvalues, padded with zeros."""
    return np.pad(eigenvalues[:LEADING], (0, max(0, LEADING - len(eigenvalues))))


def leading_products(first: HostArray, second: HostArray, count: int = LEADING) -> HostArray:
    """The `count` largest products of two falling ``(laws, LEADING)`` lists, in falling order."""
    places = np.arange(1, count + 1)
    # The product of the i-th and the j-th is at best the (i j)-th largest.
    i, j = np.nonzero(np.outer(places, places) <= count)
    return -np.sort(-first[:, i] * second[:, j], axis=1)[:, :count]


def copula_process_law(
    spectra: Sequence[Spectrum], traces: Sequence[float], n_products: int
) -> ChiSquareSums:
    """The limit of n ∫ (C_n - Π)² w, from each column's spectrum and the trace of its B.

    The process has the covariance ``Σ_A B^⊗A ⊗ P^⊗rest``, over subsets A of two or more columns.
    That is a sum of outer squares. The heaviest of them give the leading eigenfunctions closely,
    and the whole covariance is then projected on those, which squares the error.
    """
    choices = _heaviest_products(spectra, n_products)
    gram = np.ones((len(choices), len(choices)))
    # These are kept apart by how many columns have taken B so far: none, one, or more.
    projected = np.multiply.outer(np.eye(3)[0], gram)
    trace, square = np.eye(3)[0], np.diag(np.eye(3)[0])
    step = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 1]])
    for choice, spectrum, own_trace in zip(choices.T, spectra, traces, strict=True):
        inner = np.diag([spectrum.mean_norm, *spectrum.eigenvalues])
        inner[0, 1:] = inner[1:, 0] = spectrum.overlaps
        rows = inner[choice]
        gram *= rows[:, choice]
        through_b = rows[:, 1:] @ rows[:, 1:].T * np.tensordot(step, projected, 1)
        projected = np.outer(rows[:, 0], rows[:, 0]) * projected + through_b
        trace = spectrum.mean_norm * trace + own_trace * step @ trace
        square = (
            spectrum.mean_norm**2 * square
            + (spectrum.overlaps**2).sum() * (step @ square + square @ step.T)
            + (spectrum.eigenvalues**2).sum() * step @ square @ step.T
        )
    norms, vectors = np.linalg.eigh(gram)
    kept = norms > 1e-9 * norms.max(initial=0)
    basis = vectors[:, kept] / np.sqrt(norms[kept])
    eigenvalues = leading(np.maximum(np.linalg.eigvalsh(basis.T @ projected[2] @ basis)[::-1], 0))
    return ChiSquareSums.from_spectrum(eigenvalues[None], trace[2:], 2 * square[2, 2:])


def _heaviest_products(spectra: Sequence[Spectrum], count: int) -> HostArray:
    """``(products, d)``: 0 for a column's mean function, or its eigenfunction's number."""
    choices, norms = np.zeros((1, 0), int), np.zeros(1)
    for spectrum in spectra:
        log_norms = np.log([spectrum.mean_norm, *spectrum.eigenvalues])
        states = np.minimum(np.count_nonzero(choices, axis=1), 2)
        # Within a state, i j products outweigh the i-th times the j-th eigenvalue.
        places = np.arange(len(states)) - np.searchsorted(states, states) + 1
        earlier, added = np.nonzero(np.outer(places, np.arange(len(log_norms))) <= count)
        taken = np.minimum(states[earlier] + (added > 0), 2)
        norms = norms[earlier] + log_norms[added]
        order = np.argsort(-norms, kind="stable")
        kept = np.concatenate([order[taken[order] == state][:count] for state in range(3)])
        choices, norms = np.column_stack([choices[earlier[kept]], added[kept]]), norms[kept]
    return np.asarray(choices[np.count_nonzero(choices, axis=1) >= 2])
