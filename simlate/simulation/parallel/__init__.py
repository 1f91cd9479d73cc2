"""Sending a study's tasks to worker processes or to a Dask cluster."""
