"""From a measure and a scheme to estimates, replicates and standard errors on the host."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, join, to_host
from gpucop._core.messages import counted, warn
from gpucop._engines.interface import Engine, Resamples
from gpucop._inference.schemes import Scheme
from gpucop._measures.custom import CustomStatistic
from gpucop._measures.evaluate import map_members
from gpucop._measures.members import Members
from gpucop._measures.statistic import AsymptoticStatistic, Measure, Statistic, statistic_behind


@dataclass(frozen=True)
class Replicated:
    """Arrays with one entry, or one row, for each member."""

    estimate: HostArray
    standard_error: HostArray
    replicates: HostArray
    undefined: HostArray


def unwrap(function: Any, options: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Move the keywords of a `functools.partial` into the options."""
    if isinstance(function, functools.partial) and not function.args:
        return function.func, {**function.keywords, **options}
    return function, dict(options)


def resolve(measure: Measure, options: Mapping[str, Any]) -> Statistic:
    measure, options = unwrap(measure, options)
    if not callable(measure):
        raise TypeError(
            "measure must be a function, such as gpucop.phi_square, followed by the data; "
            f"got {type(measure).__name__}."
        )
    make = statistic_behind(measure)
    if make is None:
        return CustomStatistic(measure, options)
    accepted = _options_of(make)
    for name in options:
        if name not in accepted:
            offered = f"Its options are: {', '.join(accepted)}." if accepted else "It has none."
            raise TypeError(f"{measure.__name__} takes no option {name!r} here. {offered}")
    return make(**options)


@functools.cache
def _options_of(make: Callable[..., Statistic]) -> tuple[str, ...]:
    return tuple(inspect.signature(make).parameters)


def name_data(statistic: Statistic, data: Sequence[Any], side: str = "") -> dict[str, Any]:
    """Give each data argument the name by which errors refer to it."""
    names = statistic.arguments or tuple(f"data[{i}]" for i in range(max(len(data), 1)))
    if len(data) != len(names):
        raise TypeError(
            f"{statistic.name} takes {counted(len(names), 'data argument')}; "
            f"{f'the tuple {side} has' if side else 'got'} {len(data)}. Options go by keyword."
        )
    if side:
        names = (side,) if len(names) == 1 else tuple(f"{side}[{i}]" for i in range(len(names)))
    return dict(zip(names, data, strict=True))


def estimates(statistic: Statistic, members: Members) -> HostArray:
    pieces = map_members(
        statistic,
        members,
        lambda engine, _, prepared: to_host(statistic.evaluate(engine, prepared, None)),
    )
    values = np.concatenate(pieces)
    statistic.warn_of_undefined(values)
    return values


def estimates_with_errors(statistic: Statistic, members: Members) -> tuple[HostArray, HostArray]:
    if not isinstance(statistic, AsymptoticStatistic):
        raise ValueError(
            f"{statistic.name} has no formula for its standard error; vector_tau and vector_rho "
            "have. Use gpucop.bootstrap."
        )
    pieces = map_members(
        statistic,
        members,
        lambda engine, _, prepared: [
            *map(to_host, statistic.with_standard_error(engine, prepared))
        ],
    )
    values, errors = map(np.concatenate, zip(*pieces, strict=True))
    statistic.warn_of_undefined(values)
    return values, errors


def replicate(
    statistic: Statistic, members: Members, scheme: Scheme, keep_replicates: bool = True
) -> Replicated:
    count = scheme.n_replicates
    cost = statistic.cost(members.n, members.widths)
    table = np.empty((members.count, count if keep_replicates else 0))

    def run(engine: Engine, chunk: range, prepared: Any) -> tuple[HostArray, ...]:
        offset = chunk.start * count

        def resample(draws: range) -> Array:
            owners = engine.xp.arange(draws.start, draws.stop, device=engine.device) // count
            rows = scheme.rows(engine, range(offset + draws.start, offset + draws.stop))
            return statistic.evaluate(engine, prepared, Resamples(owners, rows))

        estimate = to_host(statistic.evaluate(engine, prepared, None))
        values = to_host(join(engine.map_chunks(resample, len(chunk) * count, cost)))
        values = values.reshape(len(chunk), count)
        if keep_replicates:
            table[chunk.start : chunk.stop] = values
        return estimate, scheme.standard_error(values), (~np.isfinite(values)).sum(axis=1)

    pieces = map_members(statistic, members, run, count)
    estimate, standard_error, undefined = map(np.concatenate, zip(*pieces, strict=True))
    standard_error[np.isnan(estimate)] = np.nan
    return Replicated(estimate, standard_error, table, undefined)


def warn_if_undefined(statistic: Statistic, result: Replicated, scheme: Scheme) -> None:
    statistic.warn_of_undefined(result.estimate)
    explained = np.isnan(result.estimate) & (statistic.why_undefined is not None)
    if not (undefined := int(result.undefined[~explained].sum())):
        return
    outcome = (
        "They are left out of the standard error and the interval."
        if scheme.method == "bootstrap"
        else "The standard error is then NaN."
    )
    warn(
        f"{statistic.name} is not finite on {undefined:,} of "
        f"{len(result.estimate) * scheme.n_replicates:,} {scheme.method} replicates. {outcome}",
        RuntimeWarning,
    )
