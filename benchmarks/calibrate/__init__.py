"""Rejection rates by simulation, from the studies in `configs/calibrate/`: `make calibrate`."""
