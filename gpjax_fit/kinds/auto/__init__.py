"""Choosing the model from the data."""
