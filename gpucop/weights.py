"""Weights for `gpucop.weighted_independence_test`, beyond its named ones and plain functions."""

from gpucop._weights.kinds import Joint, Power

__all__ = ["Joint", "Power"]
