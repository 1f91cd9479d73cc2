"""Performance measures with their Monte Carlo errors: xarray in, xarray out."""
