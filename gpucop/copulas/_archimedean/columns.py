"""An Archimedean copula of any number of columns, for a batch of parameters on any engine.

Points are ``(members, d, n)``, and `theta` is ``(members, 1)`` on the host. One formula runs at
each entry, its values are summed over the columns, and another runs at each row. The log density
is ``log |ψ^(d)(t)| + Σ log |φ'(u)|``.
"""

import functools
import math

from gpucop._core.arrays import Array, HostArray, inner
from gpucop._engines import Engine, derivative, graph
from gpucop.copulas._archimedean.record import ArchimedeanRecord
from gpucop.copulas._numerics import Unit, bisect, bounded, log_add
from gpucop.copulas._replay import Nodes, Traceable, as_point, as_terms, at_points, for_each_column

# Where φ adds less than this share to t, the trapezoidal rule is good to about its square.
_SHORT_STEP = 1e-5


def _inverse(record: ArchimedeanRecord, terms: Nodes, theta: Nodes) -> Nodes:
    return [record.log_inverse(as_point(terms), bounded(*theta))]


def _inverse_and_slope(record: ArchimedeanRecord, terms: Nodes, theta: Nodes) -> Nodes:
    slope = record.log_inverse_slope(as_point(terms), bounded(*theta))
    return [*_inverse(record, terms, theta), slope]


def _entry_slopes(record: ArchimedeanRecord, in_u: bool, terms: Nodes, theta: Nodes) -> Nodes:
    found, symbols = _inverse_and_slope(record, terms, theta), [*theta, *terms[:in_u]]
    return [found[0], *(derivative(part, symbol) for symbol in symbols for part in found)]


def _exp(terms: Nodes, _: Nodes) -> Nodes:
    return [graph.exp(*terms)]


def _log_t(terms: Nodes) -> Array:
    return terms[0] + graph.log(terms[1])


def _generator(record: ArchimedeanRecord, terms: Nodes, theta: Nodes) -> Nodes:
    return [record.generator(_log_t(terms), bounded(*theta))]


def _log_derivative(record: ArchimedeanRecord, terms: Nodes, parameters: Nodes) -> Nodes:
    return [record.log_derivative(_log_t(terms), parameters[0], bounded(parameters[1]))]


def _row_slopes(
    formula: Traceable, record: ArchimedeanRecord, terms: Nodes, parameters: Nodes
) -> Nodes:
    """A row's formula, its slope in θ at a fixed t, and its slope in the sum of the shares."""
    (value,) = formula(record, terms, parameters)
    return [value, derivative(value, parameters[-1]), derivative(value, terms[1])]


def _summed(engine: Engine, log_inverses: Array, theta: HostArray) -> tuple[list[Array], Array]:
    """Return t as each row's largest log φ and the sum of the shares, and the shares themselves.

    A share is a φ over the row's largest, so none can overflow.
    """
    largest = engine.xp.max(log_inverses, axis=1)
    (shares,) = at_points(engine, _exp, [log_inverses - largest[:, None, :]], theta[:, :0])
    return [largest, engine.xp.sum(shares, axis=1)], shares


def cdf(engine: Engine, record: ArchimedeanRecord, u: Unit | Array, theta: HostArray) -> Array:
    """Return the copula at each row, as ``(members, n)``."""
    (log_inverses,) = at_points(engine, _inverse, as_terms(u), theta, record)
    return at_points(engine, _generator, _summed(engine, log_inverses, theta)[0], theta, record)[0]


def log_density(
    engine: Engine, record: ArchimedeanRecord, u: Unit | Array, theta: HostArray
) -> Array:
    """Return the log density at each row, as ``(members, n)``."""
    log_inverses, slopes = at_points(engine, _inverse_and_slope, as_terms(u), theta, record)
    t = _summed(engine, log_inverses, theta)[0]
    parameters = for_each_column(theta, [slopes.shape[1]])
    return at_points(engine, _log_derivative, t, parameters, record)[0] + engine.xp.sum(
        slopes, axis=1
    )


class Slopes:
    """The derivatives at some points, by the chain rule through t."""

    def __init__(
        self,
        engine: Engine,
        record: ArchimedeanRecord,
        u: Array,
        theta: HostArray,
        in_u: bool = False,
    ) -> None:
        self._engine, self._record, self._theta = engine, record, theta
        log_inverses, *self._of_entries = at_points(engine, _entry_slopes, [u], theta, record, in_u)
        self._t, self._shares = _summed(engine, log_inverses, theta)

    def of_cdf(self) -> tuple[Array, Array]:
        """``(members, n)``: the copula, and its slope in θ."""
        return self._of_rows(_generator, self._theta)[:2]

    def of_log_density(self) -> list[Array]:
        """``(members, n)`` slopes in θ, and with `in_u` the ``(members, d, n)`` slopes in u."""
        parameters = for_each_column(self._theta, [self._shares.shape[1]])
        _, by_theta, by_sum = self._of_rows(_log_derivative, parameters)
        slopes = [by_theta + self._engine.xp.sum(self._of_entries[1], axis=1)]
        if in_u := self._of_entries[2:]:
            slopes.append(by_sum[:, None, :] * self._shares * in_u[0] + in_u[1])
        return slopes

    def _of_rows(self, formula: Traceable, parameters: HostArray) -> tuple[Array, Array, Array]:
        value, by_theta, by_sum = at_points(
            self._engine, _row_slopes, self._t, parameters, formula, self._record
        )
        return value, by_theta + by_sum * inner(self._shares.mT, self._of_entries[0].mT), by_sum


def _log_add(terms: Nodes, _: Nodes) -> Nodes:
    return [log_add(*terms)]


def _level(record: ArchimedeanRecord, terms: Nodes, parameters: Nodes) -> Nodes:
    """Given k variables, the next one's level is the ratio of ψ^(k) with and without its φ.

    A level near 1 would cancel, so there its logarithm is the integral of the slope of log |ψ^(k)|.
    """
    (before, after, added), (k, theta) = terms, parameters
    ends = [record.log_derivative(log_t, k, bounded(theta)) for log_t in (before, after)]
    first, last = (
        derivative(end, log_t) * graph.exp(added - log_t)
        for end, log_t in zip(ends, (before, after), strict=True)
    )
    # The slope is monotone, so the rule also serves wherever its ends agree to the rounding error.
    allowed = graph.where(added - before < math.log(_SHORT_STEP), 1e-4 * graph.abs(first), 0)
    is_smooth = graph.abs(first - last) < allowed + 1e-15 * (1 + graph.abs(ends[0]))
    log_level = graph.where(is_smooth, (first + last) / 2, ends[1] - ends[0])
    # Outside the copula's support both ends are -∞.
    return [
        *Unit.from_log(graph.where(ends[1] > -math.inf, graph.minimum(log_level, 0), -math.inf))
    ]


def later_levels(
    engine: Engine, record: ArchimedeanRecord, u: Unit | Array, theta: HostArray
) -> Unit:
    """Rosenblatt's transform without its first column."""
    (added,) = at_points(engine, _inverse, as_terms(u), theta, record)
    running, d = added, added.shape[1]
    # Each pass doubles the number of columns that the running sums hold.
    for reach in (2**power for power in range((d - 1).bit_length())):
        later = at_points(
            engine, _log_add, [running[:, reach:, :], running[:, :-reach, :]], theta[:, :0]
        )
        running = engine.xp.concat([running[:, :reach, :], *later], axis=1)
    terms = [running[:, :-1, :], running[:, 1:, :], added[:, 1:, :]]
    return Unit(*at_points(engine, _level, terms, for_each_column(theta, range(1, d)), record))


def _level_of_next(record: ArchimedeanRecord, terms: Nodes, parameters: Nodes) -> Nodes:
    """Return the next variable's level given log t of the earlier ones, and the new log t."""
    (added,) = _inverse(record, terms[1:], parameters[1:])
    after = log_add(terms[0], added)
    return [*_level(record, [terms[0], after, added], parameters), after]


def extended(
    engine: Engine, record: ArchimedeanRecord, known: Unit, levels: Unit, theta: HostArray
) -> Unit:
    """Invert the later levels of one model by bisection. The earlier variables count only by t."""
    (added,) = at_points(engine, _inverse, [*known[None, ...]], theta, record)
    largest, total = _summed(engine, added, theta)[0]
    log_t, found = largest + engine.xp.log(total), []

    def at(count: int, log_t: Array, guess: Unit) -> list[Array]:
        parameters = for_each_column(theta, [count])
        return at_points(engine, _level_of_next, [log_t, *guess], parameters, record)

    def level(count: int, log_t: Array, guess: Unit) -> Unit:
        return Unit(*at(count, log_t, guess)[:2])

    for place in range(levels.value.shape[0]):
        count = known.value.shape[0] + place
        found.append(bisect(functools.partial(level, count, log_t), levels[place : place + 1, :]))
        log_t = at(count, log_t, found[-1])[2]
    return Unit.joined(found)


def _from_latent(record: ArchimedeanRecord, terms: Nodes, theta: Nodes) -> Nodes:
    return [record.from_latent(terms[0], bounded(*theta))]


def sample(engine: Engine, record: ArchimedeanRecord, uniforms: Array, theta: HostArray) -> Array:
    latent = record.sampler.latent(engine, uniforms, theta)
    return at_points(engine, _from_latent, [latent], theta, record)[0]
