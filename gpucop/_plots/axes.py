"""Getting something to draw on."""

from typing import Any

from gpucop._core.messages import import_optional


def axes_or_new(ax: Any, size: tuple[float, float] = (8, 4)) -> Any:
    if ax is not None:
        return ax
    pyplot = import_optional("matplotlib.pyplot", "plot()", "'gpucop[plot]'")
    return pyplot.subplots(figsize=size, layout="constrained")[1]
