"""Inputs that depend on one another, as the shares of a mixture do."""

import numpy as np
from scipy.special import betainc

from gpjax_fit import checks
from gpjax_fit.checking.messages import inputs_named
from gpjax_fit.data.runs import Design
from gpjax_fit.data.structure import labels

UNEXPLAINED = 0.2  # an input is dependent only if the others leave less than this share of its variance
# The others must also predict it within this share of its range in every run. Runs that crowd along a valley,
# after a design that filled the box, are correlated but not confined.
WORST_MISS = 0.25
EXACT = 1e-6
CHANCE = 1e-5  # the accepted chance that independent inputs look so dependent
RUNS_PER_TERM = 3  # with this many, the inputs' squares are tried too
RIDGE = 1e-10
MOST_RUNS = 4096


def _residuals(Z: np.ndarray, degree: int) -> np.ndarray:
    """Return the residuals of each standardised column, regressed on a sum of polynomials in the others."""
    n, d = Z.shape
    terms = np.hstack([Z**power - np.mean(Z**power, axis=0) for power in range(1, degree + 1)])
    inverse = np.linalg.inv(terms.T @ terms / n + RIDGE * np.eye(d * degree))
    # Each block of the inverse is the inverse of the covariance of its own terms, given all the others.
    weights = [inverse[:, k::d] @ np.linalg.inv(inverse[k::d, k::d])[0] for k in range(d)]
    return terms @ np.transpose(weights)


def dependent(design: Design) -> np.ndarray:
    """Flag the inputs that the others almost determine."""
    found, numeric = (
        np.zeros(design.X.shape[1], bool),
        ~design.constant & np.equal(design.inputs.columns.counts, 0),
    )
    if (d := int(numeric.sum())) < 2:
        return found
    X = design.X[np.random.default_rng(0).permutation(len(design.X))[:MOST_RUNS]]
    U = design.inputs.to_unit(X)[:, numeric]
    U = U[np.unique(labels(U), return_index=True)[1]]
    if (n := len(U)) <= d + 1 or not (spread := U.std(axis=0)).all():
        return found
    Z = (U - U.mean(axis=0)) / spread
    # A sweep repeats its site's values, which is no further evidence.
    evidence = 1 + np.count_nonzero(np.diff(np.sort(U, axis=0), axis=0), axis=0)
    for degree in (1, 2) if n >= RUNS_PER_TERM * 2 * d else (1,):
        left, terms = _residuals(Z, degree), degree * (d - 1)
        share = np.mean(left * left, axis=0).clip(0, 1)
        chance = betainc(np.maximum(evidence - 1 - terms, 1e-9) / 2, terms / 2, share)
        close = (share < UNEXPLAINED) & (np.abs(left).max(axis=0) < WORST_MISS * np.ptp(Z, axis=0))
        found[numeric] |= close & (chance < CHANCE) | (share < EXACT) & (
            (degree == 1) | (evidence > terms + 1)
        )
    return found


def note(design: Design) -> str | None:
    if not (flags := design.derived(dependent)).any():
        return None
    return (
        f"The inputs depend on one another: the others all but fix {inputs_named(design, flags)}. The runs "
        "fill only a sliver of the bounds, and off it the emulator guesses. Leave out an input that the "
        "others fix."
    )


def warn(design: Design, consequence: str) -> None:
    """Warn if the inputs depend on one another, for a method that assumes that they do not.

    `consequence` says what follows, and what else to do.
    """
    if text := note(design):
        checks.warn(f"{text} {consequence}")
