"""Outputs that jump or change character: regions of the inputs, with a model in each."""
