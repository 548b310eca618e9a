"""Gridded fields, reduced to the units and periods of a Dataset."""
