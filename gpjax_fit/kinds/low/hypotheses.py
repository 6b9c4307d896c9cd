"""Weighing hypotheses about the discrepancy by their marginal likelihood.

A few runs cannot support a search, whose optimum would be chance. So δ's correlation is one of a fixed list
of shapes, and its size σ and the spread of ρ's prior each take a grid of values. Every combination is
weighed by its prior and its likelihood.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from gpjax_fit import checks
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.engine.estimates import OK, Estimate, model_spec
from gpjax_fit.engine.recipe import Pairs
from gpjax_fit.kinds.auto.comparing import THRESHOLD
from gpjax_fit.kinds.low.correction import Correction, Observations
from gpjax_fit.kinds.process import kernel_with
from gpjax_fit.model.families import Correlation, Gaussian, Matern
from gpjax_fit.model.linalg import cholesky, whiten
from gpjax_fit.model.parameters import BETA_LIMIT, each, layout
from gpjax_fit.search.requests import Stop

# Each shape is a family, the number of correlation lengths along the cube's diagonal, a nugget, and a prior
# weight. A Gaussian of great length is all but a linear function.
SHAPES: tuple[tuple[Correlation, float, float, float], ...] = (
    (Gaussian(), 0.02, 0.0, 0.15),
    (Gaussian(), 0.3, 0.0, 0.15),
    (Gaussian(), 1.0, 0.0, 0.2),
    (Gaussian(), 2.5, 0.0, 0.1),
    (Matern(2.5), 1.0, 0.0, 0.15),
    (Matern(2.5), 2.5, 0.0, 0.15),
    (Matern(2.5), 6.0, 0.0, 0.05),
    (Matern(2.5), 1.0, 0.05, 0.05),
)
SHORTER = 1.5  # the second list of shapes has lengths between those of the first
# The standard deviation of ρ's prior, as a share of the ρ at which the cheap output would explain all of
# the costly one's spread. The last is centred on 0, for simulators that differ in their units or signs.
SPREADS = np.array([0.01, 0.04, 0.15, 0.5, 1.5])
# δ's standard deviation over the box, as a share of the costly output's.
SIZES = np.logspace(-7, 1, 57)
# The prior on its logarithm is Student's t with three degrees of freedom. It has a centre and a width, in
# decades, for each of SPREADS and then for no help: simulators that differ more in ρ differ more in δ too.
SIZE_CENTRES, SIZE_WIDTHS = np.array([-1.5, -1.2, -0.9, -0.6, -0.3, 0.2]), np.array([*[0.8] * 4, 0.6, 0.5])
CHANCES = np.array([0.18, 0.2, 0.2, 0.12, 0.05, 0.25])  # the prior chance of each of those columns
GROUPS = slice(-2), slice(-2, -1), slice(-1, None)  # of those columns: they differ in the centre of ρ's prior
LOGARITHM = 0.3  # the prior chance that they are related through their logarithms
# A component takes σ and the spread at this quantile of their posteriors. A normal distribution with that σ
# covers 92 to 97% of Student's t within ±2s, whatever the degrees of freedom.
QUANTILE = 0.8
LEAST_SPREAD = 0.05  # of the cheap output at the costly runs, over its spread at its own
PROBES = 24  # random points on which a shape's variance over the box is measured


class Prior(NamedTuple):
    """What is believed of one output beforehand. The outputs of a set learn it from one another."""

    ratio: tuple[float]  # the centre of ρ's prior, in the simulators' own units
    scales: tuple[float, ...]  # the chances of the linear scale and of the logarithmic
    shapes: tuple[float, ...]  # of each of `standard_shapes`
    sizes: tuple[float, ...]  # of each of SIZES with each of SPREADS or no help, row by row

    @classmethod
    def of(cls, saved: Pairs) -> "Prior":
        """Return the prior in a recipe's `sizes`, or else the usual one."""
        sizes = (1 + ((np.log10(SIZES)[:, None] - SIZE_CENTRES) / SIZE_WIDTHS) ** 2 / 3) ** -2
        sizes *= CHANCES / sizes.sum(axis=0)
        usual = cls(
            (1.0,),
            (1 - LOGARITHM, LOGARITHM),
            tuple(shape[-1] / 2 for shape in SHAPES) * 2,
            tuple(sizes.ravel().tolist()),
        )
        learnt = [dict(saved).get(name, ()) for name in cls._fields]
        return cls(*learnt) if list(map(len, learnt)) == list(map(len, usual)) else usual


class Shape(NamedTuple):
    """A correlation for δ, with what is needed to weigh it at some runs."""

    estimate: Estimate
    log_prior: float
    root: np.ndarray  # the Cholesky factor of R + δI
    variation: float  # the process's standard deviation about its own mean over the box, over σ


def as_shape(runs: Runs, estimate: Estimate, log_prior: float, U: np.ndarray) -> Shape:
    counts, n = np.array(runs.design.inputs.columns.counts), len(U)
    probes = np.random.default_rng(0).random((PROBES, len(counts)))
    points = np.vstack([U, np.where(counts, np.floor(probes * counts), probes)])
    R = kernel_with(runs, estimate, points)(points, False, np)[0]
    estimate = replace(estimate, delta=max(estimate.delta, len(runs.y) * math.exp(-THRESHOLD)))
    variation = math.sqrt(max(1 - R[n:, n:].mean(), 0.0) + estimate.delta)
    return Shape(estimate, log_prior, cholesky(R[:n, :n], estimate.delta, np), variation)


def _given(runs: Runs, corr: Correlation, inverse_lengths: np.ndarray, nugget: float) -> Estimate:
    beta = (getattr(corr, "power", 1) * np.log10(inverse_lengths)).clip(-BETA_LIMIT, BETA_LIMIT)
    settings = Settings(
        corr,
        THRESHOLD,
        beta=tuple(beta.tolist()),
        nugget="mle" if nugget else "lower_bound",
        structured=False,
    )
    return with_parameters(runs, settings, {"beta": beta}, nugget)


def with_parameters(runs: Runs, settings: Settings, named: dict[str, Any], nugget: float) -> Estimate:
    """Return an estimate with these parameters. Its σ, μ and deviance are filled in once it is weighed."""
    packing = layout(spec := model_spec(settings, runs))
    own = {name: value for name, value in named.items() if name in packing}
    parameters, beta = checks.frozen(packing.changed(each(spec, "neutral"), **own)), named["beta"]
    starts = checks.frozen([[*parameters, *parameters, 0.0, 1.0, Stop.GIVEN]])
    return Estimate(settings, OK, parameters, checks.frozen(beta), np.zeros(1), 1.0, nugget, 0.0, starts)


def standard_shapes(runs: Runs, stretch: np.ndarray, prior: Prior, U: np.ndarray) -> list[Shape]:
    """Return SHAPES twice: with all inputs alike, and with each as important as to the cheap emulator.

    `stretch` is the costly runs' unit cube in units of the cheap one's.
    """
    cheap, alike = runs.cheap, np.ones(len(stretch))
    lengths = [weight * one.inverse_lengths(cheap.runs) for weight, one in cheap.model.estimates]
    estimates = [
        _given(runs, corr, factor * count * importance / np.linalg.norm(importance), nugget)
        for factor, importance in ((1.0, alike), (SHORTER, np.sum(lengths or [alike], axis=0) * stretch))
        for corr, count, nugget, _ in SHAPES
    ]
    return [as_shape(runs, *pair, U) for pair in zip(estimates, np.log(prior.shapes).tolist(), strict=True)]


class Weighed(NamedTuple):
    """The hypotheses on one scale. The arrays are (shapes, SIZES, SPREADS and then no help)."""

    seen: Observations
    shapes: Sequence[Shape]
    log_weights: np.ndarray  # prior times likelihood
    rho: np.ndarray  # its posterior mean
    rho_variance: np.ndarray
    centres: np.ndarray  # of ρ's prior
    spreads: np.ndarray
    output_size: float  # the costly output's standard deviation over the box, as far as the runs show it

    def expected(self, values: np.ndarray) -> float:
        """Return the posterior mean of some values, given that the cheap simulator helps."""
        logs = self.log_weights[..., :-1]
        return float(np.sum(np.exp(logs - logsumexp(logs)) * values[..., :-1]))


def _least_squares(seen: Observations, shape: Shape, errors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Whiten (1, m, t) by K = σ² (R + δI) + errors, for each σ. Return four rows, with a column for each.

    They are log |K| + log 1'K⁻¹1, and three lengths from Gram-Schmidt: of what 1 leaves of m, of the part
    of t along that, and of the rest of t. One eigendecomposition serves every σ.
    """
    root, columns = shape.root, np.array([np.ones(len(seen.t)), seen.cheap_mean, seen.t])
    values, vectors = np.linalg.eigh(whiten(root, whiten(root, errors, np).T, np))
    variances = (sizes[:, None] / shape.variation) ** 2 + np.abs(values)
    ones, *others = (whiten(root, columns, np) @ vectors)[:, None] / np.sqrt(variances)
    total = np.vecdot(ones, ones)
    m, t = (row - (np.vecdot(row, ones) / total)[:, None] * ones for row in others)
    length = np.sqrt(np.vecdot(m, m)) + 1e-150
    along = np.vecdot(t, m) / length
    rest = t - (along / length)[:, None] * m
    log_det = np.log(variances).sum(axis=1) + 2 * np.log(np.diag(root)).sum() + np.log(total)
    return np.array([log_det, length, along, np.sqrt(np.vecdot(rest, rest))])


def weigh(
    seen: Observations, shapes: Sequence[Shape], prior: Prior, rho_square: float | None, may_not_help: bool
) -> Weighed:
    """Weigh every hypothesis on one scale. With no guess at ρ², the most that the runs allow is taken."""
    scale, (costly_unit, cheap_unit) = seen.scale, seen.scale.units
    size = float(np.std(seen.t)) / max(float(np.std(seen.cheap_mean)), LEAST_SPREAD)
    same = cheap_unit / costly_unit * (1.0 if scale.logarithmic else prior.ratio[0])
    centres, spreads = np.append(np.full(len(SPREADS) - 1, same), 0.0), SPREADS * size

    def fitted(rho_square: float) -> np.ndarray:
        errors = seen.errors(rho_square, seen.jitter)
        return np.stack([_least_squares(seen, one, errors, SIZES * size) for one in shapes], axis=1)[
            ..., None
        ]

    log_det, m, along, rest = fitted(size**2 if rho_square is None else rho_square)
    shrink, miss = 1 + (m * spreads) ** 2, along - centres * m
    deviances = log_det + np.log(shrink) + rest**2 + miss**2 / shrink
    alone = np.full(log_det.shape, np.inf)
    if may_not_help:
        log_det, _, along, rest = fitted(0.0)
        alone = log_det + rest**2 + along**2
    # The Jacobian makes the scales comparable. The flat prior on μ uses up one run.
    slopes = np.log(np.abs(scale.costly.scale * scale.costly.standardised(seen.t)[1]))
    logs = -np.concatenate([deviances, alone], axis=-1) / 2 - slopes.sum() + slopes.mean()
    logs += np.array([one.log_prior for one in shapes])[:, None, None]
    logs += np.log(prior.sizes).reshape(len(SIZES), -1) + math.log(prior.scales[scale.logarithmic])
    rho, variance = (
        np.pad(part, ((0, 0), (0, 0), (0, 1)))
        for part in (centres + spreads**2 * m * miss / shrink, spreads**2 / shrink)
    )
    return Weighed(seen, shapes, np.nan_to_num(logs, nan=-np.inf), rho, variance, centres, spreads, size)


def _quantile(values: np.ndarray, weights: np.ndarray) -> float:
    """Interpolate on a grid that is even in the logarithm."""
    shares = (np.cumsum(weights) - weights / 2) / weights.sum()
    return float(np.exp(np.interp(QUANTILE, shares, np.log(values))))


def likeliest(tables: Sequence[Weighed], count: int, lightest: float) -> list[Correction]:
    """Return a correction for each of the likeliest scales and shapes, with or without the cheap emulator."""
    groups = [(table, k, columns) for table in tables for k in range(len(table.shapes)) for columns in GROUPS]
    logs = np.array([np.logaddexp.reduce(one.log_weights[k, :, own], axis=None) for one, k, own in groups])
    order = np.argsort(-logs, kind="stable")[:count]
    weights = np.exp(logs[order] - logs.max())
    weights = weights[weights >= lightest * weights.sum()]
    corrections = []
    for j, weight in zip(order.tolist(), (weights / weights.sum()).tolist(), strict=False):
        table, k, columns = groups[j]
        shape, scale, own = (
            table.shapes[k],
            table.seen.scale,
            np.exp(table.log_weights[k, :, columns] - logs[j]),
        )
        sigma = _quantile(SIZES, own.sum(axis=1)) * table.output_size / shape.variation
        settings = replace(shape.estimate.settings, transform="log" if scale.logarithmic else None)
        estimate = replace(shape.estimate, settings=settings, sigma=sigma * scale.units[0])
        estimate = replace(estimate, deviance=-2 * float(logs[j]), left_out=None)
        rho = 0.0, 0.0, 0.0
        if columns.stop is not None:
            square = np.sum(own * (table.rho**2 + table.rho_variance)[k, :, columns])
            spread = _quantile(np.append(table.spreads, 0.0)[columns], own.sum(axis=0))
            rho = float(np.append(table.centres, 0.0)[columns][0]), spread, float(square)
        corrections.append(Correction(estimate, scale, weight, *rho, table.seen.jitter))
    return corrections
