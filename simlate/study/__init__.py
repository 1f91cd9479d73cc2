"""The grid, the random streams and the joblib runner."""
