"""The terms of formulas."""
