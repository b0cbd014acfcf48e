"""The release number, which every result records."""

__version__ = "0.4.0"
