"""Read tables in any format, and convert their cells to numbers, ids or binary variables."""
