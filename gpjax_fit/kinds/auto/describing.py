"""What `fit_auto` compared and found, in words and as the JSON of `Report.selection`."""

import math
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.kinds.auto.scoring import Candidate
from gpjax_fit.data.options import Options
from gpjax_fit.engine.fits import OK, Fit, Member
from gpjax_fit.engine.priors import ADDITIVE_CENTRE
from gpjax_fit.kinds.exact.process import Process
from gpjax_fit.model.families import Matern
from gpjax_fit.model.parameters import start_box
from gpjax_fit.wording import listed

NEAR_LOG, NEAR_STRAIGHT = 0.15, 0.25  # of Box and Cox's power, from 0 and from 1
LOG_LIKE = 1.5  # decades: a warp this strong is much like a logarithm
BENT = 0.5  # decades: a weaker warp is not worth a word
FAINT_NOISE = 1e-6  # of the output's standard deviation


def settings(options: Options) -> dict[str, Any]:
    shape = {
        key: getattr(options, key)
        for key in ("trend", "nugget", "nug_thres", "transform", "warped", "additive")
    }
    return {"corr": repr(options.corr)} | shape


def without_comparing(options: Options, why: str) -> dict[str, Any]:
    return {
        "candidates": [settings(options) | {"weight": 1.0}],
        "reason": f"fit_auto compared no models: {why}",
    }


def selection(ranked: list[Candidate], compared_at: int) -> dict[str, Any]:
    """`compared_at` is the number of runs at the last comparison of every candidate."""
    rows = [
        settings(one.member.options)
        | {
            "deviance": one.member.deviance,
            "loo_rmse": one.rmse if math.isfinite(one.rmse) else None,
            "score": one.score - ranked[0].score if math.isfinite(one.score) else "round-off",
            "weight": one.member.weight,
        }
        for one in ranked
    ]
    kept = sum(one.member.weight > 0 for one in ranked)
    what = f"averages the best {kept}" if kept > 1 else "kept the best"
    reason = (
        f"fit_auto {what} of {len(ranked)} models, judged by their predictive distributions for runs left "
        f"out. The leading one has the weight {ranked[0].member.weight:.2f} and a leave-one-out RMSE of "
        f"{ranked[0].rmse:.3g}."
    )
    return {"candidates": rows, "reason": reason, "compared_at": compared_at}


def _noise(fit: Fit) -> float:
    """The standard deviation of the estimated noise at a typical output, averaged over the members."""
    total = 0.0
    for member in fit.members:
        one = Process(fit.runs, member)
        slope = one.curve.scale * one.curve.standardised(one.curve.to_model(np.median(fit.runs.y)))[1]
        total += member.weight * float(slope) * one.sigma * math.sqrt(one.estimated_noise)
    return total


def _matters(member: Member, named: dict[str, Any]) -> np.ndarray:
    """Which inputs have an effect, through R or through their own additive term."""
    low = start_box(member.options.corr, len(member.beta))[0]
    return (member.beta > low - 1) | (named["additive_weight"] > ADDITIVE_CENTRE) & (
        named["additive_beta"] > low
    )


def findings(fit: Fit) -> list[str]:
    """A sentence for each way in which most of the weight departs from the paper's model."""
    members, named = fit.members, [member.named(fit.runs) for member in fit.members]
    weights = np.array([member.weight for member in members])
    found = []
    powers = [
        {None: 1.0, "log": 0.0}.get(m.options.transform, p.get("power"))
        for m, p in zip(members, named, strict=True)
    ]
    if (power := float(weights @ np.array(powers))) < NEAR_LOG:
        found.append("The output is modelled on a log scale.")
    elif abs(power - 1) > NEAR_STRAIGHT or fit.options.transform:
        found.append(f"The output is modelled as its power {power:.2g} (Box-Cox).")
    if not fit.leader.options.auto or fit.status != OK:
        return found

    columns = fit.runs.design.inputs.columns
    labels, warp = (
        np.array(checks.input_labels(columns.names, columns.d)),
        weights
        @ np.array([p["warp"] * _matters(member, p) for member, p in zip(members, named, strict=True)]),
    )
    if (logs := warp > LOG_LIKE).any():
        found.append(f"Modelled on nearly a log scale: {listed(labels[logs])}.")
    if (bent := (np.abs(warp) > BENT) & ~logs).any():
        found.append(f"The output changes faster toward one end of: {listed(labels[bent])}.")
    if weights @ [member.options.additive for member in members] > 0.5:
        found.append("Part of the output is a sum of effects of single inputs.")
    if weights @ [member.options.trend != "constant" for member in members] > 0.5:
        trend = next(member.options.trend for member in members if member.options.trend != "constant")
        found.append(f"A {trend} trend explains much of the output.")
    if weights @ [isinstance(m.options.corr, Matern) and m.options.corr.nu < 2 for m in members] > 0.5:
        found.append("The output is rough: it has kinks or steps.")
    noisy = weights @ [member.options.nugget == "mle" for member in members] > 0.5
    if noisy and (noise := _noise(fit)) > FAINT_NOISE * np.ptp(fit.runs.y):
        found.append(
            f"There is noise of about {noise:.2g}, or detail too fine for these runs. For error bars on a "
            "new run, predict with include_noise=True."
        )
    return found
