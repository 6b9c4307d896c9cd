"""The verdict as one HTML page, which runs no script and fetches nothing.

Every word reaches the page through `_tag`, which escapes all that is not `_Markup` already.
"""

import base64
import html
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files

from gpjax_fit import __version__
from gpjax_fit.engine.estimates import NO_DATA, OK
from gpjax_fit.verdict import figures, many_targets, one_target
from gpjax_fit.verdict.content import Content, Rows
from gpjax_fit.verdict.figures import Picture
from gpjax_fit.verdict.phrases import counted
from gpjax_fit.verdict.scoring import Assessment, Target
from gpjax_fit.verdict.steps import Caller

MARK = '<meta name="generator" content="gpjax-fit report">'
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SECTIONS, _DETAILED, _LISTED = 6, 100, 2000  # how many targets get pictures, main inputs, and a row
_OPEN_ROWS = 25
_GLOSSARY = (
    "RMSE is the root mean squared error, in the target's own units, and std is the emulator's own estimate "
    "of its error at a point."
)
_EMPTY = ("img", "meta")


class _Markup(str):
    pass


def _tag(name: str, /, *content: str, **attributes: str) -> _Markup:
    """An element with its content escaped. An attribute's name may end in an underscore, as in `class_`."""
    given = "".join(f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items())
    within = "".join(part if isinstance(part, _Markup) else html.escape(part) for part in content)
    return _Markup(f"<{name}{given}>" if name in _EMPTY else f"<{name}{given}>{within}</{name}>")


def _prose(text: str) -> _Markup:
    """Set each command-line flag in the text as code, so that no line breaks at its hyphens."""
    parts = re.split(r"((?<!\S)--[a-z][a-z-]*)", text)
    return _Markup(
        "".join(_tag("code", part) if k % 2 else html.escape(part) for k, part in enumerate(parts))
    )


def _table(rows: Rows, style: str = "") -> _Markup:
    """A table whose cells carry their headings, which a narrow screen shows beside them."""
    header = _tag("tr", *(_tag("th", cell, scope="col") for cell in rows.header))
    body = (
        _tag(
            "tr",
            *(
                _tag("td", cell, **{"data-label": label})
                for label, cell in zip(rows.header, row, strict=True)
            ),
        )
        for row in rows.body
    )
    return _tag("div", _tag("table", _tag("thead", header), _tag("tbody", *body)), class_=f"scroll {style}")


def _pictures(pictures: Iterable[Picture], small: bool = False) -> _Markup:
    def figure(picture: Picture) -> _Markup:
        source = f"data:image/svg+xml;base64,{base64.b64encode(picture.svg).decode()}"
        caption = "" if small else _tag("figcaption", picture.caption)
        return _tag("figure", _tag("img", src=source, alt=picture.caption), caption)

    return _tag("div", *map(figure, pictures), class_="pictures" + " small" * small)


def _warning(text: str) -> _Markup:
    return _tag("p", _tag("strong", "Warning. "), _prose(text), class_="warning")


def _opening(content: Content) -> Iterator[_Markup]:
    tone = "bad" if content.grade in ("poor", "no data") else "doubtful" if content.doubted else "good"
    yield _tag("p", content.headline, class_=f"verdict {tone}")
    yield from map(_warning, content.warnings)
    pairs = ((_tag("dt", label), _tag("dd", _prose(text))) for label, text in content.findings)
    yield _tag("dl", *(part for pair in pairs for part in pair))


def _inputs(content: Content, heading: str) -> list[_Markup]:
    return [_tag(heading, "Inputs"), _tag("p", content.about_inputs), _table(content.inputs)]


def _steps(content: Content) -> list[_Markup]:
    items = (
        _tag("li", _prose(step.sentence), step.command and _tag("kbd", step.command))
        for step in content.steps
    )
    return [_tag("h2", "What to do next"), _tag("ul", *items)]


def _target(target: Target, content: Content, caller: Caller, heading: str) -> Iterator[_Markup]:
    model, draw = caller.model, figures.can_draw()
    yield from _opening(content)
    if draw and target.score:
        yield _pictures([*figures.predictions(target.score), *filter(None, [figures.sensitivity(target)])])
    # A set's page lists the inputs once at the top, so a section with pictures omits that table.
    yield from _inputs(content, heading)[: 2 if draw and len(model.targets) > 1 else None]
    if effects := list(figures.main_effects(target)) if draw else []:
        yield _tag(heading, "Main effects")
        yield _tag(
            "p",
            f"Each line is the predicted {target.name} as one input varies, averaged over the ranges of all "
            "the others. The shading is not an error bar: it holds 80% of the predictions as those others "
            "vary." + " Only the inputs that matter most are drawn." * (len(effects) < len(model.inputs)),
        )
        yield _pictures(effects, small=True)
    if target.fit.status != NO_DATA:
        parameters = one_target.parameters(target)
        yield _tag("details", _tag("summary", "Parameters and notes"), _tag("pre", parameters))


def _one(target: Target, caller: Caller) -> Iterator[_Markup]:
    content = one_target.content(target, caller)
    yield from _target(target, content, caller, "h2")
    yield from _steps(content)


def _many(targets: Sequence[Target], caller: Caller) -> Iterator[_Markup]:
    content = many_targets.content(targets, _DETAILED, caller)
    yield from _opening(content)
    if figures.can_draw() and (scores := {one.name: one.score for one in targets if one.score}):
        yield _pictures(figures.overview(scores))

    detailed = [k for k, one in enumerate(targets) if one.fit.status == OK][:_SECTIONS]
    header, rows = many_targets.rows(targets[:_LISTED], caller.model.inputs, _DETAILED)
    body = [
        (_tag("a", name, href=f"#target-{k}") if k in detailed else name, *cells)
        for k, (name, *cells) in enumerate(rows)
    ]
    yield _tag("h2", "Targets, worst first")
    yield _table(Rows(header, body[:_OPEN_ROWS]), "overview")
    if rest := body[_OPEN_ROWS:]:
        yield _tag(
            "details", _tag("summary", f"The next {len(rest):,}"), _table(Rows(header, rest), "overview")
        )
    if len(detailed) < len(caller.model.targets):
        yield _tag(
            "p", _prose(f"The worst have sections below. {caller.how_to_report_one()}"), class_="aside"
        )
    yield from _inputs(content, "h2")
    yield from _steps(content)
    for k in detailed:
        own = one_target.content(targets[k], caller, with_callers_warnings=False)
        parts = _target(targets[k], own, caller, "h3")
        yield _tag("section", _tag("h2", targets[k].name), *parts, id=f"target-{k}")


def check_suffix(path: str) -> None:
    """Refuse a file name whose suffix belongs to another format, such as .pdf."""
    suffix = os.path.splitext(path)[1]
    if suffix.lower() in (".pdf", ".png", ".svg", ".docx", ".xlsx", ".md", ".npz", ".csv"):
        raise ValueError(f"A report is a web page, not a {suffix} file. End the name in .html.")


def framed(document: str) -> str:
    """Wrap the page in a sandboxed iframe, which keeps its styles apart from a notebook's."""
    # Without this base, a link within the page would load the notebook's own address into the frame.
    document = document.replace("<head>", '<head><base href="about:srcdoc">', 1)
    style = "width: 100%; height: 44rem; border: 1px solid #d5dae1; background: #fff; resize: vertical"
    return _tag("iframe", srcdoc=document, sandbox="", title="Verdict", style=style)


def page(assessment: Assessment, caller: Caller) -> str:
    """The whole HTML document. Without matplotlib it has no pictures."""
    model, targets = assessment.model, assessment.scored
    single, d = len(model.targets) == 1, len(model.inputs)
    title = f"Emulator of {model.targets[0]}" if single else f"Emulators of {len(model.targets):,} targets"
    fullest = max((fit.runs for fit in model.fits), key=lambda runs: len(runs.y))
    body = _one(targets[0], caller) if single else _many(targets, caller)
    return document(title, len(fullest.y), d, fullest.dropped, caller, body)


def sections(content: Content, pictures: Iterable[Picture], details: str) -> list[_Markup]:
    """The body of a page that has one verdict and its own pictures."""
    notes = _tag("details", _tag("summary", "Parameters and notes"), _tag("pre", details))
    return [*_opening(content), _pictures(pictures), *_inputs(content, "h2"), notes, *_steps(content)]


def answer(
    headline: str, warnings: Sequence[str], rows: Rows, remarks: Sequence[str], pictures: Iterable[Picture]
) -> list[_Markup]:
    """The body of a page that gives a result which has no grade, such as a calibration."""
    return [
        _tag("p", headline, class_=f"verdict {'doubtful' if warnings else 'good'}"),
        *map(_warning, warnings),
        _table(rows, "overview"),
        *(_tag("p", _prose(text)) for text in remarks),
        _tag("div", _pictures(pictures), class_="large"),
    ]


def document(
    title: str,
    runs: int,
    d: int,
    failed: int,
    caller: Caller,
    body: Iterable[_Markup],
    glossary: str = _GLOSSARY,
) -> str:
    """Put a head and a footer around the body, for a model of so many runs, inputs and failed runs."""
    source = (
        f"{caller.model_name}: " * bool(caller.model_name)
        + f"{counted(runs, 'run')} of {counted(d, 'input')}"
    )
    head = _tag(
        "head",
        _tag("meta", charset="utf-8"),
        _Markup(MARK),
        _tag("meta", content=_POLICY, **{"http-equiv": "Content-Security-Policy"}),
        _tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        _tag("title", title),
        _tag("style", _Markup(files(__package__).joinpath("page.css").read_text("utf-8"))),
    )
    parts = [
        _tag("h1", title),
        _tag("p", source + f", and {failed:,} that failed" * bool(failed), class_="aside"),
        *body,
        _tag(
            "footer",
            "An emulator is a Gaussian process that stands in for a simulator, within the ranges given. "
            f"{glossary} Made by gpjax-fit {__version__}."
            + ("" if figures.can_draw() else " It had no matplotlib, so there are no pictures."),
        ),
    ]
    return "<!DOCTYPE html>\n" + _tag("html", head, _tag("body", _Markup("\n".join(parts))), lang="en") + "\n"
