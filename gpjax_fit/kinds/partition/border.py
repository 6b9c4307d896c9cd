"""The border between two sets of runs, with the doubt about where it lies.

Any polynomial that is positive at the runs of one side and negative at the others could be the border. With
a standard normal prior on the coefficients, the posterior is that prior cut to a cone. A `Border` is a sample
from it, and the chance that a point lies above the border is the share of the sample that puts it there.
"""

import math
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax.scipy.special
import numpy as np
from scipy.special import ndtr, ndtri

from gpjax_fit.kinds.partition.polynomials import forms_for, slopes_at, terms_at

SAMPLES = 192
STEPS, STEPS_PER_TERM = 20, 8  # of each chain
# Each sampled border is a smooth step, so that predictions have a gradient. The nearest run lies this many
# of its widths away, so every run is on its own side to within rounding.
SHARPNESS = 8.0
LEAST_MARGIN = 1e-9  # a narrower gap between the sides is within the linear program's tolerance
MOST_DOUBTED = 24  # runs that are taken out in turn, to see whether the others would place them rightly


class Border(NamedTuple):
    """Sampled borders, whose coefficients are in units of each one's width."""

    exponents: np.ndarray  # (p, d)
    coefficients: np.ndarray  # (p, samples)

    def chances(self, U: Any, sloped: bool = False, xp: ModuleType = np) -> tuple[Any, Any]:
        """Return the chances of lying below and above, as `engine.joint` has them: (J, N, 1)."""
        z, cdf = (
            terms_at(self.exponents, U, xp) @ self.coefficients,
            ndtr if xp is np else jax.scipy.special.ndtr,
        )
        below, above = (cdf(side * z).mean(axis=1, keepdims=True)[None] for side in (-1, 1))
        if not sloped:
            return below, above
        pulls = np.exp(-z * z / 2) @ self.coefficients.T / (math.sqrt(2 * math.pi) * z.shape[1])
        slopes = np.sum(slopes_at(self.exponents, U) * pulls, axis=-1, keepdims=True)
        return np.concatenate([below, -slopes]), np.concatenate([above, slopes])

    def chance_above(self, U: np.ndarray) -> np.ndarray:
        return self.chances(U)[1][0, :, 0]  # type: ignore[no-any-return]

    @property
    def inputs(self) -> list[int]:
        """The inputs that most of the sampled borders involve."""
        involved = self.exponents.T @ (self.coefficients != 0) > 0
        return np.flatnonzero(involved.mean(axis=1) > 0.5).tolist()  # type: ignore[no-any-return]


def _separating(rows: np.ndarray) -> np.ndarray | None:
    """Return coefficients w with rows @ w > 0, as far from failing as can be, or None if there are none."""
    from scipy.optimize import linprog  # slow to load

    n, p = rows.shape
    found = linprog(
        -np.eye(p + 1)[p],
        np.column_stack([-rows, np.ones(n)]),
        np.zeros(n),
        bounds=(-1, 1),
        options={"primal_feasibility_tolerance": LEAST_MARGIN / 10},
    )
    return found.x[:p] if found.success and (rows @ found.x[:p]).min() > LEAST_MARGIN else None


def _walked(chains: np.ndarray, rows: np.ndarray, held: Any, rng: np.random.Generator) -> np.ndarray:
    """Move each chain by hit-and-run, within the cone where rows @ w > 0 for the rows that are `held` for it.

    Directions are differences between chains, so the steps grow to fit a cone of any shape.
    """
    count, p = chains.shape
    for _ in range(STEPS + STEPS_PER_TERM * p):
        directions = chains[rng.permutation(count)] - chains[rng.permutation(count)]
        directions += 1e-9 * chains.std(axis=0) * rng.standard_normal(chains.shape) + 1e-150
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        rates = held * (directions @ rows.T) / np.maximum(np.abs(chains @ rows.T), 1e-150)
        along = np.vecdot(chains, directions)  # the prior along the line is a standard normal about -along
        low, high = along - 1 / rates.max(axis=1, initial=1e-3), along - 1 / rates.min(axis=1, initial=-1e-3)
        first, last = ndtr(low), ndtr(high)
        drawn = ndtri(first + (last - first) * rng.uniform(1e-3, 1 - 1e-3, count))
        chains = chains + np.where((low < drawn) & (drawn < high), drawn - along, 0.0)[:, None] * directions
    return chains


def _sampled(rows: np.ndarray, start: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Return a sample from the cone, and the log of the cone's prior chance, as if the sample were normal."""
    reach = (rows @ start).min() / np.abs(rows).sum(axis=1).max()
    chains = start + reach * rng.uniform(-0.9, 0.9, (SAMPLES, len(start)))
    chains = _walked(chains * (math.sqrt(len(start)) / np.linalg.norm(start)), rows, 1.0, rng)
    log_volume = np.log(
        np.linalg.svd(chains - chains.mean(axis=0), compute_uv=False) / math.sqrt(SAMPLES)
    ).sum()
    return chains, float(log_volume + (len(start) - np.mean(np.vecdot(chains, chains))) / 2)


def _left_out_chances(chains: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return for each run the chance that the other runs would put it on its own side."""
    margins, chances = chains @ rows.T, np.ones(len(rows))
    doubted = np.argsort(margins.mean(axis=0) / margins.std(axis=0))[: min(MOST_DOUBTED, 3 * chains.shape[1])]
    freed = np.resize(doubted, len(chains))
    moved = _walked(chains, rows, freed[:, None] != np.arange(len(rows)), rng)
    right = np.vecdot(moved, rows[freed]) > 0
    chances[doubted] = np.bincount(freed, right)[doubted] / np.bincount(freed)[doubted]
    return chances


class _Form(NamedTuple):
    """A form of border that separates the runs."""

    exponents: np.ndarray
    rows: np.ndarray  # (n, p): each run's terms, with the sign of its side
    start: np.ndarray


def _separating_forms(U: np.ndarray, above: np.ndarray, inputs: Sequence[int]) -> list[_Form]:
    """Return the simplest form that separates the sides, that form in the fewest inputs, and the next one up.

    `inputs` come by decreasing importance.
    """
    (n, d), signs = U.shape, np.where(above, 1.0, -1.0)[:, None]

    def tried(exponents: np.ndarray) -> _Form | None:
        start = _separating(rows := signs * terms_at(exponents, U))
        return None if start is None else _Form(exponents, rows, start)

    forms = (form for count in range(len(inputs), 0, -1) for form in forms_for(inputs[:count], n, d))
    whole = next(filter(None, map(tried, sorted(forms, key=lambda form: form.sum(axis=1).max()))), None)
    if whole is None:
        return []
    least = whole
    for k in reversed(inputs):
        without = least.exponents[least.exponents[:, k] == 0]
        least = (1 < len(without) < len(least.exponents) and tried(without)) or least
    used = np.flatnonzero(least.exponents.any(axis=0)).tolist()
    richer = [form for form in forms_for(used, n, d) if len(form) > len(least.exponents)]
    others = [whole] * (whole is not least) + [tried(form) for form in richer[:1]]
    return [least, *filter(None, others)]


def between(U: np.ndarray, above: np.ndarray, inputs: Sequence[int]) -> tuple[Border, np.ndarray] | None:
    """Return the border that has these runs above it and the rest below, or None if no polynomial does.

    With it comes each run's chance of being put on its own side when it is left out. Several forms of border
    may do, and each has a share of the sample in proportion to its evidence.
    """
    rng = np.random.default_rng(0)
    if not (forms := _separating_forms(U, above, inputs)):
        return None
    samples, logs = zip(*(_sampled(form.rows, form.start, rng) for form in forms), strict=True)
    shares = np.exp(np.array(logs) - max(logs))
    counts = np.diff(np.round(np.cumsum(shares) / shares.sum() * SAMPLES), prepend=0).astype(int)
    exponents = np.unique(np.vstack([form.exponents for form in forms]), axis=0)
    blocks = []
    for form, chains, count in zip(forms, samples, counts.tolist(), strict=True):
        places = (exponents[:, None] == form.exponents).all(axis=2)
        margins = np.abs(chains[:count] @ form.rows.T).min(axis=1)
        blocks.append(places @ (chains[:count].T * SHARPNESS / margins))
    leading = int(shares.argmax())
    return Border(exponents, np.hstack(blocks)), _left_out_chances(samples[leading], forms[leading].rows, rng)
