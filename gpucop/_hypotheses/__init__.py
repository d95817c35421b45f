"""Tests of symmetry, equality, extreme-value dependence and conditional independence."""
