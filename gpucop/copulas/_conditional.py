"""Exact samples of a copula, given that some variables are fixed or lie within ranges.

The fixed variables come first. Each variable with a range is then drawn from its distribution given
the earlier ones, cut to that range. Such an attempt is kept with the product of the ranges'
probabilities, less the first, which is the same for all attempts. The other variables follow.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, clip
from gpucop._core.messages import listing
from gpucop._core.streams import COLUMN_BITS, Purpose, Stream
from gpucop._core.tasks import stop_if_asked
from gpucop._engines import Engine, cpu_engine
from gpucop.copulas._given import Levels
from gpucop.copulas._numerics import TINY, Unit, inside_unit_interval
from gpucop.copulas._simulate import Recipe

_LEAST_KEPT_SHARE = 1e-4
_TRIAL_ATTEMPTS = 2**14
# A range must hold many floats, also next to 1, or its sample would have a few values only.
_LEAST_RELATIVE_WIDTH = 1e-13
_SMALLEST_CHANCE = 1e-250
# A round of attempts takes at most so many uniforms for each row.
_MOST_LINES_IN_A_ROUND = 96
_ANYWHERE = Levels(Unit.of(0.0), Unit.of(1.0))


def conditional_recipe(model: Any, given: Mapping[int, Levels]) -> Recipe:
    """Return the recipe of a `Copula`'s sample under these conditions, or under none."""
    given = {column: levels for column, levels in given.items() if levels != _ANYWHERE}
    if not given:
        return Recipe(model._rows, model._n_uniforms, model.dim, model._row_passes)
    if not model._has_density or model._is_singular_by_rounding:
        raise ValueError(f"{model!r} has no density, and so cannot be sampled with given=.")
    return _Conditional(*_in_order(model, given)).recipe()


def _in_order(model: Any, given: Mapping[int, Levels]) -> tuple[Any, list[int], list[Levels]]:
    """Return the model in an order that it serves, that order, and its leading variables' levels.

    The narrowest range is best put first, since that one rejects nothing.
    """
    fixed = {column for column in given if given[column].is_fixed}
    best = sorted(range(model.dim), key=lambda column: given.get(column, _ANYWHERE).chance)
    order = model._served_order(best)
    if set(order[: len(fixed)]) != fixed:
        names = listing([(model.columns or range(model.dim))[column] for column in sorted(fixed)])
        raise ValueError(
            f"{model!r} can only fix variables that form a vine of their own inside it, and "
            f"[{names}] do not. fit_vine(first=...) finds a vine in which they do. A range is "
            "possible for any variable, so you can also give narrow ranges."
        )
    leading = order[: 1 + max(map(order.index, given))]
    return model._marginal(order), order, [given.get(column, _ANYWHERE) for column in leading]


class _Conditional:
    def __init__(self, ordered: Any, order: Sequence[int], leading: Sequence[Levels]) -> None:
        self._model, self._back, self._leading = ordered, np.argsort(order), leading
        self._n_fixed = sum(levels.is_fixed for levels in leading)
        self._n_ranges = len(leading) - self._n_fixed
        counts = range(max(self._n_fixed, 2), len(leading) + 1)
        self._marginals = {count: ordered._marginal(range(count)) for count in counts}
        self._kept_share = self._check()

    def recipe(self) -> Recipe:
        model, is_rejecting = self._model, self._n_ranges > 1
        n_uniforms = model._n_completing(len(self._leading)) + (self._n_ranges == 1)
        passes = model._row_passes + 300 * self._n_ranges / self._kept_share
        recipe = Recipe(self._rows, max(n_uniforms, 1), model.dim, passes)
        return replace(recipe, attempts=self._kept_attempts) if is_rejecting else recipe

    def _check(self) -> float:
        """Refuse a condition that is impossible or too rare. Return the share that is kept."""
        engine, ranges = cpu_engine(), self._leading[self._n_fixed :]
        if any(levels.chance < _LEAST_RELATIVE_WIDTH * levels.high.value for levels in ranges):
            raise ValueError(
                "A range in given is too narrow or too far in the upper tail to be sampled: its "
                f"probability is {min(levels.chance for levels in ranges):.2g}. Widen it, or "
                "fix a value."
            )
        if any(
            levels.low.complement < _LEAST_RELATIVE_WIDTH
            for levels in self._leading[: self._n_fixed]
        ):
            raise ValueError(
                "A fixed value in given is too far in the upper tail: the chance to exceed it is "
                f"below {_LEAST_RELATIVE_WIDTH:g}, and floats so near 1 cannot tell the other "
                "variables' levels apart. Take a less extreme value, or a heavier-tailed margin."
            )
        if self._n_fixed > 1:
            density = self._marginals[self._n_fixed]._logpdf(engine, self._fixed(engine, 1))
            if not density[0] > -math.inf:
                raise ValueError("The fixed values in given are impossible together in this model.")
        if not ranges:
            return 1.0
        stream, count = Stream(0, Purpose.ATTEMPT, 1), _TRIAL_ATTEMPTS if ranges[1:] else 1
        _, chances = self._attempt(engine, engine.uniforms(stream, range(1), len(ranges), count)[0])
        first, share = float(chances[0][0]), float(np.mean(math.prod(chances[1:])))
        if not first > _SMALLEST_CHANCE:
            raise ValueError(
                "A range in given is impossible, or too rare to compute, at the fixed values."
            )
        if not share >= _LEAST_KEPT_SHARE:
            raise ValueError(
                f"The ranges in given are too rare to sample. Together they have a probability of "
                f"about {first * share:.2g}, and {share:.2g} of the attempts would be kept, where "
                "1 in 10,000 is needed. Widen a range, or fix a value in its place."
            )
        return share

    def _fixed(self, engine: Engine, m: int) -> Unit:
        values = np.array([[*levels.low] for levels in self._leading[: self._n_fixed]], float)
        both = engine.asarray(values.reshape(-1, 2).T[..., None].copy())
        return Unit(*(engine.xp.broadcast_to(part, (self._n_fixed, m)) for part in both))

    def _attempt(self, engine: Engine, uniforms: Array) -> tuple[Unit, list[Array]]:
        """From ``(ranges, m)`` uniforms, draw the leading variables. Add each range's chance."""
        xp, known, chances = engine.xp, self._fixed(engine, uniforms.shape[1]), []
        for count in range(self._n_fixed, len(self._leading)):
            share, ends = uniforms[count - self._n_fixed, None, :], self._leading[count]
            low, high = (self._level(engine, known, end) for end in ends)
            chance = xp.maximum(low.shortfall(high), 0.0)
            level = low.value + share * chance, high.complement + (1 - share) * chance
            point = Unit(*(clip(part, TINY, 1.0) for part in level))
            if count:
                point = self._marginals[count + 1]._extended(engine, known, point)
            known = Unit.joined([known, _within(point, ends)])
            chances.append(chance[0, :])
        return known, chances

    def _level(self, engine: Engine, known: Unit, end: Unit) -> Unit:
        """Return the next variable's distribution function at the end of its range."""
        count, m = known.value.shape
        point = Unit(*(engine.xp.full((1, m), part, device=engine.device) for part in end))
        if not count or 0 in end:
            return point
        found: Unit = self._marginals[count + 1]._rosenblatt(engine, Unit.joined([known, point]))
        return found[count:, :]

    def _kept_attempts(self, engine: Engine, stream: Stream, draws: range, length: int) -> Array:
        """Return each row's first attempt that is kept: the ranged variables, and then 1 less them.

        Attempt k of a row takes the uniforms from column ``k (ranges + 1)`` on, at the row's own
        address, so no row depends on another or on the size of a round.
        """
        xp, count, width = engine.xp, self._n_ranges, self._n_ranges + 1
        kept = xp.empty((2 * count, len(draws) * length), device=engine.device)
        waiting, done = engine.arange(range(kept.shape[1])), 0
        while m := waiting.shape[0]:
            # More attempts at once where few are kept, and as the waiting rows get fewer.
            wanted = min(2 / self._kept_share, max(kept.shape[1], _TRIAL_ATTEMPTS) / m)
            tries = max(1, int(min(wanted, _MOST_LINES_IN_A_ROUND / width)))
            if (done + tries) * width > 2**COLUMN_BITS:
                raise ValueError("The ranges in given are too many and too rare to sample.")
            attempts = replace(stream, purpose=Purpose.ATTEMPT, first_column=done * width)
            blocks = engine.uniforms(attempts, draws, tries * width, length)
            uniforms = xp.reshape(blocks[waiting // length, :, waiting % length], (-1, width)).T
            known, chances = self._attempt(engine, uniforms[:count, :])
            is_kept = xp.reshape(uniforms[count, :] < math.prod(chances[1:]), (m, tries))
            is_done = xp.any(is_kept, axis=1)
            chosen = (tries * engine.arange(range(m)) + xp.argmax(is_kept, axis=1))[is_done]
            kept[:, waiting[is_done]] = xp.concat([*known[self._n_fixed :, chosen]])
            waiting, done = waiting[~is_done], done + tries
            stop_if_asked()
        return xp.permute_dims(xp.reshape(kept, (2 * count, len(draws), length)), (1, 0, 2))

    def _rows(self, engine: Engine, uniforms: Array) -> Array:
        xp, (batch, _, length), count = engine.xp, uniforms.shape, self._n_ranges
        lines = xp.reshape(xp.permute_dims(uniforms, (1, 0, 2)), (-1, batch * length))
        if count > 1:
            kept = Unit(lines[:count, :], lines[count : 2 * count, :])
            known = Unit.joined([self._fixed(engine, batch * length), kept])
            lines = lines[2 * count :]
        else:
            known, lines = self._attempt(engine, lines[:count, :])[0], lines[count:, :]
        columns = known.value
        if len(self._leading) < self._model.dim:
            rest = inside_unit_interval(self._model._completed(engine, known, lines))
            columns = xp.concat([columns, rest])
        columns = xp.take(columns, engine.asarray(self._back), axis=0)
        return xp.permute_dims(xp.reshape(columns, (-1, batch, length)), (1, 0, 2))


def _within(point: Unit, ends: Levels) -> Unit:
    """Undo any rounding that has taken a point out of its range."""
    low, high = ends
    least = max(math.nextafter(low.value, 1), TINY)
    value = clip(point.value, least, min(high.value, math.nextafter(1, 0)))
    return Unit(value, clip(point.complement, max(high.complement, TINY), low.complement))
