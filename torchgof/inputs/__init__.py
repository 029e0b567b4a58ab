"""Validation of arguments, seeds, and the conditions that a computation runs under."""
