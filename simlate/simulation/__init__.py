"""The Monte Carlo framework: from a study's keys to its dataset."""
