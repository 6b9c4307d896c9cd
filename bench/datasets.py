"""Two real simulators' runs, read from a folder that the user supplies.

`irsn5d_train.tsv` and `irsn5d_test.tsv`: nuclear criticality, from IRSN, in the R package DiceEval.
Five inputs and then `keff`, under a header.
`tsunami.csv`: from mogp-emulator. Fourteen inputs and then 64 outputs, under a header.
"""

from pathlib import Path

import numpy as np

from bench.cases import Case

FILES = ("irsn5d_train.tsv", "irsn5d_test.tsv", "tsunami.csv")
TSUNAMI_INPUTS = 14
TSUNAMI_TRAINING_RUNS = 150


def irsn5d(folder: Path) -> Case:
    train, test = (np.loadtxt(folder / name, skiprows=1) for name in FILES[:2])
    return Case("IRSN5D", train[:, :-1], train[:, -1], test[:, :-1], test[:, -1])


def tsunami(folder: Path, outputs: int | slice = slice(None)) -> Case:
    """The first rows to train and the rest to test. An int picks one output, counting from 0."""
    table = np.loadtxt(folder / FILES[2], skiprows=1, delimiter=",")
    X, Y, n = table[:, :TSUNAMI_INPUTS], table[:, TSUNAMI_INPUTS:][:, outputs], TSUNAMI_TRAINING_RUNS
    return Case(
        f"tsunami y{outputs + 1}" if isinstance(outputs, int) else "tsunami", X[:n], Y[:n], X[n:], Y[n:]
    )
