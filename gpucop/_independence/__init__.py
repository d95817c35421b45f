"""Tests of independence. `run.py` takes any `Design` from data to p-values."""
