"""`gpjax-fit plot`: draw a saved emulator."""

from argparse import Namespace
from typing import Any

from gpjax_fit.cli import fields, pictures
from gpjax_fit.cli.columns import position
from gpjax_fit.cli.declarations import finite
from gpjax_fit.cli.models import Model
from gpjax_fit.tables.names import listed, matches, tidy
from gpjax_fit.verdict.figures import NO_MATPLOTLIB, can_draw


def run(args: Namespace) -> None:
    pictures.check_picture_path(args.output, args.model)
    if not can_draw():
        raise ValueError(NO_MATPLOTLIB)
    model = Model.load(args.model)
    model = model if model.is_field and args.target is None else model.only(args.target)
    pictures.save_picture(lambda: _draw(model, args), args.output)


def _draw(model: Model, args: Namespace) -> Any:
    gp, names = model.fitted, model.inputs
    if args.kind in ("loo", "sensitivity"):
        if args.inputs or args.at or args.response:
            raise ValueError(f"--kind {args.kind} takes no --inputs, --at or --response. Leave them out.")
        return gp.loo().plot() if args.kind == "loo" else gp.sensitivity().plot()
    at = dict(_held(model, text) for text in args.at or ())
    if model.is_field:
        fields.refuse(args, ("kind", "inputs", "response"), "Give --at, or --kind loo or sensitivity.")
        return gp.plot(at)
    asked = [
        part
        for name in args.inputs or names
        for part in ([name] if matches(name, names) else name.split(","))
    ]
    inputs = list(dict.fromkeys(position(name, names, "--inputs") for name in asked))
    if args.kind not in (None, "slices") and len(inputs) != 2:
        remedy = f"Name two of {listed(names)} with --inputs." if len(names) > 1 else "Use --kind slices."
        raise ValueError(f"--kind {args.kind} is drawn over two inputs, not {len(inputs)}. {remedy}")
    return gp.plot(args.kind, response=args.response or "mean", inputs=inputs, at=at or None)


def _held(model: Model, text: str) -> tuple[int, Any]:
    """The input and the value in NAME=VALUE, either of which may hold an equals sign."""
    name, _, value = text.partition("=")
    if not matches(name, model.inputs):
        name, _, value = text.rpartition("=")
    k = position(name, model.inputs, "--at")
    levels = model.columns.levels[k] or ()
    if not any(isinstance(level, str | bool) for level in levels):
        return k, finite(value)
    return k, levels[position(value, [tidy(str(level)) for level in levels], "--at")]
