"""The errors for ``f(x, y)`` and ``f([x, y])``, where f takes its variables as one table."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

JOINED = "numpy.column_stack([x, y])"


def is_data(value: Any) -> bool:
    """Whether this holds rows, and is no option such as a name or a number."""
    return (
        not isinstance(value, str) and hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
    )


def _are_names(value: Any) -> bool:
    return all(isinstance(item, str) for item in value) and not hasattr(value, "columns")


def refuse_list_of_columns(argument: str, data: Any) -> None:
    """Refuse a list of a few long Series, which the user means as columns.

    The rows of a frame are Series too, but they are indexed by names, and so are accepted.
    """
    if not isinstance(data, list | tuple) or not data or type(data[0]).__name__ != "Series":
        return
    first = data[0]
    labels: Any = getattr(first, "index", ())
    is_row = not isinstance(first.name, str) and len(labels) and isinstance(labels[0], str)
    if len(data) < len(first) and not is_row:
        raise TypeError(
            f"{argument} is a list of Series, each of which would count as one row. Join them as "
            f"columns: pandas.concat([x, y], axis=1), polars.DataFrame([x, y]) or {JOINED}."
        )


def takes_one_table(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Make a public function show the right call when it is given a second data argument."""
    name = function.__name__
    if "max_lag" in function.__code__.co_varnames[:2]:
        message = (
            f"{name} takes one series and then a number: gpucop.{name}(x, max_lag). To test two "
            f"variables against each other, call gpucop.independence_test({JOINED})."
        )
    else:
        message = (
            f"{name} takes one table, with a column for each variable. Call "
            f"gpucop.{name}({JOINED}), or pass a frame such as data[['x', 'y']]."
        )
    if "y" in (function.__kwdefaults__ or ()):
        message += f" To screen one table against another, call gpucop.{name}(x, y=y)."

    @functools.wraps(function)
    def checked(*arguments: Parameters.args, **options: Parameters.kwargs) -> Returned:
        if len(arguments) > 1 and is_data(arguments[1]) and not _are_names(arguments[1]):
            raise TypeError(message)
        return function(*arguments, **options)

    return checked
