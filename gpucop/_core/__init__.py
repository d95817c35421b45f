"""Configuration, input checks, scheduling and result types."""
