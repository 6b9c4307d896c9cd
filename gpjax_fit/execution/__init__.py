"""Running batches of work on the hardware: padding, compiling, threads and memory.

A program is a compiled function. A mapping is one of the two ways to run a batch: `cpu` loops over its
members on each core, and `wide` vmaps over them on an accelerator. A lane is one position along that vmapped
axis.
"""
