"""What `fit_auto` compared and found, in words and as the JSON of `Report.selection`."""

import math
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.settings import Settings
from gpjax_fit.engine.estimates import OK, Estimate
from gpjax_fit.engine.priors import ADDITIVE_CENTRE
from gpjax_fit.engine.protocol import FittedModel
from gpjax_fit.kinds.auto.scoring import Candidate
from gpjax_fit.kinds.process import describe_transform
from gpjax_fit.model.families import Matern
from gpjax_fit.model.parameters import start_box
from gpjax_fit.wording import listed, words

LOG_LIKE = 1.5  # a warp parameter above this makes the input's scale nearly logarithmic
BENT = 0.5  # a warp parameter smaller than this is not mentioned
FAINT_NOISE = 1e-6  # noise below this share of the output's range is not mentioned


def as_row(settings: Settings) -> dict[str, Any]:
    shape = {
        key: getattr(settings, key)
        for key in ("trend", "nugget", "nug_thres", "transform", "warped", "additive")
    }
    return {"corr": repr(settings.corr)} | shape


def without_comparing(settings: Settings, why: str) -> dict[str, Any]:
    return {
        "candidates": [as_row(settings) | {"weight": 1.0}],
        "reason": f"fit_auto compared no models: {why}",
    }


def selection(ranked: list[Candidate], compared_at: int) -> dict[str, Any]:
    """Return `Report.selection`. `compared_at` is the number of runs at the last full comparison."""
    rows = [
        as_row(one.estimate.settings)
        | {
            "deviance": one.estimate.deviance,
            "loo_rmse": one.rmse if math.isfinite(one.rmse) else None,
            "score": one.score - ranked[0].score if math.isfinite(one.score) else "round-off",
            "weight": one.weight,
        }
        for one in ranked
    ]
    kept = sum(one.weight > 0 for one in ranked)
    what = f"averages the best {kept}" if kept > 1 else "kept the best"
    reason = (
        f"fit_auto {what} of {len(ranked)} models, judged by their predictive distributions for runs left "
        f"out. The leading one has the weight {ranked[0].weight:.2f} and a leave-one-out RMSE of "
        f"{ranked[0].rmse:.3g}."
    )
    return {"candidates": rows, "reason": reason, "compared_at": compared_at}


def _noise(model: FittedModel) -> float:
    """Return the standard deviation of the estimated noise at a typical output, averaged over the parts."""
    total = 0.0
    for weight, curve, noise in model.attached(model.runs).components:
        slope = curve.scale * curve.standardised(curve.to_model(np.median(model.runs.y)))[1]
        total += weight * float(slope) * math.sqrt(noise)
    return total


def _matters(estimate: Estimate, named: dict[str, Any]) -> np.ndarray:
    """Return which inputs have an effect, through R or through their own additive term."""
    low = start_box(estimate.settings.corr, len(estimate.beta))[0]
    return (estimate.beta > low - 1) | (named["additive_weight"] > ADDITIVE_CENTRE) & (
        named["additive_beta"] > low
    )


def discoveries(model: FittedModel) -> list[str]:
    """Describe each departure from the paper's model that most of the average, by weight, agrees on."""
    weights, estimates = (
        np.array([pair[0] for pair in model.estimates]),
        [pair[1] for pair in model.estimates],
    )
    named = [estimate.named(model.runs) for estimate in estimates]
    found = describe_transform(model, all(estimate.settings.transform for estimate in estimates))
    if not estimates[0].settings.shared_form or model.status != OK:
        return found

    columns = model.runs.design.inputs.columns
    labels, warp = (
        np.array(checks.input_labels(columns.names, columns.d)),
        weights
        @ np.array([p["warp"] * _matters(estimate, p) for estimate, p in zip(estimates, named, strict=True)]),
    )
    if (logs := warp > LOG_LIKE).any():
        found.append(f"Modelled on nearly a log scale: {listed(labels[logs])}.")
    if (bent := (np.abs(warp) > BENT) & ~logs).any():
        found.append(f"The output changes faster toward one end of: {listed(labels[bent])}.")
    if weights @ [estimate.settings.additive for estimate in estimates] > 0.5:
        found.append("Part of the output is a sum of effects of single inputs.")
    if weights @ [estimate.settings.trend != "constant" for estimate in estimates] > 0.5:
        trend = next(
            estimate.settings.trend for estimate in estimates if estimate.settings.trend != "constant"
        )
        found.append(f"A {trend} trend explains much of the output.")
    if weights @ [isinstance(m.settings.corr, Matern) and m.settings.corr.nu < 2 for m in estimates] > 0.5:
        found.append("The output is rough: it has kinks or steps.")
    noisy = weights @ [estimate.settings.nugget == "mle" for estimate in estimates] > 0.5
    if noisy and (noise := _noise(model)) > FAINT_NOISE * np.ptp(model.runs.y):
        found.append(
            f"There is noise of about {noise:.2g}, or detail too fine for these runs. For error bars on a "
            f"new run, {words().predict_with_noise()}."
        )
    return found
