"""The exact Gaussian process: one factorisation of all the runs."""
