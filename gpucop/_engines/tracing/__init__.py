"""Formulas as graphs: traced once, differentiated exactly, and replayed by each engine."""
