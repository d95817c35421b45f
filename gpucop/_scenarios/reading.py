"""Reading the argument `margins`: a list, a dict by label, or a table of data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpucop._core.arrays import to_host
from gpucop._core.convert import convert, positions_by_label, positions_or_warning
from gpucop._core.messages import listing
from gpucop._scenarios.margins import DistributionMargin, Margin, SampleMargin
from gpucop.copulas import Copula
from gpucop.copulas._correlation import Labels


def read_margins(margins: Any, copula: Copula) -> tuple[list[Margin], Labels]:
    """Return the margins in the order of the copula's variables, and the labels of those."""
    items, margin_labels = _items(margins)
    if len(items) != copula.dim:
        raise ValueError(
            f"margins must have one entry, or one column, for each of the copula's {copula.dim} "
            f"variables; it has {len(items)}."
        )
    labels, places = copula.columns or margin_labels, None
    if isinstance(margins, Mapping):
        places = positions_by_label(margin_labels, copula.columns)
        if (
            places is None
            and (places := positions_by_label(margin_labels, range(copula.dim))) is not None
        ):
            labels = copula.columns
        elif places is None and copula.columns:
            raise ValueError(
                f"The keys of margins must be the copula's labels [{listing(copula.columns)}], or "
                f"its positions; got [{listing([*margins])}]."
            )
    else:
        places = positions_or_warning(margin_labels, copula.columns, "margins", "the copula")
    items = items if places is None else [items[place] for place in places]
    # One distribution often serves many variables, and is then tabulated once.
    known: dict[int, Margin] = {}
    for place, item in enumerate(items):
        if id(item) not in known:
            known[id(item)] = _read_one(
                item, f"the margin of {(labels or range(len(items)))[place]!r}"
            )
    return [known[id(item)] for item in items], labels


def _items(margins: Any) -> tuple[list[Any], Labels]:
    if isinstance(margins, Mapping):
        return [*margins.values()], tuple(margins)
    if isinstance(margins, list | tuple):
        return [*margins], None
    if _has_quantiles(margins):
        raise TypeError("margins must have one distribution for each variable: [margin] * dim.")
    table = convert("margins", margins)
    values = np.array(to_host(table.values), np.float64)
    if values.ndim != 2:
        raise ValueError(f"A table of margins must have the shape (n, dim); got {values.shape}.")
    if table.missing is not None:
        values[table.missing] = np.nan
    return [*values.T], table.names


def _has_quantiles(item: Any) -> bool:
    return any(callable(getattr(item, name, None)) for name in ("ppf", "icdf"))


def _read_one(item: Any, subject: str) -> Margin:
    if _has_quantiles(item):
        return DistributionMargin(item, subject)
    if isinstance(item, str) or not hasattr(item, "__len__"):
        raise TypeError(
            "A margin must be a SciPy distribution, an object with ppf or icdf, or a sample; "
            f"{subject} is {item!r}."
        )
    converted = convert(subject, item)
    values = np.array(to_host(converted.values), np.float64)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.ndim != 1 or not len(values):
        raise ValueError(
            f"The sample for {subject} must be one column that is not empty; got the shape "
            f"{values.shape}."
        )
    if np.any(converted.missing) or not np.isfinite(values).all():
        raise ValueError(
            f"The sample for {subject} has missing or infinite values. Drop them. In a list or a "
            "dict, the samples may have different lengths."
        )
    return SampleMargin(values)
