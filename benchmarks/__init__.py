"""Speed benchmarks and calibration studies. They run from a checkout, and are not installed."""
