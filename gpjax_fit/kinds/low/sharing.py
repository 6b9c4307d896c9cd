"""What the outputs of a set learn from one another about their discrepancies.

Three costly runs say little about one output's discrepancy. But the outputs of one simulator tend to be off
in like ways, so each one's prior is moved toward the mean of all their posteriors (empirical Bayes).

It moves by k / (k + 2) of the way, where k + 1 counts the outputs as far as their cheap emulators are
uncorrelated, since outputs that move as one give the evidence of only one. Cross-validation keeps those
priors.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import logsumexp

from gpjax_fit.engine.fits import FitRequest
from gpjax_fit.engine.groups import grouped
from gpjax_fit.engine.predictor import Predictor
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.execution.blas import one_blas_thread
from gpjax_fit.kinds.low.choosing import Evidence
from gpjax_fit.kinds.low.corrected import can_be_corrected
from gpjax_fit.kinds.low.hypotheses import Prior, Weighed

MOST_OUTPUTS = 24  # that are consulted, evenly spaced among all
PRIOR_OUTPUTS = 2.0  # the usual prior counts as this many independent outputs
PROBES = 64  # points at which the cheap emulators are compared
ROUNDS = 3  # of expectation and maximisation


def _independent_outputs(requests: Sequence[FitRequest]) -> float:
    """Count the outputs as far as their cheap emulators differ. Outputs that move as one are one witness."""
    X = requests[0].runs.cheap.runs.X
    X = X[:: -(-len(X) // PROBES)]
    means = np.array([Predictor(one.runs.cheap).standardised_mean(X) for one in requests])
    means = means - means.mean(axis=1, keepdims=True)
    means /= np.linalg.norm(means, axis=1, keepdims=True) + 1e-300
    return len(means) ** 2 / max(float(np.sum((means @ means.T) ** 2)), len(means))


def _marginals(tables: Sequence[Weighed]) -> list[np.ndarray]:
    """Return one output's posterior chances, laid out as the fields of `Prior` after the first."""
    logs = np.full((2, *tables[0].log_weights.shape), -np.inf)
    for table in tables:
        logs[int(table.seen.scale.logarithmic)] = table.log_weights
    weights = np.exp(logs - logsumexp(logs))
    return [np.einsum(weights, range(4), kept).ravel() for kept in ([0], [1], [2, 3])]


def _learnt(requests: Sequence[FitRequest]) -> Prior | None:
    """Return the prior that these outputs suggest, or None if they amount to one."""
    if (others := _independent_outputs(requests) - 1) < 1e-6:
        return None
    trust, usual = others / (others + PRIOR_OUTPUTS), Prior.of(())
    outputs, prior = [Evidence(*one[:2], usual) for one in requests], usual
    for _ in range(ROUNDS):
        tables = [
            [evidence.with_prior(prior).weighed(scale) for scale in evidence.seen] for evidence in outputs
        ]
        linear = [one for own in tables for one in own if not one.seen.scale.logarithmic]
        ratios = [one.expected(one.rho) * np.divide(*one.seen.scale.units) for one in linear]
        chances = [np.mean(own, axis=0) for own in zip(*map(_marginals, tables), strict=True)]
        blended = (
            trust * new + (1 - trust) * np.array(old) for new, old in zip(chances, usual[1:], strict=True)
        )
        ratio = 1 + trust * (float(np.median(ratios or [1.0])) - 1)
        prior = Prior((ratio,), *(tuple(one.tolist()) for one in blended))
    return prior


def with_shared_priors(requests: Sequence[FitRequest]) -> list[FitRequest]:
    """Return the requests, with a common prior in the recipes of those that have the same inputs."""
    result = list(requests)
    usable = [j for j, one in enumerate(requests) if one.refit != "none" and can_be_corrected(one)]
    for places in grouped(requests[j].runs.design.inputs.columns for j in usable).values():
        own = [usable[k] for k in places]
        with one_blas_thread():
            prior = _learnt([requests[j] for j in own[:: -(-len(own) // MOST_OUTPUTS)]])
        if prior is None:
            continue

        @cache  # equal recipes stay one object
        def with_prior(recipe: Recipe, prior: Prior) -> Recipe:
            return replace(recipe, sizes=tuple(prior._asdict().items()))

        for j in own:
            result[j] = requests[j]._replace(recipe=with_prior(requests[j].recipe, prior))
    return result
