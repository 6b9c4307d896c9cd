"""Finding the inputs at which a simulator matches measurements: calibration and history matching."""
