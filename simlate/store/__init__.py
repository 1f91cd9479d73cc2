"""Stored runs: the format, checkpoints and resuming."""
