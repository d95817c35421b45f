"""A quantile function as piecewise polynomials, which any engine can evaluate.

The position ``l / (l² + 9)^(1/4)`` of a level with the logit l grows like its normal score. The
table holds ``asinh((x - median) / spread)`` over it, which stays smooth under heavy tails. It is
fitted in a few long pieces, since the function is slow, and then cut into many short cubic cells,
since those are quick to evaluate. A cell that cannot be trusted holds NaN.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from gpucop._core.arrays import HostArray
from gpucop._engines import graph
from gpucop.copulas._numerics import Unit
from gpucop.copulas._replay import Nodes

CELLS = 2048
# The logit of 2^-53 has a position of 6.05.
_REACH = 6.06
_LONGEST_PIECE, _DEGREE = 32, 9
_NODES = chebyshev.chebpts1(_DEGREE + 1)
# Interpolation errs most at the ends and between the nodes.
_CHECKS = np.array([-1, -0.81, -0.31, 0, 0.59, 0.95, 1])
_CELL_NODES = (chebyshev.chebpts1(4) + 1) / 2
_TOLERANCE = 2e-10
# Beyond this position lies a chance of 1e-7. Where a function is noisy there, splitting is in vain.
_FARTHEST_SPLIT = 4.0


class Piece(NamedTuple):
    first_cell: int
    n_cells: int
    coefficients: HostArray


def levels_at(cells: HostArray) -> Unit:
    """Return the levels at these positions, which are counted in cells."""
    position = _REACH * (2 * cells / CELLS - 1)
    fourth = position**4
    return Unit.from_logit(
        np.sign(position) * np.sqrt((fourth + np.sqrt(fourth * (fourth + 36))) / 2)
    )


def cell_and_offset(terms: Nodes, _: Nodes) -> Nodes:
    """Undo `levels_at`. Cells count from 1 here, and a level below the table gets 0."""
    logit = graph.log(terms[0] / (1 - terms[0]))
    position = logit / graph.sqrt(graph.sqrt(logit * logit + 9))
    cells = graph.maximum((position / _REACH + 1) * (CELLS / 2) + 1, 0)
    return [graph.floor(cells), cells - graph.floor(cells)]


def value_of(terms: Nodes, parameters: Nodes) -> Nodes:
    """Turn the value of a cell's polynomial into the quantile, within the support."""
    (compressed,), (centre, spread, lowest, highest) = terms, parameters
    rise = graph.expm1(graph.abs(compressed))
    value = centre + spread * graph.where(compressed < 0, -0.5, 0.5) * (rise + rise / (1 + rise))
    return [graph.where(value < lowest, lowest, graph.where(value > highest, highest, value))]


def fit_pieces(function: Callable[[Unit], HostArray]) -> list[Piece]:
    """Fit a function of levels. A piece that misses it is halved, down to one cell."""
    pieces, firsts, size = [], np.arange(0, CELLS, _LONGEST_PIECE), _LONGEST_PIECE
    while size and len(firsts):
        places = firsts[:, None] + size * (np.concatenate([_NODES, _CHECKS]) + 1) / 2
        values, expected = np.split(function(levels_at(places)), [len(_NODES)], axis=1)
        with np.errstate(all="ignore"):
            coefficients = values @ np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
            errors = np.abs(coefficients @ chebyshev.chebvander(_CHECKS, _DEGREE).T - expected)
            # A cell's cubic leaves about the piece's fourth term, scaled down to its length.
            is_good = (errors.max(axis=1) < _TOLERANCE) & (
                np.abs(coefficients[:, 4:]) @ np.arange(1, 7) ** 4 < _TOLERANCE * size**4
            )
        # The value of an atom must come out exactly, which the function itself sees to.
        is_flat = np.diff(values, axis=1) == 0
        is_good &= ~is_flat.any(axis=1) | (
            np.abs(firsts / CELLS - 0.5) * 2 * _REACH > _FARTHEST_SPLIT
        )
        pieces += [
            Piece(int(first), size, series)
            for first, series in zip(firsts[is_good], coefficients[is_good], strict=True)
        ]
        is_near = np.abs((firsts + size / 2) / CELLS - 0.5) * 2 * _REACH < _FARTHEST_SPLIT
        halved, size = firsts[~is_good & is_near & ~is_flat.all(axis=1)], size // 2
        firsts = np.concatenate([halved, halved + size])
    return pieces


@functools.cache
def _to_cubics(n_cells: int) -> HostArray:
    """Return the ``(4, cells, terms)`` map from a piece's series to the powers in its cells."""
    places = 2 * (np.arange(n_cells)[:, None] + _CELL_NODES) / n_cells - 1
    to_powers = np.linalg.inv(polynomial.polyvander(_CELL_NODES, 3))
    return np.asarray(np.einsum("pn,cnt->pct", to_powers, chebyshev.chebvander(places, _DEGREE)))


def cubics_of(pieces: list[Piece]) -> HostArray:
    """Return the ``(4, 1 + CELLS)`` coefficients of the cells, by rising powers."""
    cubics = np.full((4, 1 + CELLS), np.nan)
    for first, size, coefficients in pieces:
        cubics[:, 1 + first : 1 + first + size] = _to_cubics(size) @ coefficients
    return cubics
