"""The logarithm of the noise variance, as a sum of simple functions of the inputs.

Each term is a product over the inputs, and is named by one whole number for each. For a numeric input, 0 is
the constant, 1 a straight line, and k > 1 a cosine of k - 1 half periods. For a categorical input, k > 0
picks out its level k - 1.
"""

from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from gpjax_fit.data.runs import Design

COSINES = 5  # along one input
PAIRED_INPUTS = 4  # the leading inputs whose pairs may act together
AMPLITUDES = (0.5, 1.5, 4.0)  # the prior standard deviations that a group of terms is tried with
FURTHER_COST = 0.5  # on the log evidence: once noise varies at all, it may well vary in further ways


class Group(NamedTuple):
    """Terms that enter the surface together, with their relative prior standard deviations."""

    terms: np.ndarray  # (p, d)
    sizes: np.ndarray


def terms_at(terms: np.ndarray, counts: Sequence[int], U: np.ndarray) -> np.ndarray:
    """Return the terms at each point, (N, p). Beyond the cube they keep their values at its edge."""
    found = np.ones((len(U), len(terms)))
    for k in np.flatnonzero(terms.any(axis=0)).tolist():
        own, u = terms[:, k], U[:, k, None]
        if counts[k]:
            found *= np.where(own > 0, np.abs(u - (own - 1)) < 0.5, 1.0)
        else:
            found *= np.where(
                own == 1, 2 * u.clip(0, 1) - 1, np.cos(np.pi * np.maximum(own - 1, 0) * u.clip(0, 1))
            )
    return found


def groups_for(design: Design, order: Sequence[int]) -> list[Group]:
    """Return the groups to choose from. `order` lists the inputs by decreasing importance to the mean."""
    counts = design.inputs.columns.counts
    eye, varied = np.eye(len(counts), dtype=int), [k for k in order if not design.constant[k]]
    numeric, waves = [k for k in varied if not counts[k]], np.arange(1, COSINES + 1)
    groups = [
        Group(np.outer(1 + np.arange(counts[k]), eye[k]), np.ones(counts[k])) for k in varied if counts[k]
    ]
    groups += [Group(eye[[k]], np.ones(1)) for k in numeric]
    groups += [Group(np.outer(np.append(1, 1 + waves), eye[k]), np.append(1.0, 1 / waves)) for k in numeric]
    if len(numeric) > 1:
        groups.append(Group(eye[numeric], np.full(len(numeric), len(numeric) ** -0.5)))
    orders = np.array(list(product((0, 2, 3, 4), repeat=2))[1:])
    for pair in combinations(numeric[:PAIRED_INPUTS], 2):
        groups.append(Group(orders @ eye[list(pair)], 1 / np.maximum(orders - 1, 0).sum(axis=1)))
    return groups


def log_evidences(groups: Sequence[Group], information: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """Return the log evidence for each group alone, at each of AMPLITUDES. The arguments are `chosen`'s.

    It is the likelihood, integrated over the normal prior of that group's coefficients.
    """
    lengths = np.array([len(group.sizes) for group in groups])
    # Each group is padded with terms whose prior deviation is 0, so that one call diagonalises them all.
    own = np.arange(lengths.max()) < lengths[:, None]
    terms, sizes = np.zeros(own.shape, int), np.zeros(own.shape)
    terms[own], sizes[own] = np.arange(len(pull)), np.concatenate([group.sizes for group in groups])
    values, vectors = np.linalg.eigh(
        information[terms[:, :, None], terms[:, None]] * sizes[:, :, None] * sizes[:, None]
    )
    squares = np.einsum("gi,gij->gj", sizes * pull[terms], vectors)[:, None] ** 2
    priors = np.square(AMPLITUDES)[:, None]
    widths = 1 + priors * np.maximum(values[:, None], 0.0)
    return np.sum(priors * squares / widths - np.log(widths), axis=2) / 2  # type: ignore[no-any-return]


def chosen(groups: Sequence[Group], information: np.ndarray, pull: np.ndarray) -> tuple[np.ndarray, float]:
    """Add groups for as long as they raise the evidence. The first must beat the best of so many by chance.

    The log likelihood is pull'a - a' information a / 2, in the coefficients a of all the groups' terms.
    Return the terms' prior standard deviations, which are 0 if they are left out, and the log evidence.
    """
    ends = np.cumsum([len(group.sizes) for group in groups])
    deviations, evidence, cost = np.zeros(ends[-1]), 0.0, float(np.log(len(groups)))
    while True:
        gains = np.where(deviations[ends - 1, None], -np.inf, log_evidences(groups, information, pull)) - cost
        k, amplitude = divmod(int(gains.argmax()), len(AMPLITUDES))
        if not gains[k, amplitude] > 0:
            return deviations, evidence
        own = slice(ends[k] - len(groups[k].sizes), ends[k])
        deviations[own] = AMPLITUDES[amplitude] * groups[k].sizes
        evidence, cost = evidence + float(gains[k, amplitude]), FURTHER_COST
        # Integrating this group out leaves a likelihood of the same form for the others.
        through = np.linalg.solve(
            information[own, own] + np.diag(deviations[own] ** -2.0), information[own]
        ).T
        information, pull = information - through @ information[own], pull - through @ pull[own]


class Surface(NamedTuple):
    """The posterior of the surface. Its first term is the constant."""

    terms: np.ndarray  # (p, d)
    coefficients: np.ndarray  # of the log variance, in the output's units
    root: np.ndarray  # (p, p): root' root is their covariance

    def variances(self, counts: Sequence[int], U: np.ndarray) -> np.ndarray:
        """Return the expected noise variance at each point, which allows for doubt about the surface."""
        F = terms_at(self.terms, counts, U)
        return np.exp(F @ self.coefficients + np.sum((F @ self.root.T) ** 2, axis=1) / 2)  # type: ignore[no-any-return]
