"""Runs that the others contradict, as when a failure is written as 0, -999 or 1e30."""

from collections.abc import Iterator

import numpy as np

from gpjax_fit.checking.evidence import Evidence, Flagged
from gpjax_fit.engine.fits import Finding

FEWEST_TO_JUDGE = 8  # runs: among fewer, any run may stand apart by chance
FEWEST_TO_SINGLE_OUT = 12  # runs: among fewer, a peak is missed as badly as a failure
FEWEST_OTHERS, MOST_FAILED = 4, 1 / 3
# How far values must lie from the others, in multiples of the others' range: if they look like a code for
# failure, if they are all alike, and otherwise.
AS_CODE, AS_ONE_VALUE, AS_ANY = 0.5, 10.0, 100.0
CODES = [sign * value for value in (0.0, 1.0, *(10.0**k - 1 for k in range(2, 10))) for sign in (-1, 1)]
HUGE = 1e20
# A run within the others' range must be missed by this share of y's variance when it is left out,
MATERIAL = 0.04
# and its squared standardised residual must be this many times the others' mean: less if it is 0.
STARK, STARK_FOR_ZERO, STARK_FOR_ZEROS = 50.0, 16.0, 5.0
LEADING = 0.25  # of the sum of those squares: in a large design a kink is stark too, but shares the blame
# A fit bends towards a failure, which then stands out less. But an output of many digits is no code by
# chance, so a code need only be missed by this share of y's variance, and this many times the median square.
CODE_MISSED, CODE_WORSE = 0.15, 6.0
MANY_DIGITS = 0.8  # of the other outputs are then distinct
MOST_TRIED, FEWEST_MISSED = (
    128,
    0.25,
)  # codes that are left out in a sample, and the share of them that is missed


def _at_the_top(ordered: np.ndarray) -> np.ndarray:
    """Count, for each sorted row, the largest values that stand apart from the others."""
    n, last, first = ordered.shape[1], ordered[:, :-1], ordered[:, 1:]  # a column for each place to cut
    count, gap, others, alike = (
        np.arange(n - 1, 0, -1),
        first - last,
        last - ordered[:, :1],
        first == ordered[:, -1:],
    )
    huge = (np.abs(first) >= HUGE) & (np.abs(first) / AS_ANY > np.abs(last))
    code = alike & np.isin(first, CODES) | huge
    wanted = np.where(code, AS_CODE, np.where(alike, AS_ONE_VALUE, AS_ANY))
    # Many equal values are a plateau, unless they are both a code for failure and far away.
    few = (count <= MOST_FAILED * n) | code & (gap > AS_ONE_VALUE * others)
    return (count * (few & (n - count >= FEWEST_OTHERS) & (others > 0) & (gap > wanted * others))).max(axis=1)


def _apart(ordered: np.ndarray) -> np.ndarray:
    """Count the values that stand apart at the low end and at the high end of each sorted row: (2, m)."""
    found, third = np.zeros((2, len(ordered)), int), ordered.shape[1] // 3
    with np.errstate(over="ignore"):
        span, gap = ordered[:, -1] - ordered[:, 0], (ordered[:, 1:] - ordered[:, :-1]).max(axis=1)
        middle = ordered[:, -1 - third] - ordered[:, third]
        if (some := ((1 + 1 / AS_CODE) * gap > span) | (AS_ANY * middle < span)).any():
            found[:, some] = _at_the_top(-ordered[some, ::-1]), _at_the_top(ordered[some])
    return found


def _peeled(y: np.ndarray) -> np.ndarray:
    """Flag the runs that stand apart, and then those that do once these are removed, and so on."""
    kept = np.sort(y)
    while len(kept) > FEWEST_OTHERS:
        (low,), (high,) = _apart(kept[None])
        if not low + high:
            break
        kept = kept[low : len(kept) - high]
    return (y < kept[0]) | (y > kept[-1])


def _missed(evidence: Evidence) -> np.ndarray | None:
    """Flag the distinct runs that leave-one-out misses far worse than the rest: (m, n), or None for none."""
    if evidence.squares.max() <= MATERIAL:
        return None
    material = evidence.squares * np.reshape(evidence.after_trend, (-1, 1)) > MATERIAL
    squares = evidence.squares / evidence.variances
    n, total = squares.shape[1], squares.sum(axis=1, keepdims=True)
    missed = material & (squares > max(STARK / (STARK + n - 1), LEADING) * total)
    if n < FEWEST_TO_SINGLE_OUT:
        missed[:] = False
    elif missed.any():  # the peak of an output that grows by decades is always missed
        least, second, top = evidence.ordered[:, [0, -2, -1]].T[..., None]
        steep = (least > 0) & (least < second / AS_ANY) & (top / AS_ONE_VALUE < second)
        missed &= ~(steep & (evidence.y[:, evidence.unit.rows] == top))
    if not evidence.y.all():
        zero = evidence.y[:, evidence.unit.rows] == 0
        count, own = zero.sum(axis=1, keepdims=True), (squares * zero).sum(axis=1, keepdims=True)
        wanted = STARK_FOR_ZEROS + (STARK_FOR_ZERO - STARK_FOR_ZEROS) / np.maximum(count, 1) ** 2
        stark = own * (n - count) > wanted * (total - own) * count
        missed |= zero & material & stark & (own > LEADING * total)
    return missed


def _inward(ordered: np.ndarray, y: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the squared errors, with 0 where a prediction merely overshoots a floor or a ceiling of y."""
    beyond = (y == ordered[..., :1]) & (errors > 0) | (y == ordered[..., -1:]) & (errors < 0)
    return np.where(beyond, 0.0, errors * errors)


def _stray(y: np.ndarray, coded: np.ndarray) -> np.ndarray:
    """For each row of y: whether these codes are few, and the other values too fine to have hit on one."""
    count, steps = coded.sum(axis=1), np.count_nonzero(np.diff(np.sort(y, axis=1), axis=1), axis=1)
    return (count <= MOST_FAILED * y.shape[1]) & (steps >= MANY_DIGITS * (y.shape[1] - count))


def _missed_codes(evidence: Evidence) -> np.ndarray | None:
    """Flag the runs whose output is a code for failure and is missed by leave-one-out: (m, n), or None."""
    if evidence.squares.max() <= CODE_MISSED:
        return None
    y = evidence.y[:, evidence.unit.rows]
    if not (suspects := (evidence.squares > CODE_MISSED) & (y == np.rint(y))).any():
        return None
    own, missed = np.flatnonzero(suspects.any(axis=1)), np.zeros(y.shape, bool)
    errors = evidence.errors[own]
    y, share = y[own], np.broadcast_to(evidence.after_trend, len(y))[own, None]
    squares, each = _inward(evidence.ordered[own], y, errors) * share, np.arange(len(own))
    worst = (squares * np.isin(y, CODES)).argmax(axis=1)
    coded = (y == y[each, worst, None]) & np.isin(y[each, worst, None], CODES)
    count = coded.sum(axis=1)
    usual = np.sort(np.where(coded, np.inf, squares), axis=1)[each, (y.shape[1] - count) // 2]
    stark = (squares[each, worst] > CODE_MISSED) & (
        (squares * coded).sum(axis=1) > CODE_WORSE * usual * count
    )
    missed[own] = coded & (stark & _stray(y, coded))[:, None]
    return missed


def _missed_in_a_sample(evidence: Evidence) -> np.ndarray:
    """Do as `_missed_codes` does, for models that cannot afford to leave out every run."""
    ys = evidence.y[:, evidence.unit.rows]
    missed, shares = np.zeros(ys.shape, bool), np.broadcast_to(evidence.after_trend, len(ys))
    for j, (y, fit) in enumerate(zip(ys, evidence.fits, strict=True)):
        if not (coded := np.isin(y, CODES)).any() or not _stray(y[None], coded[None])[0]:
            continue
        model = fit.model.attached(fit.runs)
        rows = np.random.default_rng(0).permutation(np.flatnonzero(coded))[:MOST_TRIED]
        mean, variance = model.leave_out(evidence.rows[evidence.unit.rows[rows]])[0]
        squares = _inward(evidence.ordered[j], y[rows], model.components[0].curve.to_model(y[rows]) - mean)
        stark = (squares * shares[j] > CODE_MISSED) & (squares > 4 * variance)
        for code in np.unique(y[rows]):
            missed[j, y == code] = stark[y[rows] == code].mean() >= FEWEST_MISSED
    return missed


def _singled_out(evidence: Evidence) -> np.ndarray | None:
    if not evidence.has_residuals:
        return _missed_in_a_sample(evidence)
    if (missed := _missed(evidence)) is None:
        return None
    return missed if (codes := _missed_codes(evidence)) is None else missed | codes


def _is_an_edge(evidence: Evidence, y: np.ndarray, flags: np.ndarray) -> bool:
    """Whether these runs are one whole level of a grid, and not far off: y is often just 0 or 1 there."""
    if (structure := evidence.unit.structure) is None or not (own := flags[evidence.unit.rows]).any():
        return False
    level = structure.codes == structure.codes[own.argmax()]
    if not (level == own[:, None]).all(axis=0).any():
        return False
    return bool(np.ptp(y) < (1 + AS_ONE_VALUE) * np.ptp(y[~flags]))


def contradicted(evidence: Evidence, wide: np.ndarray | None) -> Iterator[Flagged]:
    """Flag the outputs with runs that the others contradict.

    `wide` marks the outputs that span many decades, whose largest runs always stand apart.
    """
    if evidence.unit.n < FEWEST_TO_JUDGE:
        return
    y, ordered, missed = evidence.y, evidence.ordered, _singled_out(evidence)
    if evidence.settings.transform:
        wide = evidence.everyone
    elif wide is not None and missed is not None:
        missed &= ~wide[:, None]
    on_scale = y
    if wide is not None:
        size = np.abs(y)
        sound = np.where(size < HUGE, size, 0.0).max(axis=1, keepdims=True)
        failed = (size >= HUGE) & (sound > 0) & (sound < HUGE / AS_ANY**2)  # a logarithm would hide these
        on_scale = np.log(size, out=y.copy(), where=wide[:, None] & ~failed)
        ordered = np.sort(on_scale, axis=1)
    apart = _apart(ordered).sum(axis=0) > 0

    found = apart.copy() if missed is None else apart | missed.any(axis=1)

    def runs(j: int) -> np.ndarray:
        flags = _peeled(on_scale[j]) if apart[j] or missed is None else missed[j][evidence.unit.place]
        return flags & ~evidence.confirmed

    if evidence.unit.structure is not None or evidence.cells is not None:
        for j in np.flatnonzero(found).tolist():
            found[j] = runs(j).any() and not _is_an_edge(evidence, y[j], runs(j))

    yield Flagged(
        found, lambda j: Finding("contradicted_runs", "mark_failed", rows=evidence.rows_of(runs(j)))
    )
