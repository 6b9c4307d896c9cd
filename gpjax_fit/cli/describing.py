"""Printing a model's verdict and parameters, as text or JSON."""

from argparse import Namespace
from dataclasses import asdict
from typing import Any

from gpjax_fit.cli import console, fields
from gpjax_fit.cli.advice import CommandLineCaller
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.results import as_json
from gpjax_fit.tables.names import listed
from gpjax_fit.verdict.grading import GRADES
from gpjax_fit.verdict.one_target import parameters
from gpjax_fit.verdict.scoring import SECONDS, HeldOutRuns, Target, assess
from gpjax_fit.verdict.text import verdict_text

_FAMILIES = {"Gaussian": "gaussian", "Matern": "matern", "PowerExponential": "power-exponential"}


def describe(
    model: Model,
    args: Namespace,
    caller: CommandLineCaller,
    test: HeldOutRuns | None = None,
    seconds: float = SECONDS,
    targets: list[Target] | None = None,
    closing: str = "",
) -> None:
    """Print the verdict and the parameters, or JSON, and tell `closing` on standard error.

    Unless --folds or the `test` runs settle it, up to `seconds` go to cross-validation. `targets` may bring
    scores that are known already.
    """
    # JSON scores every target, so to stay quick it cross-validates only if --folds is given.
    folds = (args.folds or 0) if args.json else args.folds
    remarks, auto = [closing] * bool(closing), all(fit.options.auto for fit in model.fits)
    if model.is_field:
        whole = fields.assessed(model, test, folds, seconds)
        poor = ["the field"] * (whole.found.q2 < GRADES["rough"])
        if args.json:
            facts = fields.facts(model, whole)
        else:
            verdict, details = whole.text(caller), fields.parameters(model)
    else:
        assessment = assess(model, test, folds, seconds, console.tell, targets)
        poor = [one.name for one in assessment.scored if one.score and one.rank < GRADES["rough"]]
        every = assessment.targets
        if args.json:
            each = [_facts(model.emulator(j), one, bool(args.folds)) for j, one in enumerate(every)]
            facts = {"inputs": model.inputs, "targets": each}
        else:
            verdict = verdict_text(assessment, caller)
            details = parameters(every[0]) if len(every) == 1 else model.fitted.summary()
    if args.json:
        text = as_json(facts, indent=2)
    else:
        text = f"{verdict}\n\n{details}"
        if console.shares_screen():  # The verdict goes last, where a person will see it.
            console.release_warnings(unless_in=verdict)
            print("\n\n".join([*remarks, details, verdict]), flush=True)
            return
    print(text, flush=True)
    if poor:
        console.warn(
            f"Runs that are left out are predicted poorly (Q2 below {GRADES['rough']}) for {listed(poor)}. "
            f"Check the choice of inputs, {'or add runs' if auto else 'add runs, or try fit --auto'}."
        )
    for remark in remarks:
        console.tell(remark)


def _facts(gp: Any, target: Target, crossed: bool) -> dict[str, Any]:
    facts: dict[str, Any] = {"name": target.name, "status": gp.status, "runs": 0}
    if gp.status != "no_data":
        facts |= {"runs": len(gp.y), "corr": {"family": _FAMILIES[type(gp.corr).__name__], **asdict(gp.corr)}}
        for key in ("trend", "nugget", "bounds", "beta", "mu", "sigma2", "delta", "deviance"):
            facts[key] = getattr(gp, key)
    facts["loo"] = target.loo and target.loo.figures
    if target.test_tried:
        facts["test"] = target.test and target.test.figures
    return facts | {"cv": target.cv and target.cv.figures} if crossed else facts
