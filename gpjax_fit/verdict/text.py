"""The verdict as text for a terminal."""

import textwrap

from gpjax_fit.checking.report import table
from gpjax_fit.verdict import many_targets, one_target
from gpjax_fit.verdict.content import Content, Rows
from gpjax_fit.verdict.scoring import Assessment
from gpjax_fit.verdict.steps import Caller

_WIDTH, _LABEL = 100, 12
_LISTED = 20  # the most targets that the table lists


def verdict_text(assessment: Assessment, caller: Caller) -> str:
    model, every, targets = assessment
    if len(every) == 1:
        return laid_out(one_target.content(every[0], caller))
    rows = _table(many_targets.rows(targets[:_LISTED], model.inputs, _LISTED))
    more = f"\n  and {len(targets) - _LISTED:,} better ones, which the report lists" * (
        len(targets) > _LISTED
    )
    return laid_out(many_targets.content(targets, _LISTED, caller), rows + more)


def _paragraph(label: str, text: str) -> str:
    indents = {"initial_indent": label.ljust(_LABEL), "subsequent_indent": " " * _LABEL}
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False, **indents)  # type: ignore[arg-type]


def _table(rows: Rows, indent: int = 2) -> str:
    return textwrap.indent(table([rows.header, *rows.body]), " " * indent)


def laid_out(content: Content, targets: str = "") -> str:
    findings = [_paragraph(*finding) for finding in content.findings]
    findings += [_paragraph("Warning", text) for text in content.warnings]
    inputs = _paragraph("Inputs", content.about_inputs) or "Inputs"
    steps = []
    for k, step in enumerate(content.steps):
        steps.append(_paragraph("Next" * (k == 0), step.sentence))
        steps += [f"{'':{_LABEL + 2}}{step.command}"] * bool(step.command)
    parts = [
        _paragraph("Verdict", content.headline),
        "\n".join(findings),
        targets,
        f"{inputs}\n{_table(content.inputs, _LABEL + 2)}",
        "\n".join(steps),
    ]
    return "\n\n".join(filter(None, parts))
