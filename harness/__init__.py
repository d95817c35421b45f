"""What the tests and the benchmarks both stand on. It imports from neither of them."""
