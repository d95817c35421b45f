"""The primitives that statistics are built on: once as a definition, and tuned twice."""
