"""From checked runs to fitted models and their predictions, and the NumPy reference."""
