"""Users' files and objects in: tables, networks, and the rule by which ids meet."""
