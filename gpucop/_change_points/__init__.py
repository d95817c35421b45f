"""Tests for a change of dependence at an unknown time."""
