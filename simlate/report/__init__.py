"""Tables and figures, from a stored dataset alone."""
