"""The primitives `rank`, `multiplicities` and `arrange`."""
