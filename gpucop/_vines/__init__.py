"""Choosing and fitting a vine, tree by tree."""
