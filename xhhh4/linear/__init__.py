"""Sparse symmetric matrices and their factors. Nothing here knows of models."""
