"""Finding the deviance's minimum: the optimiser, and the strategies that choose where it starts."""
