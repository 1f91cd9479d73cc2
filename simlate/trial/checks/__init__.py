"""The checks of a real experiment."""
