"""A fit's record to a file, and back."""
