"""Figures of a study. `simlate.plot` offers each of them on a dataset."""
