"""The words for each finding: what is wrong, and then its remedy.

Options, calls and rows are named through `wording.words()`, so each front end names them its own way.
"""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from gpjax_fit.checks import input_labels
from gpjax_fit.data.runs import Design
from gpjax_fit.engine.fits import Finding, Fit
from gpjax_fit.model.families import Matern
from gpjax_fit.wording import listed, words

Sentence = Callable[[Fit, Finding], str]


def inputs_named(design: Design, which: np.ndarray | Iterable[int]) -> str:
    """Name some inputs, from a mask or positions: "input 'speed'" or "columns 0, 2 (counting from 0)"."""
    names, found = design.inputs.columns.names, np.arange(design.X.shape[1])[np.array(which)].tolist()
    if names:
        return f"input{'s' * (len(found) > 1)} {listed(repr(names[k]) for k in found)}"
    return f"column{'s' * (len(found) > 1)} {listed(found)} (counting from 0)"


def _inputs(fit: Fit, finding: Finding) -> str:
    return inputs_named(fit.runs.design, finding.columns)


def _labels(fit: Fit) -> Sequence[str]:
    return input_labels(fit.runs.design.inputs.columns.names, fit.runs.X.shape[1])


def _conflicting_repeats(fit: Fit, finding: Finding) -> str:
    groups = np.split(finding.rows, np.cumsum(finding.facts["sizes"])[:-1])
    rows = words().fitted_groups(fit.runs, [group.tolist() for group in groups])
    return f"Repeated inputs have different outputs in {rows}."


def _wide_output(fit: Fit, _: Finding) -> str:
    low, high = fit.runs.y.min(), fit.runs.y.max()
    return (
        f"y is positive and spans {math.log10(high) - math.log10(low):.0f} decades, from {low:.3g} to "
        f"{high:.3g}. The largest runs decide the fit, so small values are predicted badly, even below 0."
    )


def _contradicted_runs(fit: Fit, finding: Finding) -> str:
    y, rows = fit.runs.y, list(finding.rows)
    values, others = (
        listed((f"{value:.6g}" for value in dict.fromkeys(y[rows].tolist())), 3),
        np.delete(y, rows),
    )
    return (
        f"The other runs contradict {words().fitted_rows(fit.runs, rows)}, where y is {values}; "
        f"they lie between {others.min():.4g} and "
        f"{others.max():.4g}."
    )


def _excluded_runs(fit: Fit, finding: Finding) -> str:
    k = finding.facts["worst"]
    (low, high), X = fit.runs.design.inputs.bounds[k], fit.runs.X[:, k]
    return (
        f"The bounds exclude {len(finding.rows)} of the {finding.facts['runs']} runs, in "
        f"{_inputs(fit, finding)}: runs from {X.min():.4g} to {X.max():.4g} have the bounds {low:.4g} to "
        f"{high:.4g}. suggest, sensitivity and plots keep within the bounds."
    )


PROBLEMS: dict[str, Sentence] = {
    "conflicting_repeats": _conflicting_repeats,
    "wide_output": _wide_output,
    "contradicted_runs": _contradicted_runs,
    "excluded_runs": _excluded_runs,
    "trend_uses_the_runs": lambda fit, _: (
        f"The {fit.leader.settings.trend} trend's {len(fit.leader.mu)} terms use up nearly all of the "
        f"{len(fit.runs.y)} runs, so the MSE is far too small."
    ),
    "wide_inputs": lambda fit, one: (
        f"The values of {_inputs(fit, one)} span many decades, so on a linear scale most runs huddle at "
        "one end."
    ),
    "one_at_a_time": lambda *_: (
        "The runs vary one input at a time, so they cannot show how inputs act together, and away from "
        "their lines the emulator guesses."
    ),
    "two_levels": lambda fit, one: (
        f"There are only two levels of {_inputs(fit, one)}, so no run shows whether the output bends between "
        "them, and no score can."
    ),
    "three_levels": lambda fit, one: (
        f"There are only three levels of {_inputs(fit, one)}. Many curves pass through three values, so the "
        "error bars between them cannot be checked, and may be far too narrow."
    ),
    "exact_by_design": lambda _, one: (
        f"A {one.facts['trend']} trend fits every run exactly, but on so regular a design many functions "
        "would. The error bars are 0, and cannot be checked."
    ),
    "too_few_runs": lambda _, one: (
        f"There are only {one.facts['runs']} distinct runs for {one.facts['inputs']} inputs. Many models fit "
        "so few exactly, so the error bars cannot be checked, and may be far too narrow."
    ),
    "few_places": lambda _, one: (
        f"The runs lie in only {one.facts['places']} sweeps, clusters or sets of repeats. Many models fit so "
        "few, so the error bars between them cannot be checked, and may be far too narrow."
    ),
    "too_few_levels": lambda fit, one: (
        f"The design has too few values of {_inputs(fit, one)}: the output changes too much between the "
        f"{one.facts['settings']} settings to be filled in, however well {words().method('loo')} scores."
    ),
    "learnt_nothing": lambda *_: (
        "The fit learnt nothing, or next to nothing: the runs are almost uncorrelated (R is near the "
        "identity), so away from them the mean is flat."
    ),
    "useless": lambda _, one: (
        "The fit learnt nothing of use: it predicts runs that are left out no better than their mean would. "
        f"Q² is {one.facts['q2']:.2g}, where 1 is perfect. Do not rely on it."
    ),
    "contradicted_fields": lambda fit, one: (
        f"The other runs contradict the outputs in {words().fitted_rows(fit.runs, list(one.rows))}."
    ),
    "field_learnt_nothing": lambda *_: (
        "The fit learnt next to nothing: it predicts a run that is left out hardly better than the average "
        "of the others does."
    ),
    "moving_front": lambda _, one: (
        f"A sharp front moves from run to run, between {one.facts['first']} and {one.facts['last']}, and a "
        f"fixed basis cannot follow it. Predictions blur it, and are off there by about "
        f"{one.facts['error']:.0%} of a run's range."
    ),
    "narrow_error_bars": lambda _, one: (
        f"The error bars are far too narrow: ±2s misses {one.facts['misses']} of the {one.facts['runs']} "
        "runs when each is left out."
    ),
    "inputs_switched_off": lambda fit, one: (
        f"The fit switched off {_inputs(fit, one)}, but {one.facts['runs']} runs of {one.facts['inputs']} "
        "inputs are too few to show that an input does not matter, so the error bars and "
        f"{words().method('loo')} may flatter."
    ),
}


def _log_inputs(fit: Fit, finding: Finding) -> str:
    first = fit.runs.X[:, finding.columns[0]]
    declared = words().declare_log(_labels(fit)[finding.columns[0]], first[first > 0].min(), first.max())
    zeros = " A log scale has no 0, so first leave out the runs at 0." * bool(first.min() <= 0)
    return f"Take the logarithm: declare it {declared}, or fit to log10 of it.{zeros}"


def _runs_between(fit: Fit, finding: Finding) -> str:
    levels = {_labels(fit)[k]: np.unique(fit.runs.X[:, k]).tolist() for k in finding.columns}
    return f"Add runs in between, or declare a switch {words().declare_switch(levels)}."


def _rougher(lead: str) -> str:
    rougher = words().option("corr", Matern(1.5))
    return f"{lead} has kinks or steps, try {rougher}. {words().function('fit_auto')} tries both."


def _more_runs(fit: Fit, finding: Finding) -> str:
    otherwise = "" if fit.options.auto else f" or use {words().function('fit_auto')}"
    checked = words().method("cross_validate")
    return f"Check {checked}, and add runs (about {finding.facts['wanted']} in all){otherwise}."


REMEDIES: dict[str, Sentence] = {
    "estimate_noise": lambda *_: (
        f"No interpolator can fit both: if the simulator is noisy, pass {words().option('nugget', 'mle')}."
    ),
    "log_output": lambda *_: (
        f"Pass {words().option('transform', 'log')}, or use {words().function('fit_auto')}."
    ),
    "auto": lambda *_: f"Use {words().function('fit_auto')}, which takes the logarithm only if that helps.",
    "drop_transform": lambda *_: (
        "The transform may not suit this output, as when it has a floor. Leave out "
        f"{words().option('transform')}, or let {words().function('fit_auto')} choose one."
    ),
    "runs_at_new_values": lambda *_: "Add a few runs between the levels.",
    "add_runs": lambda *_: "Add runs, and check that no input that matters is missing.",
    "runs_or_auto": lambda *_: f"Add runs, or try {words().function('fit_auto')}.",
    "mark_failed": lambda fit, one: (
        f"If the simulator failed there, {words().mark_failed('y', fit.runs.y[list(one.rows)].tolist())}. "
        "If the output really jumps or peaks there, add runs nearby."
    ),
    "mark_failed_fields": lambda *_: (
        f"If the simulator failed there, {words().mark_failed('every output')}. If the field really changes "
        "that much there, add runs nearby."
    ),
    "field_runs": lambda *_: "Add runs, and check that the inputs and the outputs are in the same order.",
    "align_fronts": lambda *_: (
        "For a sharp prediction, shift each run so that the fronts line up, and emulate the shift with "
        f"{words().function('fit_auto')}."
    ),
    "widen_bounds": lambda *_: "Check their order and units, or fit with wider ones.",
    "simpler_trend": lambda *_: "Add runs, or choose a simpler trend.",
    "log_inputs": _log_inputs,
    "vary_together": lambda *_: (
        f"Add runs that vary several at once, as {words().method('suggest', criterion='mse')} does."
    ),
    "runs_between": _runs_between,
    "new_levels": lambda *_: (
        f"Check {words().method('cross_validate')}, and add runs at new values rather than more at these."
    ),
    "runs_or_rougher": lambda *_: (
        f"Add runs, transform y, or try a rougher correlation such as {words().option('corr', Matern(0.5))}."
    ),
    "rougher": lambda *_: _rougher("If the output"),
    "noise_or_rougher": lambda *_: _rougher(
        f"If the output is noisy, pass {words().option('nugget', 'mle')}; if it"
    ),
    "more_runs": _more_runs,
}


def message(fit: Fit, finding: Finding) -> str:
    """Put a finding into words."""
    return f"{PROBLEMS[finding.code](fit, finding)} {REMEDIES[finding.remedy](fit, finding)}"
