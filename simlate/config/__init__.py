"""Keys: how one is declared and checked, its default, and which part it reaches."""
