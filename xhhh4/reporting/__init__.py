"""Under-reporting: a filter from the reported counts to the true ones, and the way back."""
