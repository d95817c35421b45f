"""Weights for the weighted tests, and their integrals."""
