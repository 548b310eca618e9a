"""The release number, read by the build and written into saved fits."""

__version__ = "0.3.0"
