"""What every layer uses: arrays, errors, random streams, threads and users' code."""
