"""The release, for the wings that record it."""

__version__ = "0.4.0"
