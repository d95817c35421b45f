"""Measures of dependence: one number for each data set."""
