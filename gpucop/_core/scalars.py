"""A few array functions for Python floats, so that one formula serves a batch and a lone value."""

from math import nan, sqrt

__all__ = ["maximum", "minimum", "nan", "sqrt", "where"]

maximum, minimum = max, min


def where(condition: bool, chosen: float, otherwise: float) -> float:
    return chosen if condition else otherwise
