"""Compact forms of a kernel, the matrix that marks which pairs of units count as dependent."""
