"""Finding the deviance's minimum: the optimiser, and the strategies that choose where it starts.

A descent is one local minimisation. A screen evaluates the deviance at many candidate points, to choose
starts among them. A wave is a set of descents that run together. Starts are drawn from the start box, the
paper's Ω0. Shapes are given for m outputs and q parameters.
"""
