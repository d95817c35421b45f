"""Finishing a call on the portable engine when a kernel turns out not to compile."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from gpucop._core.tasks import StoppedError
from gpucop._engines import tuned_cpu
from gpucop._engines.interface import Engine
from gpucop._engines.records import PairTerms, Sample

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

# These say nothing against the kernels.
_INNOCENT = (MemoryError, StoppedError, Warning)


def or_portable(
    primitive: Callable[Parameters, Returned],
) -> Callable[Concatenate[Engine, Parameters], Returned]:
    """Make a method of a primitive. The portable one of that name takes over if it fails."""
    portable = getattr(Engine, primitive.__name__)

    def method(
        engine: Engine, /, *arguments: Parameters.args, **options: Parameters.kwargs
    ) -> Returned:
        if not tuned_cpu.has_failed():
            try:
                return primitive(*arguments, **options)
            except Exception as error:
                _give_up_or_raise(error)
        found: Returned = portable(engine, *map(_without_void_rows, arguments), **options)
        return found

    return method


def or_none(shortcut: Callable[Parameters, Returned]) -> Callable[Parameters, Returned | None]:
    """Make a shortcut decline, as it always may, if its kernel fails."""

    @functools.wraps(shortcut)
    def guarded(*arguments: Parameters.args, **options: Parameters.kwargs) -> Returned | None:
        try:
            return shortcut(*arguments, **options)
        except Exception as error:
            _give_up_or_raise(error)
            return None

    return guarded


def _give_up_or_raise(error: Exception) -> None:
    if isinstance(error, _INNOCENT):
        raise error
    # A Ctrl-C while a kernel hands back its arrays surfaces as a SystemError.
    cause = error.__cause__
    while cause is not None:
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        cause = cause.__cause__
    tuned_cpu.give_up(error)


def _without_void_rows(record: Any) -> Any:
    """Fill the rows beyond `lengths`, which kernels skip and the portable engine reads."""
    if not isinstance(record, Sample | PairTerms):
        return record
    is_live = np.arange(record.weights.shape[1]) < record.lengths[:, None]
    harmless = {"below": 0, "sizes": 1, "values": 0, "corrections": 0, "ranks": len(is_live.T) - 1}
    fields: dict[str, Any] = {
        name: np.where(is_live[:, None], getattr(record, name), value)
        for name, value in harmless.items()
        if hasattr(record, name)
    }
    return record._replace(weights=np.where(is_live, record.weights, 0), **fields)
