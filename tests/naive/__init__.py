"""Slow references, written from the definitions and sharing no code with the library."""
