"""Rows that follow each other in time: the checks for that, and what the methods share."""
