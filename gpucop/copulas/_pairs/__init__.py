"""Families of pairs: a record of formulas, and all that follows from one."""
