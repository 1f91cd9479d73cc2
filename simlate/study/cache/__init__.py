"""Finished work, kept under fingerprints of what it was computed from."""
