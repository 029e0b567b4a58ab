"""Hypothesis tests, their p-values and their results."""
