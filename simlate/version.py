"""The versions of the package and of its stored runs."""

__version__ = "0.2.0"

FORMAT_VERSION = 2
