"""`future=` and `start=`, from the labels that a user gives to arrays on a design."""
