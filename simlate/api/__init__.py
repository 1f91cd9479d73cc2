"""The Python entry points, one module a verb."""
