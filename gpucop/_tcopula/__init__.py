"""Inference for the df ν of a t copula. Throughout, eta is 1/ν, and 0 is the Gaussian copula."""
