"""Tests of independence. Start at `run.py`, which takes any `Design` from data to p-values."""
