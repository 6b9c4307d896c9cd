"""Large designs: each run is modelled, and each point predicted, from a neighbourhood of the runs."""
