"""Guessing a `Layout` from a table, and advice. Nothing else knows what a column's name means."""
