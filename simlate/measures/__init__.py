"""Bias, RMSE, coverage and the rest, with Monte Carlo errors: xarray in, xarray out."""
