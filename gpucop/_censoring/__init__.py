"""The likelihood of pairs of tied columns, for any family: each tie group is an interval."""
