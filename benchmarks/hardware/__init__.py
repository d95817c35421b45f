"""One report on a GPU: first whether its answers are right, and then how fast they come."""
