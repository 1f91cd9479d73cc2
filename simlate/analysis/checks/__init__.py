"""The checks of a real experiment, one module a check."""
