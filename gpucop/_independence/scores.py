"""The linear rank statistics J_A: Proposition 4 of Genest and Rémillard (2004)."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, gather
from gpucop._core.functions import evaluate_at
from gpucop._core.tasks import run_tasks, split
from gpucop._engines import Arrangements, Cost, Engine, costs
from gpucop._independence.design import SubsetDesign, Terms
from gpucop._independence.patterns import Patterns, Units, fingerprint
from gpucop._independence.subsets import SubsetFamily
from gpucop._laws.chi_square_sums import ChiSquareSums

Quantile = Callable[[HostArray], Any]

_PRODUCTS_AT_ONCE = 2**18
_UNIFORM_KURTOSIS = 1.8


def _normal_quantile(u: HostArray) -> Any:
    from scipy.special import ndtri

    return ndtri(u)


# Where there are two functions, the second member of each pair takes the second.
NAMED: dict[str, tuple[Quantile, ...]] = {
    "spearman": (lambda u: u,),
    "van_der_waerden": (_normal_quantile,),
    "wilcoxon": (lambda u: u, lambda u: np.log(u / (1 - u))),
    "laplace": (
        lambda u: (1 + np.sign(u - 0.5)) / 2,
        lambda u: -np.sign(u - 0.5) * np.log(2 * np.minimum(u, 1 - u)),
    ),
}


def is_for_pairs(scores: Any) -> bool:
    return isinstance(scores, str) and len(NAMED.get(scores, ())) == 2


def _quantiles(scores: Any, n_factors: int) -> list[Sequence[Quantile]]:
    """List the score functions: for each role in a subset, one for each factor."""
    if isinstance(scores, str) and scores in NAMED:
        return [[function] * n_factors for function in NAMED[scores]]
    if callable(scores):
        return [[scores] * n_factors]
    if isinstance(scores, list | tuple) and all(map(callable, scores)):
        if len(scores) != n_factors:
            raise ValueError(
                f"scores must have one function for each of the {n_factors} columns, or lags from "
                f"0 on; got {len(scores)}."
            )
        return [scores]
    raise (ValueError if isinstance(scores, str) else TypeError)(
        f"scores must be one of {', '.join(map(repr, NAMED))}, a quantile function, or a list with "
        f"one function for each column; got {scores!r}."
    )


class ScoreDesign(SubsetDesign):
    """``J_A = Σ_j Π_{i in A} score_i(j) / √n``. A *line* is one factor's scores in one role."""

    signed = True

    def __init__(self, units: Units, family: SubsetFamily, scores: Any, n: int) -> None:
        roles = _quantiles(scores, family.n_factors)
        functions = [function for role in roles for function in role]
        distinct = list({id(function): function for function in functions}.values())
        # Mid-ranks are whole or halves, so these tables serve every pattern.
        mid_ranks = np.arange(2, 2 * n + 1) / 2
        self._tables = np.array([evaluate_at(f, mid_ranks / (n + 1), "scores") for f in distinct])
        if not np.isfinite(self._tables).all():
            raise ValueError("scores must be finite everywhere inside (0, 1).")
        self._table_of = [distinct.index(function) for function in functions]
        self._line_units = family.units * len(roles)
        self._line_shifts = family.shifts * len(roles)
        self._has_roles = len(roles) == 2
        digest = fingerprint(self._tables.astype(np.float32)[self._table_of, :: 1 + n // 500])
        super().__init__(units, family, f"rank scores {digest.hex()[:12]}")

    def _subset_lines(self) -> HostArray:
        """Return ``(subsets, max_size)``: the line of scores that each factor takes, or -1."""
        return self.family.padded + ([0, self.family.n_factors] if self._has_roles else 0)

    def joint_shares(self, shares: HostArray) -> HostArray:
        """Lower the shares for heavy-tailed scores, which rest on few rows as heavy ties do."""
        squares = (self._tables - self._tables.mean(axis=1, keepdims=True)) ** 2
        evenness = _UNIFORM_KURTOSIS * squares.mean(axis=1) ** 2
        reach = np.divide(evenness, (squares**2).mean(axis=1), out=evenness + 1, where=evenness > 0)
        rarest = np.sort(np.minimum(reach, 1)[self._table_of])[: self.family.max_size]
        return np.asarray(super().joint_shares(shares) * rarest.prod())

    def cost(self, patterns: Patterns) -> Cost:
        n, lines = patterns.n, len(self._table_of)
        products = min(self.n_outputs * n, max(n, _PRODUCTS_AT_ONCE))
        scores = costs.array_code(n * lines + self.n_outputs, arrays=4, passes=15)
        passes = 1.5 * self.family.max_size * self.n_outputs * n / products
        return scores + costs.array_code(products, arrays=3, passes=passes)

    def prepare(self, engine: Engine, patterns: Patterns) -> Terms:
        """Centre each line of scores, and scale it to a mean square of 1.

        The payload also has the subsets' lines in blocks of one size, and whether each subset is
        free of constant columns.
        """
        places = (2 * patterns.below + patterns.sizes - 1)[:, self._line_units]
        scores = self._tables[np.array(self._table_of)[:, None], places]
        varies = np.ptp(scores, axis=2) > 0
        scores -= scores.mean(axis=2, keepdims=True)
        spreads = np.where(varies, scores.std(axis=2), 1)
        scores *= np.where(varies, 1 / spreads, 0)[..., None]
        lines = self._subset_lines()
        scales, live = (
            math.prod(np.column_stack([factor, np.ones(len(factor))])[:, line] for line in lines.T)
            for factor in (spreads, varies)
        )
        blocks, start = [], 0
        for size, count in enumerate(self.family.counts_by_size(), 2):
            for block in split(count, max(1, _PRODUCTS_AT_ONCE // patterns.n)):
                part = lines[start + block.start : start + block.stop, :size]
                blocks.append(engine.asarray(part.T.astype(np.int64)))
            start += count
        payload = (engine.asarray(scores), blocks, live)
        return Terms(payload, np.asarray(scales), np.full(len(patterns), patterns.n))

    def evaluate(self, engine: Engine, terms: Terms, arrangements: Arrangements) -> Array:
        """Gather each line in the arranged rows, and sum each subset's products of lines."""
        xp = engine.xp
        scores, blocks, _ = terms.payload
        _, n_lines, n = scores.shape
        first_line, length = arrangements.members[:, None] * n_lines, self.family.length(n)
        sources = enumerate(zip(self._line_units, self._line_shifts, strict=True))
        arranged = xp.stack(
            [
                gather(
                    scores, first_line + line, arrangements.rows[:, unit, shift : shift + length]
                )
                for line, (unit, shift) in sources
            ],
            axis=1,
        )

        def block_sums(lines: Array) -> Array:
            product = xp.take(arranged, lines[0, :], axis=1)
            for place in range(1, lines.shape[0]):
                product *= xp.take(arranged, lines[place, :], axis=1)
            return xp.sum(product, axis=2)

        return xp.concat(run_tasks(block_sums, blocks), axis=1) / math.sqrt(n)

    def limit_laws(
        self, engine: Engine, patterns: Patterns, terms: Terms
    ) -> tuple[ChiSquareSums, HostArray]:
        """Return the distributions.

        Number k is normal, with the permutation variance of a subset of size k, and number 0 is
        constant.
        """
        n, sizes = patterns.n, np.arange(self.family.max_size + 1.0)
        variances = (1 + (n - 1) * (-1 / (n - 1)) ** sizes) * self.family.length(n) / n
        variances[0] = 0
        laws = ChiSquareSums(variances[:, None], np.ones((len(sizes), 1)), np.zeros(len(sizes)))
        return laws, (terms.payload[2] * (self.family.padded >= 0).sum(axis=1)).astype(int)
