"""The Dataset and its time axis."""
