"""Estimators. Each fits a batch of samples `(R, n, *event)`, of which one sample is a case."""
