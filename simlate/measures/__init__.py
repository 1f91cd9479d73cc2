"""Performance measures of a simulation, such as bias and coverage, with Monte Carlo errors."""
