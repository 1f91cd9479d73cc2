"""The table of estimates of a real experiment."""
