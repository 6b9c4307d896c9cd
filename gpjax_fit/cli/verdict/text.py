"""A model's description for the terminal: the verdict, and then the paper's parameters."""

import textwrap
from collections.abc import Callable, Sequence

from gpjax_fit.checking.report import table
from gpjax_fit.cli import console
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.verdict import overview, wording
from gpjax_fit.cli.verdict.assessing import Target
from gpjax_fit.cli.verdict.wording import Rows, Source, Verdict

_WIDTH, _LABEL = 100, 12
_LISTED = 20  # targets


def described(model: Model, targets: Sequence[Target], path: str | None, source: Source) -> str:
    if len(model.targets) == 1:
        (target,) = targets
        parts = _parts(wording.of_one(target, path, source))
        return "\n\n".join([*parts, parameters(target, source.reword)])
    rows = _table(overview.rows(targets[:_LISTED], model.inputs, _LISTED))
    more = f"\n  and {len(targets) - _LISTED:,} better ones: see gpjax-fit report" * (len(targets) > _LISTED)
    parts = _parts(overview.of_many(model, targets, _LISTED, path, source), rows + more)
    return "\n\n".join([*parts, model.fitted.summary()])


def parameters(target: Target, reword: Callable[[str], str] = str) -> str:
    """The library's summary, without the notes that the verdict has given."""
    given = {f"Note: {text}" for text in target.warnings}
    lines = [line for line in target.gp.summary().splitlines() if line not in given]
    return console.with_flags(reword("\n".join(line for line in lines if "loo() flatters" not in line)))


def _paragraph(label: str, text: str) -> str:
    indents = {"initial_indent": label.ljust(_LABEL), "subsequent_indent": " " * _LABEL}
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False, **indents)  # type: ignore[arg-type]


def _table(rows: Rows, indent: int = 2) -> str:
    return textwrap.indent(table([rows.header, *rows.body]), " " * indent)


def _parts(verdict: Verdict, targets: str = "") -> list[str]:
    findings = [_paragraph(*finding) for finding in verdict.findings if finding[0] != "Inputs"]
    findings += [_paragraph("Warning", text) for text in verdict.warnings]
    inputs = _paragraph("Inputs", dict(verdict.findings).get("Inputs", "")) or "Inputs"
    steps = []
    for k, (advice, command) in enumerate(verdict.steps):
        steps += [_paragraph("Next" * (k == 0), advice), *[f"{'':{_LABEL + 2}}{command}"] * bool(command)]
    parts = [
        _paragraph("Verdict", verdict.headline),
        "\n".join(findings),
        targets,
        f"{inputs}\n{_table(verdict.inputs, _LABEL + 2)}",
        "\n".join(steps),
    ]
    return list(filter(None, parts))
