"""A mixture of Student's t distributions that is fitted to a sample, and the moves that it proposes.

Separate components cover separate modes, and a chain of them follows a curved ridge. Points are rows.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

MOST_COMPONENTS = 64
EM_STEPS = 8  # after each split
MOST_FITTED = 2048  # points
# The shares of two broad components, the sample's own and the prior, which reach what the fit has missed.
BROAD = (0.02, 0.01)
JITTER = 1e-12  # of the sample's covariance: a little above the rounding of a component's moments


def _normalised(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the logarithm of each column's sum of exponentials, and each entry's share of that sum."""
    top = logs.max(axis=0)
    shares = np.exp(np.maximum(logs - top, -100.0))  # subnormal numbers would slow all that follows
    total = shares.sum(axis=0)
    return top + np.log(total), shares / total


@dataclass(frozen=True)
class Mixture:
    """K components in p dimensions. Each of `roots`, (K, p, p), is a Cholesky factor of a scale matrix."""

    weights: np.ndarray
    centres: np.ndarray
    roots: np.ndarray

    @property
    def freedom(self) -> float:
        """The degrees of freedom. They grow with p, or in many dimensions most draws would be wasted."""
        return 6.0 + 3 * self.centres.shape[1]

    @cached_property
    def _whitening(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        inverses = np.linalg.inv(self.roots)
        log_scales = np.log(self.weights) - np.log(np.diagonal(self.roots, 0, 1, 2)).sum(axis=1)
        return (
            inverses.reshape(-1, inverses.shape[2]),
            inverses @ self.centres[..., None],
            log_scales[:, None],
        )

    def whitened(self, Z: np.ndarray) -> np.ndarray:
        """Return the points in each component's own coordinates: (K, p, N)."""
        inverses, shifts, _ = self._whitening
        white = (inverses @ Z.T).reshape(*self.centres.shape, len(Z))
        white -= shifts
        return white

    def _distances(self, Z: np.ndarray) -> np.ndarray:
        """Return the squared Mahalanobis distances from each centre: (K, N)."""
        white = self.whitened(Z)
        return np.einsum("kpn,kpn->kn", white, white)

    def normal_shares(self, Z: np.ndarray) -> np.ndarray:
        """Return each component's share of the density, (K, N), if the components were normal."""
        return _normalised(self._whitening[2] - self._distances(Z) / 2)[1]

    def density(self, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log density, (N,), and each component's share of it, (K, N)."""
        nu, p = self.freedom, Z.shape[1]
        constant = gammaln((nu + p) / 2) - gammaln(nu / 2) - p / 2 * np.log(nu * np.pi)
        return _normalised(constant + self._whitening[2] - (nu + p) / 2 * np.log1p(self._distances(Z) / nu))

    def propose(self, Z: np.ndarray, steps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Move each point in a way that is reversible with respect to the mixture.

        A step of 1 is a fresh draw from the whole mixture. A smaller one is a Crank-Nicolson step within a
        component, which is chosen by its share of the density at the point.
        """
        (count, p), fresh = Z.shape, steps == 1
        chances = np.where(fresh, self.weights[:, None], self.density(Z)[1]).cumsum(axis=0)
        k = (rng.random(count) * chances[-1] > chances).sum(axis=0)
        # A t distribution is a normal one with a random variance, drawn here given the point.
        distance = np.where(fresh, 0.0, self._distances(Z)[k, np.arange(count)])
        variance = (self.freedom + distance) / rng.chisquare(self.freedom + p * ~fresh)
        noise = np.einsum("nij,nj->ni", self.roots[k], rng.standard_normal(Z.shape))
        kept = np.sqrt(1 - steps * steps)[:, None] * (Z - self.centres[k])
        return self.centres[k] + kept + (steps * np.sqrt(variance))[:, None] * noise


def _least_normal(white: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the direction in which whitened points are least normal, by their third and fourth moments.

    It runs along a ridge that bends, or from one mode to another.
    """
    p, weighted = white.shape[1], white.T * weights
    third = weighted @ (white[:, :, None] * white[:, None]).reshape(len(white), -1)
    fourth = weighted * np.vecdot(white, white) @ white - (p + 2) * np.eye(p)
    return np.linalg.eigh(third @ third.T + fourth @ fourth / (p + 2))[1][:, -1]


def _split(mixture: Mixture, Z: np.ndarray, weights: np.ndarray) -> Mixture:
    """Cut each component in two, across the direction in which its points are least normal."""
    shares, directions = mixture.normal_shares(Z) * weights, np.empty(mixture.centres.shape)
    for k, white in enumerate(mixture.whitened(Z)):
        own = shares[k] > 0.01 * shares[k].max()
        directions[k] = _least_normal(white.T[own], shares[k, own] / shares[k, own].sum())
    # Half a normal distribution has a mean of about 0.8, and a deviation of about 0.6.
    axes = np.einsum("kij,kj->ki", mixture.roots, directions)
    scales = mixture.roots @ mixture.roots.mT - 0.64 * axes[:, :, None] * axes[:, None]
    roots = np.linalg.cholesky(scales + JITTER * np.eye(Z.shape[1]))
    centres = np.vstack([mixture.centres - 0.8 * axes, mixture.centres + 0.8 * axes])
    return Mixture(np.tile(mixture.weights / 2, 2), centres, np.vstack([roots, roots]))


def _improved(mixture: Mixture, Z: np.ndarray, weights: np.ndarray) -> Mixture:
    """Take some steps of EM. A component that is left with too few points to span p directions is dropped."""
    p = Z.shape[1]
    squares = (Z[:, :, None] * Z[:, None]).reshape(len(Z), -1)
    for _ in range(EM_STEPS):
        shares = mixture.normal_shares(Z) * weights
        mass = shares.sum(axis=1)
        counts = mass**2 / np.vecdot(shares, shares) * (mass > 1e-9)
        kept = counts >= min(2 * p + 2, counts.max())
        shares = shares[kept] / mass[kept, None]
        centres = shares @ Z
        scales = (shares @ squares).reshape(-1, p, p) - centres[:, :, None] * centres[:, None]
        jitter = JITTER * (1 + np.vecdot(centres, centres))[:, None, None] * np.eye(p)
        mixture = Mixture(mass[kept] / mass[kept].sum(), centres, np.linalg.cholesky(scales + jitter))
    return mixture


class WeightedPoints(NamedTuple):
    """Distinct points, with weights that add up to 1."""

    Z: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, Z: np.ndarray, weights: np.ndarray) -> "WeightedPoints":
        """Merge the points that repeat, and keep at most MOST_FITTED.

        Copies count only by their square root, or a few walkers that are stuck would decide the fit.
        """
        used = weights > 1e-6 * weights.max()
        _, firsts, copies = np.unique(Z[used].sum(axis=1), return_index=True, return_inverse=True)
        stride = -(-len(firsts) // MOST_FITTED)
        merged = (np.bincount(copies, weights[used]) / np.sqrt(np.bincount(copies)))[::stride]
        return cls(Z[used][firsts[::stride]], merged / merged.sum())


def fitted(points: WeightedPoints, held_out: WeightedPoints) -> Mixture:
    """Fit a mixture, doubling its components for as long as the points held out gain by it.

    The prior is taken to be a standard normal.
    """
    (Z, weights), p = points, points.Z.shape[1]
    effective, centre = 1 / (weights @ weights), weights @ Z
    scale = (Z - centre).T * weights @ (Z - centre)
    # Too few points to span every direction borrow a little of the prior's width.
    floor = 1e-4 if effective < p + 2 else JITTER * np.trace(scale) + 1e-28
    root = np.linalg.cholesky(scale + floor * np.eye(p))
    Z, others = (np.linalg.solve(root, (own - centre).T).T for own in (Z, held_out.Z))

    best = mixture = Mixture(np.ones(1), np.zeros((1, p)), np.eye(p)[None])
    single = best.density(others)[0]
    highest, misses, count = held_out.weights @ single + BROAD[0], 0, 1
    # One doubling that fails is not final: two halves of a ring gain little, and four quarters much.
    while misses < 2 and (count := 2 * count) <= min(MOST_COMPONENTS, len(Z) / (2 * p + 2)):
        mixture = _improved(_split(mixture, Z, weights), Z, weights)
        merit = held_out.weights @ np.logaddexp(mixture.density(others)[0], single + np.log(BROAD[0]))
        best, highest, misses = (mixture, merit, 0) if merit > highest else (best, highest, misses + 1)
    return Mixture(
        np.append(best.weights * (1 - sum(BROAD)), BROAD),
        np.vstack([centre + best.centres @ root.T, centre, np.zeros(p)]),
        np.vstack([root @ best.roots, [1.5 * root, np.eye(p)]]),
    )
