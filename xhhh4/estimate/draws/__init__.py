"""Random parameters that follow the likelihood, for paths that allow for their uncertainty."""
