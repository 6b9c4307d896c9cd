"""One calibration problem: an emulator, the observations and the unknowns, and how well a point fits."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import numpy as np

from gpjax_fit.batch.dispatch import PROGRESS_DELAY
from gpjax_fit.batch.emulators import Emulators
from gpjax_fit.calibration import smc
from gpjax_fit.calibration.discrepancy import LearntDiscrepancy, Sites
from gpjax_fit.calibration.emulated import Emulated, Selection
from gpjax_fit.calibration.field_outputs import FieldOutputs
from gpjax_fit.calibration.likelihood import AtPoint, Likelihood, Shared
from gpjax_fit.calibration.observations import Observations, read_observations
from gpjax_fit.calibration.separate_outputs import SeparateOutputs
from gpjax_fit.calibration.unknowns import Unknowns
from gpjax_fit.checking.progress import is_watched
from gpjax_fit.emulator import Emulator
from gpjax_fit.engine.predictor import Predictor
from gpjax_fit.execution.runtime import computing
from gpjax_fit.field.emulator import Field

HOST_NUMBERS = 2**21  # predictions that are held at a time
# The correlation between experiments is averaged over this many fits, and this many values of the unknowns.
SAMPLED_FITS, SAMPLED_POINTS = 4, 16
NEGLIGIBLE = 1e-8  # an eigenvalue of that correlation
WORST_SCORE = -1e60  # stands for a point whose prediction overflows


def emulated_by(emulator: Any) -> Emulated:
    """Return the emulator's outputs. They are kept with it, with the work that they have done."""
    if isinstance(emulator, Emulator):
        names = None if emulator.output_name is None else (emulator.output_name,)
        emulator._require_jax("calibration")
        found: Emulated = SeparateOutputs([emulator._fit], names, ())
    elif isinstance(emulator, Emulators):
        found = SeparateOutputs(emulator._fits, emulator.output_names, (len(emulator),))
    elif isinstance(emulator, Field):
        found = FieldOutputs(emulator)
    else:
        raise ValueError(
            f"emulator must be what fit, fit_auto, fit_many, fit_field or load returns, not {emulator!r:.60}."
        )
    return vars(emulator).setdefault("_emulated", found)


@contextmanager
def _progress_bar(purpose: str) -> Iterator[tuple[Callable[[int], Any], Callable[[str], Any]]]:
    """Yield a function that counts points and one that names the stage. Only a watching user sees them."""
    if not is_watched():
        yield (lambda _: None), (lambda _: None)
        return
    from tqdm import tqdm

    with tqdm(desc=purpose, unit=" points", unit_scale=True, delay=PROGRESS_DELAY, leave=False) as bar:
        yield bar.update, lambda stage: bar.set_postfix_str(stage, refresh=False)


class Problem:
    """`values` are rows of the unknowns, (N, p), and Z the sampler's points, which stand for them."""

    def __init__(
        self, emulator: Any, observations: Observations, prior: Any = None, learns: bool = False
    ) -> None:
        self.emulator, self.prior = emulator, dict(prior) if isinstance(prior, Mapping) else prior
        self.emulated, self.observations = emulated_by(emulator), observations
        self.inputs = self.emulated.designs[0].inputs
        places = [k for k in range(self.inputs.columns.d) if k not in observations.known]
        self.unknowns = Unknowns(self.emulated.explored, places, prior)
        self.outputs = observations.outputs[observations.column]  # of each observation
        self.tolerance, self.learnt = observations.tolerance, None
        if learns:
            sites = self.sites(observations.conditions[observations.experiment], self.outputs)
            self.learnt = LearntDiscrepancy(sites, len(self.emulated.blank) > 1)

    def label(self, i: int) -> str:
        return self.emulated.label(int(self.outputs[i]))

    def sites(self, conditions: np.ndarray, outputs: np.ndarray) -> Sites:
        """Place pairs of conditions and outputs for the discrepancy. Any two levels are 1 apart."""
        known, counts = self.observations.known, self.inputs.columns.counts
        U = self.inputs.to_unit(self.rows(self.unknowns.limits[:1], conditions))
        parts = [(U[:, [k]] == np.arange(counts[k])) / np.sqrt(2) if counts[k] else U[:, [k]] for k in known]
        return Sites(np.hstack([U[:, :0], *parts]), self.emulated.positions(outputs))

    def spread(self, outputs: np.ndarray) -> np.ndarray:
        """Return the unit of these outputs' discrepancy: their spread over the runs, or else their error."""
        errors = np.zeros(len(self.emulated.blank))
        np.maximum.at(errors, self.outputs, self.tolerance)
        return np.maximum(self.emulated.at_runs(outputs)[2], errors[outputs])

    def rows(self, values: np.ndarray, conditions: np.ndarray | None = None) -> np.ndarray:
        """Return the emulator's inputs for each row of values in each experiment: (N · k, d)."""
        conditions = self.observations.conditions if conditions is None else conditions
        X = np.empty((len(values), len(conditions), self.inputs.columns.d))
        X[:, :, self.unknowns.places], X[:, :, list(self.observations.known)] = values[:, None], conditions
        return X.reshape(-1, X.shape[2])

    @cached_property
    def selection(self) -> Selection:
        return self.emulated.select(self.observations.outputs, len(self.observations.conditions) > 1)

    @cached_property
    def inflation(self) -> float:
        return self.selection.inflation(len(self.unknowns.names))

    def _observed(self, predicted: np.ndarray) -> np.ndarray:
        """Pick the M observed entries of each point's predictions, (N · k, c)."""
        seen = self.observations
        return predicted.reshape(-1, len(seen.conditions), len(seen.outputs))[:, seen.experiment, seen.column]

    def _in_parts(self, function: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
        """Apply a function to so many rows at a time as the host should hold, and join the results."""
        step = max(1, HOST_NUMBERS // (len(self.observations.conditions) * len(self.observations.outputs)))
        step = min(step, smc.WALKERS)
        with computing():
            return np.concatenate([function(points[k : k + step]) for k in range(0, len(points), step)])

    def marginals(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the emulator's mean and standard deviation for each observation: each (N, M)."""

        def part(values: np.ndarray) -> np.ndarray:
            return np.stack([self._observed(one) for one in self.selection.marginals(self.rows(values))], 1)

        mean, std = self._in_parts(part, values).swapaxes(0, 1)
        return mean, std

    def misses(self, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
        """Return how many standard deviations each observation lies above these `marginals`."""
        return (self.observations.values - mean) / np.hypot(std, self.tolerance)

    def implausibility(self, values: np.ndarray, rank: int) -> np.ndarray:
        """Return the `rank`th largest miss at each row."""

        def part(values: np.ndarray) -> np.ndarray:
            sizes = np.fmin(np.abs(self.misses(*self.marginals(values))), -WORST_SCORE)
            return np.partition(sizes, -rank, axis=1)[:, -rank]

        return self._in_parts(part, values) if len(values) else np.empty(0)

    def _between_experiments(self) -> np.ndarray:
        """Return a root, (k, t), of the correlation of the emulator's errors between the experiments.

        It varies little with the unknowns, so it is averaged over them. A kind of emulator that has no joint
        covariance has errors that are taken to be independent.
        """
        k = len(self.observations.conditions)
        if k == 1:
            return np.ones((1, 1))
        values = self.unknowns.at(
            np.random.default_rng(0).standard_normal((SAMPLED_POINTS, len(self.unknowns.names)))
        )
        importance = np.bincount(
            self.observations.column, np.mean(self.marginals(values)[1], 0) / self.tolerance
        )
        total = NEGLIGIBLE * np.eye(k)
        for fit in self.selection.fits_behind(importance)[:SAMPLED_FITS]:
            predictor = Predictor(fit)
            with suppress(ValueError):
                for X in self.rows(values).reshape(SAMPLED_POINTS, k, -1):
                    covariance, std = predictor.covariance(X), predictor.observe(X, None).std
                    std = np.maximum(std, np.sqrt(np.diag(covariance)))
                    if std.all():
                        total += np.where(np.eye(k), 1.0, covariance / std / std[:, None])
        eigenvalues, vectors = np.linalg.eigh(total / total[0, 0])
        kept = eigenvalues > NEGLIGIBLE
        return vectors[:, kept] * np.sqrt(eigenvalues[kept])

    @cached_property
    def shared(self) -> Shared:
        seen, own = self.observations, np.ones(len(self.tolerance))
        if seen.correlation is not None:
            share = seen.sd / self.tolerance
            own = seen.correlation * np.outer(share, share) + np.diag(1 - share * share)
        loadings, between = self.selection.loadings.T[seen.column], self._between_experiments()
        shared = Shared(own, loadings, seen.experiment, between[seen.experiment])
        if self.learnt is None:
            return shared
        units = self.spread(self.outputs) / self.tolerance
        return shared._replace(forms=self.learnt.forms * units[:, None], rests=self.learnt.rests * units**2)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self.shared)

    def at_points(self, Z: np.ndarray) -> AtPoint:
        """Return the parts of the likelihood that depend on the point."""
        found = self.selection.moments(self.rows(self.unknowns.at(Z)))
        return AtPoint(
            (self.observations.values - self._observed(found.mean)) / self.tolerance,
            self._observed(found.gain) * (np.sqrt(self.inflation) / self.tolerance),
            found.weights.reshape(len(Z), len(self.observations.conditions), -1),
            self._observed(found.diagonal),
            *(() if self.learnt is None else self.learnt.at(Z)),
        )

    def misfits(self, Z: np.ndarray) -> np.ndarray:
        """Return χ² and the covariance's log determinant at each point: (N, 2)."""
        return self._in_parts(lambda part: self._likelihood.misfits(self.at_points(part)).T, Z)

    def log_likelihood(self, Z: np.ndarray) -> np.ndarray:
        """Return the sampler's score. The `inflation` divides the log determinant, as it does χ².

        Otherwise the determinant would outweigh the fit, and draw the posterior to where the error bars are
        narrowest. A learnt discrepancy needs all of it, since nothing else limits that discrepancy's size.
        """
        chi_square, log_det = self.misfits(Z).T
        return np.fmax(-0.5 * (chi_square + log_det / (1.0 if self.learnt else self.inflation)), WORST_SCORE)

    def sample(
        self, purpose: str, score: smc.Score, path: smc.Path, draws: int, efficiency: float, seed: int
    ) -> smc.Sample:
        """Run the sampler, and show its progress."""
        p = len(self.unknowns.names) + (self.learnt.count if self.learnt else 0)
        with computing(), _progress_bar(purpose) as (count, announce):

            def counted(Z: np.ndarray) -> np.ndarray:
                count(len(Z))
                return score(Z)

            return smc.sample(counted, p, path, draws, efficiency, np.random.default_rng(seed), announce)


def read_problem(
    emulator: Any, observed: Any, sd: Any, cov: Any, conditions: Any, discrepancy: Any, prior: Any = None
) -> Problem:
    """Check the user's arguments, and return the problem that they state."""
    if (learns := isinstance(discrepancy, str)) and discrepancy != "learn":
        raise ValueError(f'discrepancy must be a standard deviation or "learn", not {discrepancy!r}.')
    stated = None if learns else discrepancy
    observations = read_observations(emulated_by(emulator), observed, sd, cov, conditions, stated)
    return Problem(emulator, observations, prior, learns)
