"""Limiting distributions of the test statistics, for independent continuous variables."""

from gpucop._laws.named import subset, weighted

__all__ = ["subset", "weighted"]
