"""Noise whose size varies over the inputs, learnt from the runs."""
