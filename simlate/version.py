"""The versions of the package and of its stored runs."""

__version__ = "0.4.0"

FORMAT_VERSION = 2
