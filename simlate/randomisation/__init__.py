"""Redraws of the assignment, and the randomisation tests that rest on them."""
