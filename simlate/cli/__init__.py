"""The command line: the only layer that knows Hydra, prints, or exits."""

from simlate.cli.main import main

__all__ = ["main"]
