"""How a batch of work meets the hardware: padding, compiling, threads, and the two ways to map it."""
