"""Small simulators for the tests of calibration, and brute force that uses only `predict`."""

import warnings
from functools import cache

import numpy as np
from support import UNIT

import gpjax_fit as gf

SLOPES = np.array([[1.0, 0.5, -0.3], [0.2, -1.0, 0.8]])


def quietly(function, *args, **options):
    with warnings.catch_warnings(action="ignore", category=gf.FitWarning):
        return function(*args, **options)


def emulate(simulator, n=30, **options):
    X = gf.maximin_lhd(n, 2)
    fit = gf.fit if np.ndim(Y := simulator(X)) == 1 else gf.fit_many
    return quietly(fit, X, Y, bounds=UNIT, search="fast", **options)


@cache
def linear():
    """Three outputs that are linear in two inputs, and that the emulators know exactly."""
    return emulate(lambda X: X @ SLOPES, trend="linear")


def curved(X):
    """The first output has the same value at two values of the first input, where its slopes differ."""
    return np.column_stack(
        [(X[:, 0] - 0.2) * (X[:, 0] - 0.8) * (1 + 2 * X[:, 0]), X[:, 1] + 0.1 * X[:, 1] ** 2]
    )


@cache
def two_modes():
    return emulate(curved)


def grid(count=300):
    centres = (np.arange(count) + 0.5) / count
    return np.column_stack([centres.repeat(count), np.tile(centres, count)])


def assert_normal(posterior, mean, covariance):
    """The tolerances are about four Monte Carlo errors at 2,000 effective draws."""
    white = np.linalg.solve(np.linalg.cholesky(covariance), (posterior.draws - mean).T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.09)
    np.testing.assert_allclose(np.atleast_2d(np.cov(white)), np.eye(len(white)), atol=0.13)
