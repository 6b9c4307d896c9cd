"""Choosing runs: the first ones (`initial_design`), and the next ones (`suggest`).

A pick is a run that `suggest` has chosen in this call. A pending run is one whose result is not yet known.
"""
