"""`calibrate`, and the posterior that it returns."""

from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.calibration import best_fit, convergence, diagnosis, next_runs, reality, smc
from gpjax_fit.calibration.messages import observations_named
from gpjax_fit.calibration.observations import read_conditions
from gpjax_fit.calibration.problem import read_problem
from gpjax_fit.calibration.result import Result, read_only, read_sampling, restored
from gpjax_fit.engine.fits import Finding
from gpjax_fit.engine.results import Prediction
from gpjax_fit.verdict.content import Rows
from gpjax_fit.verdict.phrases import counted, percent, rounded
from gpjax_fit.wording import listed

EFFICIENCY = 0.5  # independent draws that each draw should be worth


class Posterior(Result):
    """What the observations say about the unknown inputs. `calibrate` makes one."""

    _title = "Calibration"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self._saved(),)

    @property
    def _chains(self) -> np.ndarray:
        return self._values[: self._count - self._count % smc.CHAINS].reshape(smc.CHAINS, -1, len(self.names))

    @cached_property
    def r_hat(self) -> np.ndarray:
        """How far the sampler's chains disagree about each unknown, (p,). It should be under 1.02."""
        return checks.frozen(convergence.r_hat(self._chains))

    @cached_property
    def ess(self) -> np.ndarray:
        """How many independent draws the draws are worth, for each unknown: (p,)."""
        return checks.frozen(convergence.ess(self._chains))

    @cached_property
    def _best(self) -> np.ndarray:
        problem, evidence, unknowns = self._problem, self._evidence, self._problem.unknowns
        start = evidence.Z[np.argmax(self._sample.scores.ravel() + unknowns.log_prior(evidence.values))]
        free = np.flatnonzero(unknowns.real)
        axes = np.eye(len(start))[free] * evidence.Z.std(axis=0)

        def cost(steps: np.ndarray) -> np.ndarray:
            Z = start + steps @ axes
            return -problem.log_likelihood(Z) - unknowns.log_prior(unknowns.at(Z))

        with np.errstate(invalid="ignore"):  # a prior's density may be 0 or infinite at a bound
            return unknowns.at(
                (start + best_fit.minimised(cost, len(free)) @ axes if len(free) else start)[None]
            )

    @property
    def best(self) -> np.ndarray:
        """The most probable values, (p,). The density is taken on each input's own scale, log or linear."""
        return read_only(self._problem.unknowns.columns.rows(self._best)[0])

    def _numbers(self, values: np.ndarray) -> np.ndarray:
        """Give levels that are numbers their values. Those that are text stay as their positions."""
        values = values.copy()
        for k, levels in enumerate(self._problem.unknowns.columns.levels):
            if levels and not any(isinstance(level, str) for level in levels):
                values[..., k] = np.array(levels, float)[values[..., k].astype(int)]
        return values

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The ends of each unknown's central interval, each (p,). They are NaN for levels that are text."""
        if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
        unknowns, values = self._problem.unknowns, self._numbers(self._values)
        shares = (1 - float(level)) / 2, (1 + float(level)) / 2
        between, among = (
            np.quantile(values, shares, axis=0, method=how) for how in ("linear", "inverted_cdf")
        )
        text = [any(isinstance(one, str) for one in levels or ()) for levels in unknowns.columns.levels]
        low, high = np.where(text, np.nan, np.where(unknowns.real, between, among))
        return low, high

    def predict(self, conditions: Any = None) -> Prediction:
        """Predict reality, at new `conditions` or else at the experiments'.

        The error includes the doubt about the unknowns, the emulator's error and any discrepancy, but not
        that of a new measurement. The arrays have the outputs' shape, after a row for each experiment if
        there are conditions.
        """
        problem, seen = self._problem, self._problem.observations
        settings, columns = seen.conditions, problem.inputs.columns
        if conditions is not None:
            known, settings = read_conditions(conditions, columns, problem.emulated.names)
            if known != seen.known:
                labels = checks.input_labels(columns.names, columns.d)
                wanted = listed(repr(labels[k]) for k in seen.known) or "none"
                raise ValueError(
                    f"conditions must give the inputs that calibrate was given as known: {wanted}."
                )
        found = reality.predicted(problem, self._evidence.Z, settings)
        shape = (len(settings), *problem.emulated.shape) if seen.known else problem.emulated.shape or (1,)
        return Prediction(
            found.mean.reshape(shape), found.mse.reshape(shape), found.std.reshape(shape), found.outside
        )

    def suggest(self, count: int = 1) -> np.ndarray:
        """The next simulator runs, (count, d): likely inputs at which the emulator is least sure."""
        return next_runs.most_informative(self._evidence, checks.whole("count", count, 1))

    def to_arviz(self) -> Any:
        """The draws as ArviZ's data, in four chains. A level that is text becomes its position.

        An unknown named chain or draw gets a trailing underscore, since ArviZ would drop it.
        """
        try:
            import arviz
        except ImportError as error:
            raise ImportError("to_arviz needs ArviZ. Install it with pip install arviz.") from error
        names = [name + "_" * (name.rstrip("_") in ("chain", "draw")) for name in self.names]
        draws = dict(zip(names, np.moveaxis(self._numbers(self._chains), 2, 0), strict=True))
        return (
            arviz.from_dict(posterior=draws)
            if arviz.__version__.startswith("0.")
            else arviz.from_dict({"posterior": draws})
        )

    @cached_property
    def _evidence(self) -> diagnosis.Evidence:
        return diagnosis.Evidence(self._problem, self._sample, self._problem.inflation)

    @cached_property
    def _findings(self) -> tuple[Finding, ...]:
        return diagnosis.of_posterior(self._evidence)

    def _headline(self) -> str:
        doubts = len(self._messages(serious=True))
        return f"Calibrated {counted(len(self.names), 'unknown')} to {self._observed()}." + (
            f" Read the {'warning' if doubts == 1 else f'{doubts} warnings'} before you use the result."
            if doubts
            else " No check found a reason to doubt the result."
        )

    def _table(self, digits: int) -> Rows:
        unknowns, (low, high), rows = self._problem.unknowns, self.interval(), []
        prior = unknowns.at(np.outer([-1.96, 1.96], np.ones(len(self.names))))
        widths = [
            np.ptp(unknowns.to_shares(ends), axis=0)
            for ends in (np.quantile(self._values, [0.025, 0.975], axis=0), prior)
        ]
        for k, (name, best) in enumerate(zip(self.names, self.best.tolist(), strict=True)):
            if unknowns.categorical[k]:
                cells = str(best), self._level_shares(k), ""
            else:
                width = f"{widths[0][k] / widths[1][k]:.0%}" if widths[1][k] else "fixed"
                width = "under 1%" if width == "0%" else width
                cells = f"{best:.{digits}g}", f"{low[k]:.{digits}g} to {high[k]:.{digits}g}", width
            rows.append((name, *cells, f"{self.r_hat[k]:.3f}", f"{self.ess[k]:,.0f}"))
        return Rows(
            ("unknown", "best", "95% interval", "of the prior's width", "R-hat", "effective draws"), rows
        )

    def _remarks(self) -> list[str]:
        problem, evidence = self._problem, self._evidence
        sizes, share = np.abs(evidence.misses), percent(evidence.emulator_shares.mean())
        remarks = [
            f"The best draw puts {np.sum(sizes <= 2):,} of {counted(len(sizes), 'observation')} within 2 "
            f"standard deviations. Its largest miss is {sizes.max():.1f}, for "
            f"{observations_named(problem, [int(sizes.argmax())])}.",
            f"The emulator's own error is allowed for. It is {share} of the observations' variance.",
        ]
        if problem.learnt:
            size = np.median(problem.learnt.at(evidence.Z)[0])
            remarks[1:1] = [
                f"Those misses are before the discrepancy, which was learnt: it is about {rounded(size)} "
                "times an output's spread over the runs, and predictions of reality include it."
            ]
        return remarks

    def __repr__(self) -> str:
        return f"<Posterior: {self._count:,} draws of {listed(self.names)}>"


def _unpickle(saved: dict[str, Any]) -> Posterior:
    """Rebuild a pickled posterior. Pickles name this function, so it must keep its name and module."""
    return Posterior(*restored(saved))


def calibrate(
    emulator: Any,
    observed: Any,
    sd: Any = None,
    *,
    cov: Any = None,
    conditions: Any = None,
    discrepancy: Any = None,
    prior: Any = None,
    draws: int = 4000,
    seed: int = 0,
) -> Posterior:
    """Find the posterior of the simulator's inputs, given measurements of its outputs.

    `observed` has a value for each output, by position or by name, and NaN where there is none. `sd` is their
    standard deviation, or `cov` their covariance. `conditions` gives the inputs that are known, with a row
    for each experiment. `discrepancy` is how far the simulator may be from reality, as a standard deviation,
    or "learn". `prior` maps unknowns to frozen `scipy.stats` distributions, and is uniform by default.
    """
    draws, seed = read_sampling(draws, seed)
    problem = read_problem(emulator, observed, sd, cov, conditions, discrepancy, prior)
    sample = problem.sample("Calibrating", problem.log_likelihood, smc.Tempering(), draws, EFFICIENCY, seed)
    posterior = Posterior(problem, sample, draws)
    posterior._warn()
    return posterior
