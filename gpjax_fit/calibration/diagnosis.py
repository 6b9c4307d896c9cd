"""The reasons not to believe a result, as findings. `calibration.messages` puts them into words.

A finding's `rows` are observations, and its `columns` are unknowns.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, ndtr

from gpjax_fit.calibration import convergence
from gpjax_fit.calibration.problem import Problem
from gpjax_fit.calibration.smc import WALKERS, Sample
from gpjax_fit.engine.fits import Finding

HIGHEST_R_HAT, LEAST_ESS = 1.02, 200
SIGNIFICANCE = 1e-3  # the chance of a false alarm about a conflict, if all the errors are as stated
FAR = 3.0  # standard deviations
OPPOSING = 0.2  # an observation opposes those that miss if it pulls back with this share of their force
# Distances from a bound, in standard deviations, of the 10% and 50% quantiles. A normal distribution that is
# cut at its centre has 0.21 and 1.12, a uniform one 0.35 and 1.73.
PRESSED = (0.25, 1.2)
MATTERS = 0.1  # of the variance: from here, error bars that are too narrow can mislead
LIKE_PRIOR = 0.06  # the largest gap between the two cumulative distributions
EXPLAINED = 0.1  # of an unknown's variance by the others: below this, it is independent of them


@dataclass(frozen=True, eq=False)
class Evidence:
    """A sample of a problem, and what the checks, the summary and the pictures work out from it."""

    problem: Problem
    sample: Sample
    inflation: float  # the factor that the sampler's score put on the emulator's variance

    @cached_property
    def Z(self) -> np.ndarray:
        return self.sample.points.reshape(-1, self.sample.points.shape[-1])

    @cached_property
    def values(self) -> np.ndarray:
        return self.problem.unknowns.at(self.Z)

    @cached_property
    def few(self) -> np.ndarray:
        """The rows of one batch of points, spread through the sample. The first has the best score."""
        return np.append(
            self.sample.scores.argmax(), np.linspace(0, len(self.Z) - 1, WALKERS - 1).astype(int)
        )

    @cached_property
    def after(self) -> tuple[np.ndarray, np.ndarray]:
        """The emulator's mean and standard deviation for each observation, at the `few` points."""
        return self.problem.marginals(self.values[self.few])

    @cached_property
    def before(self) -> tuple[np.ndarray, np.ndarray]:
        """The same, at points from the prior."""
        Z = np.random.default_rng(0).standard_normal((WALKERS, self.Z.shape[1]))
        return self.problem.marginals(self.problem.unknowns.at(Z))

    @cached_property
    def misses(self) -> np.ndarray:
        """How many standard deviations each observation lies above the emulator, at the best point."""
        return self.problem.misses(*(part[0] for part in self.after))

    @cached_property
    def emulator_shares(self) -> np.ndarray:
        """The share of each observation's variance that is the emulator's error."""
        variance = self.inflation * (self.after[1] / self.problem.tolerance) ** 2
        return np.mean(variance / (1 + variance), axis=0)

    @property
    def importance(self) -> np.ndarray:
        """For each output, the sum of its observations' `emulator_shares`."""
        return np.bincount(self.problem.observations.column, self.emulator_shares)

    @cached_property
    def departures(self) -> np.ndarray:
        """For each unknown, the largest gap between its cumulative distribution and its prior's."""
        shares = np.sort(ndtr(self.Z[:, : self.values.shape[1]]), axis=0)
        return np.abs(shares - np.linspace(0, 1, len(shares))[:, None]).max(axis=0)


def _listed(flags: np.ndarray, sizes: np.ndarray | None = None) -> tuple[int, ...]:
    """Return the positions that are flagged, those of the largest sizes first."""
    order = np.arange(len(flags)) if sizes is None else np.argsort(-np.abs(sizes), kind="stable")
    return tuple(order[flags[order]].tolist())


def disagreement(evidence: Evidence) -> Iterator[Finding]:
    """The chains differ from one another, or the walkers' early steps from their late ones."""
    points = evidence.sample.points[..., : evidence.values.shape[1]]
    by_walker, by_step = (
        one.reshape(len(points), -1, points.shape[3]) for one in (points, points.swapaxes(1, 2))
    )
    r_hat, ess = (
        np.maximum(convergence.r_hat(by_walker), convergence.r_hat(by_step)),
        convergence.ess(by_walker),
    )
    if (bad := (r_hat > HIGHEST_R_HAT) | (ess < LEAST_ESS)).any() or not evidence.sample.reached:
        facts = {"r_hat": r_hat.max(), "ess": ess.min()}
        yield Finding("disagreement", "simplify", columns=_listed(bad if bad.any() else ~bad), facts=facts)


def out_of_reach(evidence: Evidence) -> Iterator[Finding]:
    """An observation lies well beyond every run. That is serious if the emulator cannot reach it either."""
    problem, seen = evidence.problem, evidence.problem.observations
    low, high, _ = problem.emulated.at_runs(seen.outputs)[:, seen.column]
    beyond = np.maximum(seen.values - high, low - seen.values) / problem.tolerance
    if not (beyond > FAR).any():
        return
    nearest = np.min(
        [np.abs(problem.misses(*one)).min(axis=0) for one in (evidence.before, evidence.after)], 0
    )
    serious = (beyond > FAR) & (nearest > FAR) & (problem.learnt is None)
    rows = _listed(serious if serious.any() else beyond > FAR, beyond)
    facts = {"low": low[rows[0]], "high": high[rows[0]]}
    yield Finding("out_of_reach", "check_units", bool(serious.any()), rows, facts=facts)


def extrapolated(evidence: Evidence) -> Iterator[Finding]:
    """Some experiment's conditions lie plainly outside the emulator's region. The unknowns never do."""
    problem = evidence.problem
    X = problem.rows(evidence.values[:1])
    outside = np.all([design.outside(X) for design in problem.emulated.explored], axis=0)
    if rows := _listed(outside[problem.observations.experiment]):
        yield Finding("extrapolated", "check_units", rows=rows)


def _beyond_basis(evidence: Evidence) -> bool:
    """Whether no mix at all of the patterns in a field's predictions comes near the observations."""
    problem, (mean, std) = evidence.problem, evidence.after
    if not problem.selection.is_basis or problem.observations.correlation is not None:
        return False
    moves = (np.vstack([evidence.before[0], mean]) - mean[0]) / np.hypot(std[0], problem.tolerance)
    _, sizes, patterns = np.linalg.svd(moves, full_matrices=False)
    patterns = patterns[
        sizes**2 > len(moves)
    ]  # those along which the predictions move by more than the errors
    left, freedom = evidence.misses - patterns @ evidence.misses @ patterns, moves.shape[1] - len(patterns)
    return bool(freedom and chdtrc(freedom, left @ left) < SIGNIFICANCE)


def _opposing(evidence: Evidence, missing: np.ndarray) -> tuple[int, ...]:
    """Return the observations that fit, but would not if the unknowns moved to suit those that miss."""
    problem, best = evidence.problem, evidence.Z[evidence.few[0]]
    steps = np.diag(0.1 * evidence.Z.std(axis=0))
    above, below = (
        problem.misses(*problem.marginals(problem.unknowns.at(best + s))) for s in (steps, -steps)
    )
    slopes = above - below
    # Where the sum of squares is least, the pulls on the unknowns cancel. Those that fit pull the other way.
    toward = slopes[:, missing] @ evidence.misses[missing]
    moved = np.abs(toward @ slopes)
    return _listed(
        ~missing & (moved**2 > OPPOSING * max(moved.max() ** 2, np.sum(moved[missing] ** 2))), moved
    )


def conflict(evidence: Evidence, cutoff: float | None = None) -> Iterator[Finding]:
    """No inputs match: a history match has ruled all out at its `cutoff`, or the best fit is too poor."""
    problem, sizes = evidence.problem, np.abs(evidence.misses)
    if cutoff is None:
        chance = chdtrc(len(sizes), problem.misfits(evidence.Z[evidence.few[:1]])[0, 0])
        if problem.learnt is None:
            chance = min(chance, 2 * len(sizes) * ndtr(-sizes.max()))
        if chance >= SIGNIFICANCE:
            return
    missing = sizes >= min(cutoff or FAR, 0.7 * sizes.max())
    facts = {"miss": sizes.max(), "opposing": _opposing(evidence, missing), "ruled_out": cutoff is not None}
    yield Finding("conflict", "add_discrepancy", rows=_listed(missing, sizes), facts=facts)
    if _beyond_basis(evidence):
        yield Finding("beyond_basis", "other_patterns")


def pressed(evidence: Evidence, serious: bool) -> Iterator[Finding]:
    """The density is highest at a bound, and the observations put it there rather than the prior."""
    unknowns = evidence.problem.unknowns

    def against(shares: np.ndarray) -> np.ndarray:
        gaps = np.quantile([shares, 1 - shares], [0.1, 0.5], axis=1)
        return (gaps <= np.array(PRESSED)[:, None, None] * shares.std(axis=0)).all(axis=0)

    ends = against(unknowns.to_shares(evidence.values)) & against(ndtr(evidence.Z[:, : len(unknowns.names)]))
    ends &= ~(unknowns.fixed | unknowns.categorical)
    if columns := _listed(ends.any(axis=0)):
        yield Finding("pressed", "widen", serious, columns=columns, facts={"ends": ends.argmax(axis=0)})


def _explained(Z: np.ndarray, k: int) -> float:
    """Return the share of column k's variance, or of its square's, that the other columns explain."""
    others = np.delete(Z, k, axis=1)
    terms = np.column_stack([np.ones(len(Z)), others, others * others])
    targets = np.column_stack([Z[:, k], Z[:, k] ** 2])
    left = targets - terms @ np.linalg.lstsq(terms, targets)[0]
    return float(np.max(1 - left.var(axis=0) / targets.var(axis=0)))


def uninformed(evidence: Evidence, serious: bool) -> Iterator[Finding]:
    """An unknown keeps its prior. If it depends on the others, the data do fix a combination of them."""
    unknowns = evidence.problem.unknowns
    like_prior, Z = (evidence.departures < LIKE_PRIOR) & ~unknowns.fixed, evidence.Z[:, : len(unknowns.names)]
    tied = np.array([flag and _explained(Z, k) > EXPLAINED for k, flag in enumerate(like_prior)])
    if columns := _listed(like_prior & ~tied):
        yield Finding("uninformed", "observe_more", serious, columns=columns)
    if columns := _listed(tied):
        yield Finding("only_jointly", "use_whole_draws", False, columns=columns)


def emulator_error(evidence: Evidence, serious: bool) -> Iterator[Finding]:
    """The emulator's error is most of the variance, so more runs would narrow the result."""
    shares = evidence.emulator_shares
    if shares.mean() > 0.5:
        rows = _listed(shares > 0.5, shares)
        yield Finding("emulator_error", "add_runs", serious, rows, facts={"share": shares.mean()})


def plain_error_bars(evidence: Evidence) -> Iterator[Finding]:
    """The emulator's error matters, and its error bars come from a plain fit, which takes β as known."""
    fits = evidence.problem.selection.fits_behind(evidence.importance)
    if evidence.emulator_shares.mean() > MATTERS and not fits[0].options.auto:
        yield Finding("plain_error_bars", "fit_auto", False)


def of_posterior(evidence: Evidence) -> tuple[Finding, ...]:
    return (
        *disagreement(evidence),
        *extrapolated(evidence),
        *out_of_reach(evidence),
        *conflict(evidence),
        *pressed(evidence, True),
        *emulator_error(evidence, True),
        *uninformed(evidence, True),
        *plain_error_bars(evidence),
    )


def of_match(evidence: Evidence, cutoff: float) -> tuple[Finding, ...]:
    """A match claims only what is ruled out, so a region that is still wide earns notes and no warning."""
    if not evidence.sample.reached:
        return (*extrapolated(evidence), *out_of_reach(evidence), *conflict(evidence, cutoff))
    return (
        *disagreement(evidence),
        *extrapolated(evidence),
        *out_of_reach(evidence),
        *pressed(evidence, False),
        *emulator_error(evidence, False),
        *uninformed(evidence, False),
        *plain_error_bars(evidence),
    )
