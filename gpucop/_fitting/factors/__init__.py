"""Gaussian and t copulas whose correlation matrix has a few factors, for wide data."""
