"""Fitting a family of copulas to ranks, choosing among families, and testing a fit."""
