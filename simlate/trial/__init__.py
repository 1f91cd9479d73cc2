"""The application to a real trial: planning, assigning, estimating and checking."""
