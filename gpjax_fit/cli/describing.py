"""A model's description on standard output."""

import sys
from argparse import Namespace
from dataclasses import asdict
from typing import Any

from gpjax_fit.cli import console
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.results import as_json
from gpjax_fit.cli.verdict.assessing import SECONDS, Target, assess, targets_of
from gpjax_fit.cli.verdict.grading import GRADES
from gpjax_fit.cli.verdict.text import described
from gpjax_fit.cli.verdict.wording import Source
from gpjax_fit.tables.names import listed

_FAMILIES = {"Gaussian": "gaussian", "Matern": "matern", "PowerExponential": "power-exponential"}


def describe(
    model: Model,
    args: Namespace,
    path: str | None,
    source: Source | None = None,
    seconds: float = SECONDS,
) -> None:
    """Print the verdict and the parameters, or JSON. `path` is the model's file, if it has one.

    Unless --folds settles it, up to `seconds` go to cross-validation.
    """
    every = targets_of(model)
    # JSON has every target, and stays quick for scripts unless they ask for more.
    targets = assess(every, (args.folds or 0) if args.json else args.folds, seconds)
    if args.json:
        facts = [_facts(one, bool(args.folds)) for one in every]
        print(as_json({"inputs": model.inputs, "targets": facts}, indent=2))
    else:
        print(described(model, targets, path, source or Source()))
    sys.stdout.flush()
    if poor := [one.name for one in targets if one.score and one.rank < GRADES["rough"]]:
        auto = all(fit.options.auto for fit in model.fits)
        console.warn(
            f"Runs that are left out are predicted poorly (Q2 below {GRADES['rough']}) for {listed(poor)}. "
            f"Check the choice of inputs, {'or add runs' if auto else 'add runs, or try fit --auto'}."
        )


def _facts(target: Target, crossed: bool) -> dict[str, Any]:
    gp = target.gp
    facts: dict[str, Any] = {"name": target.name, "status": gp.status, "runs": 0}
    if gp.status != "no_data":
        facts |= {"runs": len(gp.y), "corr": {"family": _FAMILIES[type(gp.corr).__name__], **asdict(gp.corr)}}
        for key in ("trend", "nugget", "bounds", "beta", "mu", "sigma2", "delta", "deviance"):
            facts[key] = getattr(gp, key)
    facts["loo"] = target.loo and target.loo.figures
    return facts | {"cv": target.cv and target.cv.figures} if crossed else facts
