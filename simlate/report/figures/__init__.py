"""Figures. `simlate.plot` offers each of them."""
