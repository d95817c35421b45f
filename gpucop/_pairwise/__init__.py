"""A measure and its p-value for every pair of columns of a wide table."""
