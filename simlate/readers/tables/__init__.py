"""Tables in any format, and their cells as numbers, ids or arms."""
