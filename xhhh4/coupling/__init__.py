"""How earlier counts reach a cell: the weights between units, and the lags."""
