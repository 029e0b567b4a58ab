"""Sizes with intervals for each aspect of a model, their sum, and the findings behind them."""
