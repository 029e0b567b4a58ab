"""The default test: views of the pooled rows, one set of resamples, one exact p-value."""
