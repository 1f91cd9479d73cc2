"""The result cache, and the fingerprints (hashes of a scenario's inputs) that are its keys."""
