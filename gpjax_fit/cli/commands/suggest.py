"""`gpjax-fit suggest`: choose the next runs to make."""

from argparse import Namespace
from typing import Any

import numpy as np

from gpjax_fit.cli import columns, console, constraints, fields
from gpjax_fit.cli.files import check_results_path, open_table
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.results import write_columns
from gpjax_fit.cli.runs import as_columns, read_points
from gpjax_fit.cli.wording import typed
from gpjax_fit.tables.names import listed


def run(args: Namespace) -> None:
    if (args.criterion == "contour") != (args.level is not None):
        raise ValueError("--criterion contour and --level go together. Give both or neither.")
    if args.maximize and args.criterion not in (None, "ei"):
        raise ValueError(
            f"--maximize has no meaning for --criterion {args.criterion}. Leave one of them out."
        )
    if args.candidates == args.pending == "-":
        raise ValueError("--candidates and --pending cannot both be standard input. Give one as a file.")
    check_results_path(args.output, args.model, args.candidates, args.pending)
    model, options = _aim(Model.load(args.model), args)
    for flag in ("candidates", "pending"):
        if (path := getattr(args, flag)) is not None:
            table = open_table(path, args, model.inputs)
            found = columns.matching(table, model.inputs, model.names_invented, model.columns)
            options[flag] = read_points(table, found, model.columns)
    if not model.is_field:
        options |= {"maximize": args.maximize, "level": args.level}
    points = model.fitted.suggest(count=args.count, seed=args.seed, **options, **_where(model, args))
    write_columns(model.inputs, as_columns(points, model.columns), args.output, args.json)
    _question_fractions(model, points)


def _aim(model: Model, args: Namespace) -> tuple[Model, dict[str, Any]]:
    """Return the emulators to use, and the options of `suggest` that set its criterion and limits."""
    if model.is_field:
        fields.refuse(
            args, ("target", "maximize", "subject_to"), "Its runs are chosen to help all its targets."
        )
        return model, {"criterion": args.criterion or "imse"}
    for_all = args.target is None and not args.maximize and args.criterion in (None, "imse", "mse")
    if for_all and len(model.targets) > 1:
        console.note("With no --target, these runs help all targets most. To optimise one, name it.")
        return model, {"criterion": args.criterion or "imse", "subject_to": _limits(model, args)}
    alone, criterion = model.only(args.target), args.criterion or "ei"
    if not args.subject_to:
        return alone, {"criterion": criterion}
    if len(model.targets) == 1:
        raise ValueError("--subject-to limits other targets, and the model has only one. Fit them together.")
    target = columns.position(args.target, model.targets, "--target")
    if target in (limits := _limits(model, args)):
        raise ValueError(f"--subject-to limits {args.target}, which is the target. Limit the others only.")
    return model, {"criterion": criterion, "target": target, "subject_to": limits}


def _limits(model: Model, args: Namespace) -> dict[int, tuple[float, float]]:
    limits: dict[int, tuple[float, float]] = {}
    for name, (low, high) in args.subject_to or ():
        j = columns.position(name, model.targets, "--subject-to")
        earlier = limits.get(j, (low, high))
        limits[j] = max(low, earlier[0]), min(high, earlier[1])
        if limits[j][0] >= limits[j][1]:
            raise ValueError(f"--subject-to leaves no value for {name}. Put its low below its high.")
    return limits


def _where(model: Model, args: Namespace) -> dict[str, Any]:
    """The bounds and the constraint. Keeping to some of an input's levels is one more constraint."""
    names, levels = model.inputs, model.columns.levels
    rules = [constraints.constraint(text, names, levels) for text in args.constraint or ()]
    bounds = None
    for one in args.bounds or ():
        k = columns.position(one.name, names, "--bounds")
        if known := levels[k]:
            words = [str(level) for level in known]
            if not one.levels:
                raise ValueError(
                    f"{names[k]} is categorical. Give --bounds some of its levels: {listed(words)}."
                )
            chosen = [known[columns.position(str(level), words, "--bounds")] for level in one.levels]
            rules.append(constraints.among(k, chosen))
            continue
        bounds = model.region if bounds is None else bounds
        if len(one.levels) == 1 and not isinstance(one.levels[0], str):
            bounds[k] = one.levels[0]
        elif one.levels or one.log > model.columns.log[k] or one.whole > model.columns.integer[k]:
            raise ValueError(
                f"--bounds takes {names[k]}=LOW:HIGH here, or one value. An input's kind is declared to fit."
            )
        else:
            bounds[k] = one.low, one.high
    return {"bounds": bounds, "constraint": constraints.all_of(rules)}


def _question_fractions(model: Model, points: np.ndarray) -> None:
    """Print a note if a fraction is suggested for an input whose runs repeat a few whole numbers."""
    for k, (name, made) in enumerate(zip(model.inputs, model.designs[0].X.T, strict=True)):
        if model.columns.counts[k] or not (points[:, k].astype(float) % 1).any():
            continue
        if not (made % 1).any() and 0 < np.ptp(made) < len(made):
            declared = typed("--bounds", f"{name}={made.min():.0f}:{made.max():.0f}:int")
            console.note(
                f"The runs have only whole numbers for {name}. If it takes no others, fit with {declared}"
            )
