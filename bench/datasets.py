"""Real simulators' runs, read from a folder that the user supplies.

`irsn5d_train.tsv` and `irsn5d_test.tsv`: nuclear criticality, from IRSN, in the R package DiceEval.
Five inputs and then `keff`, under a header.
`tsunami.csv`: from mogp-emulator. Fourteen inputs and then 64 outputs, under a header.
`al5083.csv` (SEPIA), `cu_flyer.csv` (impala), `diamond.csv` (RobustGaSP), `goldstein.csv` (emulator) and
`b777_engine.csv` (SMT): as many inputs as `INPUTS` says and then the outputs, under a header.
`peer_scores.json`: for each case, named as `split` takes it, each peer's RMSE, CRPS and coverage.
`field_scores.json`: the same for `field_split`. Its further tables are `uvic.csv` (stilt), `jetscape.csv`
(JETSCAPE), `cu_flyer_curves.csv` (impala) and `matter_low.csv` (Ho, Bird and Shelton).
`jetscape_observed.csv` and `al5083_observed.csv`: real measurements, in the columns output, value and sd.
"""

from pathlib import Path

import numpy as np

from bench.cases import TEST_POINTS, Case

FILES = ("irsn5d_train.tsv", "irsn5d_test.tsv", "tsunami.csv")
TSUNAMI_INPUTS = 14
TSUNAMI_TRAINING_RUNS = 150
INPUTS = {
    "al5083": 11,
    "cu_flyer": 12,
    "diamond": 13,
    "goldstein": 18,
    "b777_engine": 3,
    "tsunami": TSUNAMI_INPUTS,
}
FIELD_INPUTS = {"uvic": 3, "cu_flyer_curves": 12, "jetscape": 5, "matter_low": 5}
FIELD_TEST_RUNS = 300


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


def split(folder: Path, name: str) -> Case:
    """`name` is "table output n seed". Of the rows shuffled with that seed, n train and the next test."""
    stem, output, n, seed = name.split()
    header, *lines = (folder / f"{stem}.csv").read_text().splitlines()
    table = np.loadtxt(lines, delimiter=",")[np.random.default_rng(int(seed)).permutation(len(lines))]
    X, y = table[:, : INPUTS[stem]], table[:, header.split(",").index(output)]
    train, test = slice(int(n)), slice(int(n), int(n) + TEST_POINTS)
    return Case(name, X[train], y[train], X[test], y[test])


def field_split(folder: Path, name: str) -> Case:
    """`name` is "table n seed". As `split`, but with every output."""
    stem, n, seed = name.split()
    table = np.loadtxt(folder / f"{stem}.csv", delimiter=",", skiprows=1)
    table, d = table[np.random.default_rng(int(seed)).permutation(len(table))], (INPUTS | FIELD_INPUTS)[stem]
    train, test = table[: int(n)], table[int(n) : int(n) + FIELD_TEST_RUNS]
    return Case(name, train[:, :d], train[:, d:], test[:, :d], test[:, d:])
