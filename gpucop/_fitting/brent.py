"""Searches without derivatives, for many functions that are evaluated together.

A search is a generator. It yields a point, is sent the function's value there, and returns the
best point. SciPy's searches call the function themselves, and so cannot share a batch.
"""

import math
from collections.abc import Callable, Generator, Sequence

import numpy as np

from gpucop._core.arrays import HostArray

Search = Generator[float, float, float]

_GOLDEN = (3 - math.sqrt(5)) / 2
_RESOLUTION = math.sqrt(2.2e-16)


def run_together(
    searches: Sequence[Search], evaluate: Callable[[HostArray, HostArray], HostArray]
) -> HostArray:
    """Return each search's result. `evaluate` takes the numbers of some, and a point for each."""
    found, wanted = np.empty(len(searches)), dict(enumerate(map(next, searches)))
    while wanted:
        numbers = [*wanted]
        values = evaluate(np.array(numbers), np.array([*wanted.values()]))
        for number, value in zip(numbers, values.tolist(), strict=True):
            try:
                wanted[number] = searches[number].send(value)
            except StopIteration as end:
                found[number] = end.value
                del wanted[number]
    return found


def minimum(low: float, high: float, tolerance: float) -> Search:
    """Brent's method: a parabola through the three best points, or else a golden section."""
    best = second = third = low + _GOLDEN * (high - low)
    at_best = at_second = at_third = yield best
    step = earlier_step = 0.0
    while True:
        middle, least = (low + high) / 2, _RESOLUTION * abs(best) + tolerance / 3
        if abs(best - middle) <= 2 * least - (high - low) / 2:
            return best
        near, far = (best - second) * (at_best - at_third), (best - third) * (at_best - at_second)
        lean = (best - second) * near - (best - third) * far
        to_vertex = lean / (2 * (far - near)) if far != near else math.inf
        is_shrinking = abs(earlier_step) > max(least, 2 * abs(to_vertex))
        if is_shrinking and low < best + to_vertex < high:
            is_at_an_end = min(best + to_vertex - low, high - best - to_vertex) < 2 * least
            earlier_step = step
            step = math.copysign(least, middle - best) if is_at_an_end else to_vertex
        else:
            earlier_step = (low if best >= middle else high) - best
            step = _GOLDEN * earlier_step
        point = best + math.copysign(max(abs(step), least), step)
        value = yield point
        if value <= at_best:
            low, high = (best, high) if point >= best else (low, best)
            third, at_third, second, at_second = second, at_second, best, at_best
            best, at_best = point, value
            continue
        low, high = (point, high) if point < best else (low, point)
        if value <= at_second or second == best:
            third, at_third, second, at_second = second, at_second, point, value
        elif value <= at_third or third in (best, second):
            third, at_third = point, value
