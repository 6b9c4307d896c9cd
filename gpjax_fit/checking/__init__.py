"""Judging a fit and saying what it found: scores, sensitivity, advice and summaries."""
