"""Cases: functions that draw the arguments of a test from the global generators."""

from benchmarks.calibrate.cases import densities, two_samples

MODULES = (densities, two_samples)
