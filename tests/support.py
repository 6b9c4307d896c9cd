"""Shared by the tests: data, a dense textbook GP that uses none of the package's numerics, and processes."""

import itertools
import subprocess
import sys
import textwrap
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
from scipy import special

import gpjax_fit as gf

UNIT = [[0.0, 1.0]] * 2


def smooth(X):
    return np.sin(5 * X[:, 0]) + np.cos(4 * X[:, 1]) * (1 + X[:, 0])


def runs(n=24, seed=0):
    """Most tests use 17 to 32 runs of two inputs, which all compile to one program."""
    X = gf.maximin_lhd(n, 2, seed)
    return X, smooth(X)


def waves(X, m, seed=0):
    frequency = np.random.default_rng(seed).uniform(1, 6, (X.shape[1], m))
    return np.sin(X @ frequency) + np.cos(X[:, :1] * frequency[-1])


def new_points(count=20, d=2):
    return np.random.default_rng(99).random((count, d))


def correlation(corr, beta, A, B):
    h, theta = np.abs(A[:, None] - B), 10.0 ** np.asarray(beta)
    if not isinstance(corr, gf.Matern):
        return np.exp(-(h**corr.power) @ theta)
    z = np.maximum(2 * np.sqrt(corr.nu) * theta * h, 1e-30)
    bessel = z**corr.nu * special.kv(corr.nu, z) / (special.gamma(corr.nu) * 2 ** (corr.nu - 1))
    return np.where(h == 0, 1.0, bessel).prod(axis=2)


def trend_terms(trend, X):
    columns = [np.ones(len(X))] + list(X.T) * (trend != "constant")
    if trend == "quadratic":
        columns += [a * b for a, b in itertools.combinations_with_replacement(X.T, 2)]
    return np.column_stack(columns)


def textbook(gp, Xnew, keep=slice(None)):
    """Universal kriging at the emulator's parameters, by the bordered system: mean, covariance, trend."""
    low, width = gp.bounds[:, 0], np.ptp(gp.bounds, axis=1)
    X, y = gp.X[keep], gp.y[keep]
    U, V = (X - low) / width, (Xnew - low) / width
    K = gp.sigma2 * (correlation(gp.corr, gp.beta, U, U) + gp.delta * np.eye(len(y)))
    K += np.diag(np.zeros(len(y)) if gp.noise is None else gp.noise[keep])
    F = trend_terms(gp.trend, X)
    system = np.block([[K, F], [F.T, np.zeros((F.shape[1],) * 2)]])
    right = np.vstack([gp.sigma2 * correlation(gp.corr, gp.beta, U, V), trend_terms(gp.trend, Xnew).T])
    weights = np.linalg.solve(system, right)
    covariance = gp.sigma2 * correlation(gp.corr, gp.beta, V, V) - right.T @ weights
    mu = np.linalg.solve(system, np.append(y, np.zeros(F.shape[1])))[len(y) :]
    return y @ weights[: len(y)], covariance, mu


_watchers = []


def _listener(event, duration, **_):
    for seen in _watchers if event.endswith(("backend_compile_duration", "program_load_duration")) else ():
        seen.append(duration)


jax.monitoring.register_event_duration_secs_listener(_listener)


@contextmanager
def compilations():
    """A list that gains an entry for each program compiled, or fetched from a cache on disk."""
    _watchers.append([])
    try:
        yield _watchers[-1]
    finally:
        _watchers.pop()


def script(code):
    here = str(Path(__file__).parent)
    return [
        sys.executable,
        "-W",
        "error",
        "-c",
        f"import sys; sys.path.insert(0, {here!r})\n{textwrap.dedent(code)}",
    ]


def in_child(code, timeout=200, **options):
    """Run code that could hang, or that needs a JAX of its own, and return what it prints."""
    done = subprocess.run(script(code), capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def assert_methods_agree(gp, points, folder):
    """Every way of asking for the predictive distribution gives the same one. `points` are numbers."""
    p, count = gp.predict(points), 20_000
    covariance, paths = gp.covariance(points), gp.sample(points, count)
    np.testing.assert_allclose(np.diag(covariance), p.mse, 1e-5)
    assert (np.abs(paths.mean(axis=0) - p.mean) < 5 * p.std / np.sqrt(count)).all()
    assert (np.abs(np.cov(paths.T) - covariance) < 0.12 * np.outer(p.std, p.std)).all()
    low, high = p.interval(0.8)
    np.testing.assert_allclose([(paths < low).mean(axis=0), (paths > high).mean(axis=0)], 0.1, 0, 0.012)
    np.testing.assert_allclose(gp.as_jax()(points), [p.mean, p.mse], 1e-5)

    gradient, step = gp.gradient(points), 1e-4 * np.ptp(gp.bounds[0]) * np.eye(points.shape[1])[0]
    above, below = gp.predict(points + step), gp.predict(points - step)
    for name in ("mean", "mse"):
        slope = (getattr(above, name) - getattr(below, name)) / (2 * step[0])
        np.testing.assert_allclose(getattr(gradient, name)[:, 0], slope, 1e-3, 1e-3 * np.abs(slope).max())

    gp.save(folder / "agree.npz")
    loaded = gf.load(folder / "agree.npz")
    assert str(loaded) == str(gp)
    np.testing.assert_array_equal(loaded.predict(points).interval(), p.interval())
    in_a_set = gf.Emulators.combine([gp, loaded]).predict(points)
    np.testing.assert_allclose(in_a_set.interval()[0][:, 1], p.interval()[0], 1e-6)
