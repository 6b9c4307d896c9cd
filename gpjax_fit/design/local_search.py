"""Maximising a criterion locally, from many starts at once. One such maximisation is called a climb.

The steps are taken in NumPy, so one search serves any outputs and models, and can call the user's constraint.
"""

from collections.abc import Callable

import numpy as np

Score = Callable[[np.ndarray], np.ndarray]
Allowed = Callable[[np.ndarray], np.ndarray]

TRIALS = 64  # the points in one call, which the climbs that are still running share
# The multiples of a step that are tried together, the most useful first.
LADDER = np.array([1, 0.3, 3, 0.05, 0.6, 1.7, 0.13, 0.01, 8, 0.8, 0.43, 1.3, 0.2, 0.025, 0.003, 20])
FIRST_STEP, SHORTEST_STEP, MOST_STEPS = 0.03, 1e-9, 40
# A climb ends when a step gains less than TOLERANCE in the criterion's log, or less than this share of
# the way to the highest climb.
TOLERANCE, HOPELESS = 1e-4, 0.01

# Points drawn around a start, the best of them that shape the next draw, and the most draws.
CLOUD, ELITE, MOST_CLOUDS = 256, 20, 40
ELITE_SPREAD = 1e-4  # the spread of the elite's scores at which drawing stops


def _bfgs(
    B: np.ndarray, moved: np.ndarray, change: np.ndarray, first: bool, length: np.ndarray
) -> np.ndarray:
    """Return the BFGS update of each Hessian, after a step that lowered the gradient by `change`."""
    curved = np.einsum("ij,ij->i", moved, change)
    pushed = np.einsum("ijk,ik->ij", B, moved)
    expected = np.einsum("ij,ij->i", moved, pushed)
    usable = (curved > 1e-8 * expected) & (expected > 0)
    curved, expected = np.where(usable, curved, np.inf), np.where(usable, expected, np.inf)
    # BFGS is slow to correct too large a Hessian, so scale it down to the curvature that the step found.
    found = np.divide(curved, expected, out=1 / length, where=usable)
    scale = found if first else np.where(usable, np.clip(found, 0.5, 1.0), found)
    kept = B - pushed[:, :, None] * (pushed / expected[:, None])[:, None]
    return scale[:, None, None] * kept + change[:, :, None] * (change / curved[:, None])[:, None]


def climb(
    sloped: Score,
    starts: np.ndarray,
    box: np.ndarray,
    moving: np.ndarray,
    allowed: Allowed | None,
    most: int = TRIALS,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run BFGS on the `moving` inputs. Return the ends, their scores, and which `allowed` blocked.

    `sloped` gives a row for each point: its score, and then the gradient. A step tries about `most` points.
    """
    ends, (count, d), eye = starts.copy(), starts.shape, np.eye(starts.shape[1])
    (low, high), blocked, active = box, np.zeros(count, bool), np.arange(count)
    found = sloped(starts)
    x, scores, g = starts, found[:, 0].copy(), found[:, 1:] * moving
    B = (np.abs(g).max(axis=1) / FIRST_STEP + 1e-100)[:, None, None] * eye
    gained = np.full(count, np.inf)
    for iteration in range(MOST_STEPS):
        free = moving & np.where(g > 0, x < high, x > low)
        system = B * (free[:, :, None] & free[:, None]) + eye * (1e-13 * B + ~free[:, None])
        step = np.linalg.solve(system, (g * free)[:, :, None])[:, :, 0]
        hope = np.maximum(np.einsum("ij,ij->i", g, step), gained / 10)
        going = hope > np.maximum(TOLERANCE, HOPELESS * (scores.max() - scores[active]))
        going &= np.abs(step).max(axis=1) > SHORTEST_STEP
        if not going.all():
            active, x, g, B, step = active[going], x[going], g[going], B[going], step[going]
            if not len(active):
                break
        lengths, each = LADDER[: max(1, most // len(active))], np.arange(len(active))
        trials = np.minimum(np.maximum(x[:, None] + lengths[:, None] * step[:, None], low), high)
        found = sloped(trials.reshape(-1, d)).reshape(len(active), len(lengths), d + 1)
        rises = found[:, :, 0] - scores[active, None]
        if allowed is not None:
            barred = ~allowed(trials.reshape(-1, d)).reshape(rises.shape)
            blocked[active] |= (barred & (rises > 0)).any(axis=1)
            rises[barred] = -np.inf
        best = rises.argmax(axis=1)
        rose = rises[each, best] > 0
        gained, chosen = np.where(rose, rises[each, best], 0.0), found[each, best]
        new_x, new_g = (
            np.where(rose[:, None], trials[each, best], x),
            np.where(rose[:, None], chosen[:, 1:] * moving, g),
        )
        B = _bfgs(B, new_x - x, g - new_g, iteration == 0, np.where(rose, lengths[best], lengths.min() / 5))
        x, g, ends[active] = new_x, new_g, new_x
        scores[active[rose]] = chosen[rose, 0]
    return ends, scores, blocked


def slide(
    score: Score,
    starts: np.ndarray,
    box: np.ndarray,
    moving: np.ndarray,
    allowed: Allowed,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Improve on `starts` along the constraint's boundary. Return the points and their scores.

    A constraint gives no gradient, so this is a cross-entropy search: it draws clouds of points, each with
    the covariance of the best steps in the one before.
    """
    (count, d), width = starts.shape, (box[1] - box[0]) * moving
    ends, scores, centres, each = starts.copy(), score(starts), starts, np.arange(count)
    roots = np.tile(2 * FIRST_STEP * np.diag(width), (count, 1, 1))  # A, with A'A the cloud's covariance
    for _ in range(MOST_CLOUDS):
        clouds = (centres[:, None] + rng.standard_normal((count, CLOUD, d)) @ roots).clip(*box)
        points = clouds.reshape(-1, d)
        values = np.where(allowed(points), score(points), -np.inf).reshape(count, CLOUD)
        order = np.argsort(-values, axis=1)[:, :ELITE]
        elite, top = clouds[each[:, None], order], values[each[:, None], order]
        better = top[:, 0] > scores
        ends[better], scores[better] = elite[better, 0], top[better, 0]
        if top[scores.argmax(), -1] > scores.max() - ELITE_SPREAD:
            break
        elite = np.where(np.isfinite(top)[:, :, None], elite, ends[:, None])
        steps = (elite - centres[:, None]) * np.sqrt(0.7 / ELITE)
        roots = np.linalg.qr(np.concatenate([steps, np.sqrt(0.3) * roots], axis=1)).R
        centres = np.where(moving, elite.mean(axis=1), starts)
    return ends, scores
