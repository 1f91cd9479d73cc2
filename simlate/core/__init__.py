"""What every layer uses: arrays, errors, random streams, processes, users' code and keys."""
