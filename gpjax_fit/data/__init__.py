"""What the user gave, checked once: runs, inputs and options, and the maps to and from the model."""
