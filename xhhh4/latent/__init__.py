"""Priors of random effects, one to a file, under the contract in `prior.py`."""
