"""Designs: Latin hypercubes to start from, and criteria for the next run."""
