"""The parametric bootstrap of a fit: its parameters, or any function of its model."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpucop._censoring.pairs import CensoredPairs
from gpucop._core.arrays import HostArray, to_host
from gpucop._core.limits import check_table_fits
from gpucop._core.streams import Stream
from gpucop._core.tasks import run_tasks
from gpucop._engines import Engine, engine_for, run_on
from gpucop._fitting.bootstrap_result import FitEstimate
from gpucop._fitting.estimates import Estimates
from gpucop._fitting.replicates import cost_of_replicates, fill_replicates, runs_of
from gpucop._fitting.rows import Rows
from gpucop.copulas import Copula


def of_parameters(
    estimates: Estimates, stream: Stream, names: tuple[str, ...], shape: tuple[int, ...], data: str
) -> FitEstimate:
    """Bootstrap the parameters. `shape` is the shape of the batch, and `data` describes the fit."""
    family = estimates.family
    estimate = family.to_report(estimates.parameters).reshape(*shape, len(names))
    _check_size(stream.replicates, estimates.parameters, estimate)
    found = family.to_report(_refitted(estimates, stream))
    replicates = found.mT.reshape(*estimate.shape, stream.replicates)
    return FitEstimate._of(estimate, replicates, names, "Parameters", data)


def of_function(
    estimates: Estimates, stream: Stream, of_models: "OfModels", shape: tuple[int, ...], data: str
) -> FitEstimate:
    replicates = partial(_refitted, estimates, stream)
    fitted = estimates.parameters, estimates.is_defined
    return of_models.estimate(*fitted, replicates, stream.replicates, shape, data)


def _check_size(count: int, parameters: HostArray, estimate: HostArray) -> None:
    size = count * (parameters.size + estimate.size)
    check_table_fits(size, "Lower n_resamples, or split the batch.", size)


def _refitted(estimates: Estimates, stream: Stream) -> HostArray:
    """Return the ``(members, replicates, p)`` parameters of samples of the fits.

    Each sample is ranked, takes its member's ties, and is fitted as that member was.
    """
    family, (count, p) = estimates.family, estimates.parameters.shape
    found, is_tied = np.full((count, stream.replicates, p), np.nan), estimates.sizes > 1
    traits = estimates.is_defined, np.asarray(is_tied.any(axis=(1, 2))), estimates.is_censored

    def refit(is_censored: bool, rows: Rows, start: HostArray) -> HostArray:
        if not is_censored:
            return family.refit(rows, estimates.method, start)
        data = CensoredPairs(rows.engine, to_host(rows.below), to_host(rows.sizes))
        return family.fit_censored(data).parameters

    def bootstrap_chunk(engine: Engine, chunk: slice) -> None:
        for run in runs_of(*(trait[chunk] for trait in traits)):
            members, first = chunk.start + run, chunk.start + int(run[0])
            out = found[first : first + len(run)].reshape(len(run) * stream.replicates, p)
            # Binary data leave df undefined, and have the correlations of the Gaussian copula.
            data, at = estimates.rows(engine, members), np.nan_to_num(estimates.parameters[members])
            function = partial(refit, bool(estimates.is_censored[first]))
            fill_replicates(out, family, data, at, stream, first, function)

    run_on(
        engine_for(estimates.below, cost_of_replicates(family, count * stream.replicates)),
        lambda engine: engine.map_chunks(partial(bootstrap_chunk, engine), count, family.cost()[0]),
    )
    return found


class OfModels:
    """A user's function of a model, which must give the same number of values each time."""

    def __init__(
        self, function: Callable[[Copula], Any], model_at: Callable[[HostArray], Copula]
    ) -> None:
        if not callable(function):
            raise TypeError(
                "function must take a model and return a number or a vector, as "
                f"lambda model: model.kendall_tau does; got {function!r}."
            )
        self._function, self._model_at = function, model_at
        self._shape: tuple[int, ...] | None = None

    def estimate(
        self,
        parameters: HostArray,
        is_defined: HostArray,
        replicates: Callable[[], HostArray],
        count: int,
        shape: tuple[int, ...],
        data: str,
    ) -> FitEstimate:
        """Apply the function to ``(members, p)`` fits, and to their ``(members, count, p)``
        replicates.

        The fits come first, so that a fault in the function shows at once.
        """
        estimate = self._at(parameters, is_defined)
        _check_size(count, parameters, estimate)
        found = np.moveaxis(
            self._at(replicates(), is_defined[:, None].repeat(count, axis=1)), 1, -1
        )
        names = tuple(map(str, range(estimate.shape[1]))) if estimate.ndim > 1 else None
        estimate, found = (part.reshape(shape + part.shape[1:]) for part in (estimate, found))
        return FitEstimate._of(estimate, found, names, "A function", data)

    def _at(self, parameters: HostArray, is_defined: HostArray) -> HostArray:
        """Apply the function at ``(..., p)`` parameters. A vector's entries become a last axis."""
        flat = parameters.reshape(is_defined.size, parameters.shape[-1])
        chosen = np.flatnonzero(is_defined.ravel() & ~np.isnan(flat).any(axis=1))
        values = run_tasks(lambda place: self._value(flat[place]), chosen.tolist())
        found = np.full((len(flat), *(self._shape or ())), np.nan)
        if values:
            found[chosen] = values
        return found.reshape(is_defined.shape + found.shape[1:])

    def _value(self, parameters: HostArray) -> HostArray:
        returned = self._function(self._model_at(parameters))
        try:
            value = np.asarray(returned).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise TypeError(f"function must return real numbers; got {returned!r}.") from None
        if value.ndim > 1 or not value.size:
            raise ValueError(
                f"function must return a number or a vector, and it returned the shape "
                f"{value.shape}. Flatten a matrix with .ravel()."
            )
        self._shape = value.shape if self._shape is None else self._shape
        if value.shape != self._shape:
            raise ValueError(
                f"function must return one shape for all models, and it returned {self._shape} "
                f"and then {value.shape}."
            )
        return value
