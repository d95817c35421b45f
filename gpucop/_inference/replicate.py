"""From a measure and a scheme to estimates, replicates and standard errors on the host."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpucop._core.arrays import Array, HostArray, to_host
from gpucop._core.messages import counted, warn
from gpucop._core.one_table import JOINED, is_data
from gpucop._engines import Engine, Resamples
from gpucop._inference.clusters import Clusters
from gpucop._inference.pivot import Pivot
from gpucop._inference.schemes import Draws, Scheme, count_and_mean
from gpucop._measures.custom import CustomStatistic
from gpucop._measures.evaluate import map_members
from gpucop._measures.members import Members
from gpucop._measures.statistic import AsymptoticStatistic, Measure, Statistic, statistic_behind
from gpucop._series.groups import variance_of_sum


@dataclass(frozen=True)
class Replicated:
    """Arrays with one entry, or one row, for each member."""

    estimate: HostArray
    standard_error: HostArray
    replicates: HostArray
    undefined: HostArray
    pivot: Pivot
    resolution: HostArray | float = 0.0
    """How far rounding alone could move an estimate or a replicate."""


def unwrap(function: Any, options: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Move the keywords of a `functools.partial` into the options."""
    if isinstance(function, functools.partial) and not function.args:
        return function.func, {**function.keywords, **options}
    return function, dict(options)


def resolve(measure: Measure, options: Mapping[str, Any]) -> Statistic:
    """Find the statistic of a built-in measure with these options, or wrap a user's function."""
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
        is_split = len(names) == 1 and len(data) > 1 and all(map(is_data, data))
        advice = (
            f"Join the variables in one table: {JOINED}." if is_split else "Options go by keyword."
        )
        raise TypeError(
            f"{statistic.name} takes {counted(len(names), 'data argument')}; "
            f"{f'the tuple {side} has' if side else 'got'} {len(data)}. {advice}"
        )
    if side:
        names = (side,) if len(names) == 1 else tuple(f"{side}[{i}]" for i in range(len(names)))
    return dict(zip(names, data, strict=True))


def by_influence(
    statistic: Statistic, members: Members, n_groups: int | None, clusters: Clusters | None = None
) -> tuple[HostArray, HostArray, Pivot]:
    """Compute estimates and standard errors from the influence of each row or group of rows.

    As in `replicate`, a root takes its square's interval. Its own error is the delta method's.
    """
    statistic.check_has_errors()
    evaluated = statistic.square or statistic
    if not isinstance(evaluated, AsymptoticStatistic):
        raise ValueError(
            f"{statistic.name} has no formula for its standard error; phi_square, phi, "
            "the pairwise kendall_tau and spearman_rho, vector_tau and vector_rho have. Use "
            "gpucop.bootstrap."
        )

    def run(engine: Engine, chunk: slice, prepared: Any) -> tuple[HostArray, ...]:
        xp, n = engine.xp, members.n
        values, influence = evaluated.with_influence(engine, prepared)
        if clusters:
            errors = np.sqrt(clusters.variance_of_sum(to_host(influence), chunk)) / n
        else:
            errors = xp.sqrt(variance_of_sum(influence, n_groups or n)) / n
        bias = evaluated.bias(engine, prepared)
        return tuple(to_host(part) for part in (values, errors, bias) if part is not None)

    cost = evaluated.influence_cost(members.n, members.widths)
    values, errors, *bias = map_members(evaluated, members, run, cost=cost)
    statistic.warn_of_inference(members, errors)
    statistic.warn_of_undefined(values)
    evaluated.warn_of_underflow(values, members)
    df = clusters.df if clusters else None if n_groups is None else n_groups - 1.0
    pivot = Pivot(values, errors, df, bias[0] if bias else None, evaluated is not statistic)
    if evaluated is statistic:
        return values, errors, pivot
    # A root's slope is infinite at 0, but it moves by at most the root of its square's move.
    roots = np.sqrt(np.maximum(values, 0))
    return roots, errors / np.maximum(2 * roots, np.sqrt(np.maximum(errors, 1e-300))), pivot


def replicate(
    statistic: Statistic,
    members: Members,
    scheme: Scheme,
    receive: Callable[[slice, HostArray], None] | None = None,
) -> Replicated:
    """Evaluate a statistic on each member and on its replicates.

    With `receive`, each chunk of members hands it their replicates, and the result keeps none.
    The interval of a root, such as Φ, is the root of its square's, so the square is evaluated.
    """
    statistic.check_has_errors()
    count, square = scheme.n_replicates, statistic.square
    evaluated = square or statistic
    is_biased = evaluated.cannot_be_negative and scheme.method == "bootstrap"
    epsilons = {statistic.epsilon_of(members)}

    def run(engine: Engine, chunk: slice, prepared: Any) -> tuple[HostArray, ...]:
        epsilons.add(engine.epsilon)
        centre = to_host(evaluated.evaluate(engine, prepared, None))
        values = _replicates(evaluated, members, scheme, engine, chunk, prepared)
        defined, mean = count_and_mean(values)
        scale = scheme.standard_error(values)
        if square:
            np.sqrt(np.maximum(values, 0, out=values), out=values)
        error = scheme.standard_error(values) if square else scale.copy()
        if receive:
            receive(chunk, values)
        kept = np.empty((len(values), 0)) if receive else values
        return centre, scale, mean, error, count - defined, kept

    centre, scale, mean, error, undefined, table = map_members(evaluated, members, run, count)
    statistic.warn_of_inference(members, error)
    evaluated.warn_of_underflow(centre, members)
    scale[np.isnan(centre)] = error[np.isnan(centre)] = np.nan
    pivot = replace(
        scheme.pivot(centre, scale),
        bias=np.maximum(mean - centre, 0) if is_biased else None,
        is_of_square=bool(square),
        is_swamped=swamped_by_bias(statistic, scheme, centre, mean, scale),
    )
    estimate = np.sqrt(np.maximum(centre, 0)) if square else centre
    # A sum loses some digits of its value, and more of a value that is small by cancellation.
    resolution = max(epsilons) ** 0.75 * np.abs(estimate) + max(epsilons) ** 0.5 * error
    return Replicated(estimate, error, table, undefined, pivot, resolution)


def swamped_by_bias(
    statistic: Statistic, scheme: Scheme, estimate: HostArray, mean: HostArray, error: HostArray
) -> HostArray | None:
    """Say where the bias of a user's measure exceeds its error. Built-in ones allow for theirs."""
    if not isinstance(statistic, CustomStatistic):
        return None
    with np.errstate(invalid="ignore"):
        return np.asarray((np.abs(scheme.bias(estimate, mean)) > error) & (error > 0))


def map_replicates(
    statistic: Statistic,
    members: Members,
    draws: Sequence[Draws],
    function: Callable[[slice, list[HostArray]], HostArray],
) -> HostArray:
    """Collect ``function(chunk, values)``, with ``(members, replicates)`` for each of `draws`."""

    def run(engine: Engine, chunk: slice, prepared: Any) -> HostArray:
        values = [_replicates(statistic, members, rule, engine, chunk, prepared) for rule in draws]
        return function(chunk, values)

    return map_members(statistic, members, run, len(draws) * draws[0].n_replicates)


def _replicates(
    statistic: Statistic,
    members: Members,
    draws: Draws,
    engine: Engine,
    chunk: slice,
    prepared: Any,
) -> HostArray:
    """Evaluate the ``(members, replicates)`` values of a chunk of `prepared` data sets."""
    count = draws.n_replicates

    def of_rows(places: Array, rows: Array) -> HostArray:
        return to_host(statistic.evaluate(engine, prepared, Resamples(places // count, rows)))

    cost, numbers = statistic.cost(members.n, members.widths), range(chunk.stop * count)
    return draws.evaluate(engine, numbers[chunk.start * count :], of_rows, cost).reshape(-1, count)


def warn_if_undefined(statistic: Statistic, result: Replicated, scheme: Scheme) -> None:
    statistic.warn_of_undefined(result.estimate)
    explained = np.isnan(result.estimate) & (statistic.why_undefined is not None)
    if not (undefined := int(result.undefined[~explained].sum())):
        return
    consequence = (
        "They are left out of the standard error and the interval."
        if scheme.method == "bootstrap"
        else "The standard error is then NaN."
    )
    # A comparison of two series keeps the replicates of both sides.
    total = max(result.replicates.size, len(result.estimate) * scheme.n_replicates)
    warn(
        f"{statistic.name} is not finite on {undefined:,} of {total:,} {scheme.method} "
        f"replicates. {consequence} Check the data for columns that are nearly constant, or use "
        "more rows.",
        RuntimeWarning,
    )
