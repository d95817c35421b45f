"""The arguments that all tests share, and the method that they lead to."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gpucop._core.arguments import check_choice, check_integer
from gpucop._core.messages import warn
from gpucop._core.streams import MOST_REPLICATES, Purpose, Stream, draw_key
from gpucop._independence.design import Design
from gpucop._independence.null import ASYMPTOTIC, PERMUTATION, SHIFT, NullTable
from gpucop._independence.patterns import Observed
from gpucop._laws.rare_events import COMMON_EVENTS, RARE_EVENTS
from gpucop._series.checks import check_time_series

Method = Literal["auto", "permutation", "asymptotic"]


@dataclass(frozen=True)
class Request:
    """What the caller asked for. `stream` holds the seed and `n_resamples`."""

    method: str
    stream: Stream
    null: NullTable | None
    time_series: bool | None

    @classmethod
    def checked(
        cls, method: Any, n_resamples: Any, null: Any, rng: Any, time_series: Any
    ) -> "Request":
        """Refuse any option, or combination of options, that no method can serve."""
        check_choice("method", method, ("auto", "permutation", "asymptotic"))
        count = check_integer("n_resamples", n_resamples, 1, MOST_REPLICATES - 2)
        if null is not None and not isinstance(null, NullTable):
            raise TypeError(
                f"null must be the .null of an earlier permutation test; got {type(null).__name__}."
            )
        if null is not None and method == "asymptotic":
            raise ValueError(
                "null is a table of permutations, which method='asymptotic' cannot use."
            )
        if time_series := check_time_series(time_series):
            if null is not None:
                raise ValueError(
                    "With time_series=True each series is shifted against the others, so no "
                    "earlier null can serve. Leave null out."
                )
            if method == "asymptotic":
                raise ValueError(
                    "The limiting distributions are for independent rows, so method='asymptotic' "
                    "cannot serve time_series=True. Leave method out."
                )
        return cls(method, Stream(draw_key(rng), Purpose.PERMUTATION, count), null, time_series)


def choose_method(design: Design, observed: Observed, request: Request) -> str:
    """Choose shifts for a series, the limit where it is asked for or safe, or permutations."""
    if request.time_series:
        return SHIFT
    if request.method == "permutation" or request.null is not None:
        return PERMUTATION
    if reason := next(filter(None, map(design.why_no_limit, observed.all_patterns())), None):
        if request.method == "asymptotic":
            warn(f"There is no limiting distribution for {reason}, so permutations are used.")
        return PERMUTATION
    shares = np.concatenate([patterns.varying_shares() for patterns in observed.all_patterns()])
    # A constant unit makes its subsets' statistics exactly 0, under either method.
    events = observed.n * design.joint_shares(np.where(shares > 0, shares, 1)).min()
    if request.method == "auto":
        is_safe = observed.n >= design.rows_for_limit() and events >= COMMON_EVENTS
        return ASYMPTOTIC if is_safe else PERMUTATION
    if events < RARE_EVENTS:
        warn(
            f"Only about {events:.2g} rows are expected to contribute to some subset's statistic, "
            "because of heavy ties, a wide group, a narrow weight or heavy-tailed scores. No "
            "limiting distribution is accurate for events this rare, so the p-values can be far "
            "too small. Use method='permutation'.",
            RuntimeWarning,
        )
    return ASYMPTOTIC
