"""Limiting distributions: weighted sums of chi-squares, and the eigenvalues that define them."""
