"""Joining a network to the unit table, by id or by position."""
