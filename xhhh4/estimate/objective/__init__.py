"""What a fit maximises: the likelihood, the penalty of the random effects, and their integral."""
