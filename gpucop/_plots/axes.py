"""Getting something to draw on, and labelling it."""

from typing import Any

from gpucop._core.messages import import_optional

_LONGEST_NAME = 32


def axes_or_new(ax: Any, size: tuple[float, float] = (8, 4)) -> Any:
    if ax is not None:
        return ax
    pyplot = import_optional("matplotlib.pyplot", "plot()", "matplotlib")
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def as_label(name: str) -> str:
    """A column's name, without its middle if it is very long."""
    half = _LONGEST_NAME // 2
    shown = name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
    # A dollar sign would start a formula.
    return shown.replace("$", r"\$")
