"""Copula models, to sample from and to evaluate."""

from gpucop.copulas._elliptical import Gaussian, StudentT

__all__ = ["Gaussian", "StudentT"]
