"""The definition of each primitive, in array-API code."""
