"""Readers of users' tables and networks, from files or objects, and the join between the two."""
