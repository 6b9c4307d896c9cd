"""Calibration by surmise, and by emcee on scikit-learn emulators. Both work on the unit cube.

Each is made from runs (U, Y). `sample` takes the observed values and their standard deviations,
and returns draws as (chains, length, d).
"""

import contextlib
import io
import warnings
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

COMPONENTS = 10


def few_walkers() -> Any:
    """In this context our sampler has a quarter of its walkers, and takes about that share of the time."""
    from gpjax_fit.calibration import smc

    return patch.multiple(smc, WALKERS=smc.WALKERS // 4, FIRST_POINTS=smc.FIRST_POINTS // 4)


class ScikitLearn:
    """A Matérn process with white noise for each principal component, and the full covariance of the rest.

    All the walkers of a half-step are predicted in one call, and the likelihood works in the components'
    space, so that its cost does not grow with the number of outputs.
    """

    name = "emcee on scikit-learn"

    def __init__(self, U: np.ndarray, Y: np.ndarray) -> None:
        from sklearn.decomposition import PCA
        from sklearn.gaussian_process import GaussianProcessRegressor
        from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

        self.d, self.centre, scale = U.shape[1], Y.mean(axis=0), Y.std(axis=0)
        pca = PCA(min(COMPONENTS, Y.shape[1]), whiten=True)
        scores = pca.fit_transform((Y - self.centre) / scale)
        self.basis = np.sqrt(pca.explained_variance_)[:, None] * pca.components_ * scale
        self.rest = np.cov((Y - self.centre - scores @ self.basis).T)
        kernel = ConstantKernel() * Matern(np.ones(self.d), (0.01, 100), 2.5) + WhiteKernel(0.01, (1e-8, 10))
        with warnings.catch_warnings(action="ignore"):
            self.processes = [GaussianProcessRegressor(kernel).fit(U, y) for y in scores.T]

    def sample(self, y: np.ndarray, sd: np.ndarray, seed: int, steps: int) -> np.ndarray:
        """Run 128 walkers with differential-evolution moves, and drop the first quarter of the steps."""
        import emcee

        root = np.linalg.cholesky(self.rest + np.diag(sd**2))
        basis = np.linalg.solve(root, self.basis.T)
        own = np.linalg.inv(basis.T @ basis)
        scores = own @ basis.T @ np.linalg.solve(root, y - self.centre)

        def log_posterior(U: np.ndarray) -> np.ndarray:
            found, inside = np.full(len(U), -np.inf), ((U > 0) & (U < 1)).all(axis=1)
            if inside.any():
                mean, std = np.stack([gp.predict(U[inside], return_std=True) for gp in self.processes], 2)
                L = np.linalg.cholesky(own + std[:, None] ** 2 * np.eye(len(own)))
                white = np.linalg.solve(L, (scores - mean)[..., None])
                found[inside] = -0.5 * (white**2).sum(axis=(1, 2)) - np.log(L.diagonal(0, 1, 2)).sum(axis=1)
            return found

        starts = np.random.default_rng(seed).random((2048, self.d))
        starts = starts[np.argsort(-log_posterior(starts))[:128]]
        moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)]
        sampler = emcee.EnsembleSampler(len(starts), self.d, log_posterior, moves=moves, vectorize=True)
        sampler.random_state = np.random.RandomState(seed).get_state()
        sampler.run_mcmc(starts, steps)
        return sampler.get_chain(discard=steps // 4).swapaxes(0, 1)


class Surmise:
    """Its PCGP emulator, its calibrator that allows for the emulator's covariance, and its PTLMC sampler."""

    name = "surmise"

    def __init__(self, U: np.ndarray, Y: np.ndarray) -> None:
        import surmise

        surmise.set_RNG(np.random.default_rng(0))
        self.d, self.x = U.shape[1], np.arange(Y.shape[1], dtype=float)[:, None]
        self.scale = Y.std(axis=0)  # it refuses variances that are far from 1
        with warnings.catch_warnings(action="ignore"):
            self.emulator = surmise.emulator(x=self.x, theta=U, f=(Y / self.scale).T, method="PCGP")

    def by_our_sampler(self, y: np.ndarray, sd: np.ndarray, seed: int) -> np.ndarray:
        """Draw from its posterior with our sampler. Its own sampler takes minutes for each."""
        from scipy.special import ndtr
        from surmise.calibrationmethods._cov_diagnosis import new_cov_diagnosis
        from surmise.calibrationmethods.directbayeswoodbury import loglik

        from gpjax_fit.calibration import smc

        def score(Z: np.ndarray) -> np.ndarray:
            facts = {"yvar": (sd / self.scale) ** 2, "cov_diagnosis": new_cov_diagnosis()}
            return np.fmax(loglik(facts, self.emulator, ndtr(Z), y / self.scale, self.x)[:, 0], -1e60)

        with few_walkers(), threadpool_limits(1):
            return ndtr(
                smc.sample(score, self.d, smc.Tempering(), 512, 0.4, np.random.default_rng(seed)).points
            )

    def sample(self, y: np.ndarray, sd: np.ndarray, seed: int, steps: int) -> np.ndarray:
        """Run 4 chains at the posterior's temperature, and 2 above it."""
        import surmise

        surmise.set_RNG(rng := np.random.default_rng(seed))
        d, chains, y, sd = self.d, 4, y / self.scale, sd / self.scale

        class Prior:
            @staticmethod
            def lpdf(U: np.ndarray) -> np.ndarray:
                return np.where(((U > 0) & (U < 1)).all(axis=1), 0.0, -np.inf)[:, None]

            @staticmethod
            def rnd(count: int) -> np.ndarray:
                return rng.random((count, d))

        settings: dict[str, Any] = {
            "sampler": "PTLMC",
            "theta0": None,
            "nSamples": chains * steps,
            "nChains": chains,
            "samplesPerChain": steps,
            "nTemperatures": 2,
            "maxTemperature": 30,
            "verbose": False,
        }
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            found = surmise.calibrator(
                self.x, y, sd**2, Prior, settings, self.emulator, method="directbayeswoodbury"
            )
        return found.info["thetarnd"].reshape(chains, steps, d)
