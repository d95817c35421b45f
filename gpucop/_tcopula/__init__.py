"""The t copula: fits and inference. Throughout, eta is 1/ν, and 0 is the Gaussian copula."""
