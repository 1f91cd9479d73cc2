"""The searches behind `solve`."""
