"""The release number, shared by both packages."""

__version__ = "0.2.0"
