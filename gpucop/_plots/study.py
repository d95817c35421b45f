"""The means of a study against one of its parameters."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gpucop._core.arguments import check_choice
from gpucop._plots.axes import axes_or_new, in_legend, literal

_MARKERS = "osD^v<>p"
_COLOURS = 10


class Point(NamedTuple):
    parameters: Mapping[str, Any]
    output: str
    mean: float
    error: float


def plot_curves(
    ax: Any, points: Sequence[Point], x: str | None, are_rates: bool, title: str
) -> Any:
    """Draw the means against `x`, with one curve for each output and other set of parameters."""
    levels: dict[str, set[Any]] = {}
    for point in points:
        for name, value in point.parameters.items():
            levels.setdefault(name, set()).add(value)
    if not levels:
        raise ValueError("This study has no parameters, so there is no curve to draw.")
    is_numeric = {name: all(map(_is_number, values)) for name, values in levels.items()}
    if x is None:
        x = max(
            reversed(levels), key=lambda k: (is_numeric[k] and len(levels[k]) > 1, len(levels[k]))
        )
    check_choice("x", x, levels)

    outputs = list(dict.fromkeys(point.output for point in points))
    curves: dict[str, list[Point]] = {}
    for point in (point for point in points if x in point.parameters):
        others = [f"{k}={v}" for k, v in point.parameters.items() if k != x and len(levels[k]) > 1]
        label = ", ".join([point.output] * (len(outputs) > 1) + others) or point.output
        curves.setdefault(label, []).append(point)

    ax = axes_or_new(ax, (6.5, 4))
    for number, (label, curve) in enumerate(curves.items()):
        if is_numeric[x]:
            curve.sort(key=lambda point: point.parameters[x])
        ax.errorbar(
            [p.parameters[x] if is_numeric[x] else literal(p.parameters[x]) for p in curve],
            [point.mean for point in curve],
            yerr=[2 * point.error for point in curve],
            marker=_MARKERS[number // _COLOURS % len(_MARKERS)],
            markersize=3,
            label=in_legend(label),
        )
    measure = "share" if are_rates else "mean"
    y = f"{measure}: {outputs[0]}" if len(outputs) == 1 else measure
    ax.set(xlabel=literal(x), ylabel=literal(y), title=literal(title))
    if are_rates:
        ax.set_ylim(-0.02, 1.02)
    if len(curves) > 1:
        ax.legend(frameon=False, fontsize="small")
    return ax


def _is_number(value: Any) -> bool:
    """Whether a value fits on a numeric axis, which infinity, as in df = inf, does not."""
    return not isinstance(value, str | bool) and abs(value) < float("inf")
