"""Fitting and testing the Gaussian and t families, whose parameters include a matrix."""
