"""The papers' tables and figures, regenerated: ``python -m benchmarks.papers [--full] [name]``."""
