"""What to warn of in a field, and its summary."""

from dataclasses import replace

import numpy as np

from gpjax_fit.checking import diagnosis
from gpjax_fit.checking.messages import message
from gpjax_fit.checking.report import table
from gpjax_fit.engine.fits import Finding
from gpjax_fit.execution.blas import one_blas_thread
from gpjax_fit.field.basis import variance_shares
from gpjax_fit.field.model import EVERY_CELL, FieldModel
from gpjax_fit.wording import listed, words

# The leading score's findings that are about the design, and so hold for the whole field.
OF_THE_DESIGN = ("wide_inputs", "excluded_runs", "one_at_a_time", "two_levels", "too_few_levels")
LEAST_LEARNT = 0.1  # of the variance, both in the user's units and with every cell counted alike
INSPECTED_RUNS = 32
# A front moves if all the runs' steep parts together cover this many times the cells of one run's. White
# noise gives 3, and a wave that travels gives 1.5.
FRONT_TRAVEL = 4.0
FRONT_ERROR = 0.03  # of a run's range: a smaller error at the front is not worth a warning


def _predicted(model: FieldModel) -> np.ndarray:
    """Return the Q² of each score at the runs left out."""
    errors = model.scores[:, model.left_out.rows].T - model.left_out.scores
    # Scores on a cheap field's basis are not standardised.
    variances = 1.0 if model.runs.low is None else model.scores.var(axis=1) + np.finfo(float).tiny
    return 1 - np.mean(errors**2, axis=0) / variances  # type: ignore[no-any-return]


def _learnt_nothing(model: FieldModel) -> list[Finding]:
    spreads = model.scaling.spread, model.varies.astype(float)
    learnt = max(variance_shares(model.basis, spread) @ _predicted(model) for spread in spreads)
    return [Finding("field_learnt_nothing", "field_runs")] * bool(
        model.varies.any() and learnt < LEAST_LEARNT
    )


def _width(energy: np.ndarray) -> float:
    """Return how many cells hold the bulk of this energy."""
    return float(energy.sum() ** 2 / np.sum(energy**2))


def _moving_front(model: FieldModel) -> list[Finding]:
    """Look for a steep feature whose place differs between runs, and at which runs left out are missed."""
    grid, left_out, known = model.runs.grid, model.left_out, ~model.runs.blank
    total, widths, places, errors = np.zeros(grid.size), [], [], []
    for k in range(0, len(left_out.rows), -(-len(left_out.rows) // INSPECTED_RUNS)):
        run = model.runs.Y[left_out.rows[k]]
        if not (size := np.ptp(run[known])):
            continue
        image = (run / size).reshape(grid.shape)
        steps = (np.diff(image, axis=axis, append=np.nan) for axis in range(image.ndim))
        energy = np.ravel(sum(np.nan_to_num(step) ** 2 for step in steps))
        if not energy.any():
            continue
        energy /= energy.sum()
        miss = (model.scaling.to_user(left_out.scores[k] @ model.basis, EVERY_CELL) - run) / size
        total += energy
        widths.append(_width(energy))
        places.append(int(energy.argmax()))
        errors.append(np.sqrt(energy[known] @ miss[known].clip(-1, 1) ** 2))
    if not widths or _width(total) < FRONT_TRAVEL * np.median(widths) or np.median(errors) < FRONT_ERROR:
        return []
    facts = {
        "first": grid.label(min(places)),
        "last": grid.label(max(places)),
        "error": float(np.median(errors)),
    }
    return [Finding("moving_front", "align_fronts", facts=facts)]


def checked(model: FieldModel) -> FieldModel:
    """Return the model with its findings."""
    leading = diagnosis.findings(model.fits[0])
    found = [one for one in leading if one.code in OF_THE_DESIGN]
    found += [
        one._replace(code="contradicted_fields", remedy="mark_failed_fields")
        for one in leading
        if one.code == "contradicted_runs"
    ]
    with one_blas_thread():
        return replace(model, findings=(*found, *_learnt_nothing(model), *_moving_front(model)))


def warnings(model: FieldModel) -> list[str]:
    constant = ["Y is the same in every run, so it is predicted with zero variance."] * (
        not model.varies.any()
    )
    return constant + [message(model.fits[0], one) for one in model.findings if one.serious]


def description(model: FieldModel) -> list[str]:
    """Return sentences on how the field is modelled."""
    runs, count, blank = model.runs, model.components, int(model.runs.blank.sum())
    chosen = "the number that best predicts runs left out" if model.asked is None else "as asked"
    if runs.low is not None:
        chosen = f"of which {min(count, len(runs.low.model.basis))} are a cheap field's"
    elif model.asked is not None and count < model.asked:
        chosen = f"all that the runs have, though {model.asked} were asked for"
    found = [
        f"It keeps {count} component{'s' * (count != 1)}, {chosen}. What they miss is in the error bars."
    ]
    if runs.low is not None:
        found.append(f"For the first component: {model.fits[0].model.describe()[0]}")
    if (offset := model.scaling.offset) is not None:
        found.append("It is modelled on a log scale" + f", after adding {offset:.3g}" * bool(offset) + ".")
    if constant := runs.grid.size - blank - int(model.varies.sum()):
        found.append(f"Cells that never vary, and are predicted exactly: {constant:,}.")
    if blank:
        found.append(f"Cells that are NaN in every run, and stay so: {blank:,}.")
    if failed := len(runs.design.failed):
        found.append(f"Runs left out because {words().why_dropped()}: {failed:,}.")
    return found + list(filter(None, [model.fits[0].model.approximation()]))


def components_table(model: FieldModel, digits: int) -> str:
    """Return a row for each component: how much it matters, and how well its score is predicted."""
    shares, predicted = variance_shares(model.basis, model.scaling.spread), _predicted(model)
    rows = [
        (str(j + 1), f"{shares[j]:.{digits}g}", f"{predicted[j]:.{digits}f}") for j in range(model.components)
    ]
    return table([("component", "share of variance", "Q2 left out"), *rows])


def summary(model: FieldModel, digits: int) -> str:
    grid, (n, d) = model.runs.grid, model.runs.design.X.shape
    names = model.runs.design.inputs.columns.names
    cells = " x ".join(f"{size:,}" for size in grid.shape)
    lines = [
        f"Field of {cells} cells"
        + f" of {grid.quantity}" * bool(grid.quantity)
        + f", from {n:,} runs of {d} "
        f"input{'s' * (d > 1)}" + (f" ({listed(names)})" if names else ""),
        *description(model),
        components_table(model, digits),
        *(f"Warning: {text}" for text in warnings(model)),
        *(f"Note: {message(model.fits[0], one)}" for one in model.findings if not one.serious),
    ]
    return "\n".join(lines)
