"""A model's description as one HTML page, which runs no script and fetches nothing.

Every word reaches the page through `_tag`, which escapes all that is not `_Markup` already.
"""

import base64
import html
import re
from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files

from gpjax_fit import __version__
from gpjax_fit.cli.models import Model
from gpjax_fit.cli.verdict import figures, overview, wording
from gpjax_fit.cli.verdict.assessing import Target
from gpjax_fit.cli.verdict.figures import Picture
from gpjax_fit.cli.verdict.phrases import counted
from gpjax_fit.cli.verdict.text import parameters
from gpjax_fit.cli.verdict.wording import Rows, Source, Verdict
from gpjax_fit.engine.fits import NO_DATA, OK

MARK = '<meta name="generator" content="gpjax-fit report">'
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SECTIONS, _DETAILED, _LISTED = 6, 100, 2000  # targets with pictures, with their main inputs, and with a row
_OPEN_ROWS = 25
_EMPTY = ("img", "meta")


class _Markup(str):
    pass


def _tag(name: str, /, *content: str, **attributes: str) -> _Markup:
    """An attribute's name may end in an underscore, as `class_` must."""
    given = "".join(f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items())
    within = "".join(part if isinstance(part, _Markup) else html.escape(part) for part in content)
    return _Markup(f"<{name}{given}>" if name in _EMPTY else f"<{name}{given}>{within}</{name}>")


def _prose(text: str) -> _Markup:
    """Text in which a flag is set as code, and so is not broken at its hyphens."""
    parts = re.split(r"((?<!\S)--[a-z][a-z-]*)", text)
    return _Markup(
        "".join(_tag("code", part) if k % 2 else html.escape(part) for k, part in enumerate(parts))
    )


def _table(rows: Rows, style: str = "") -> _Markup:
    header = _tag("tr", *(_tag("th", cell, scope="col") for cell in rows.header))
    body = (_tag("tr", *(_tag("td", cell) for cell in row)) for row in rows.body)
    return _tag("div", _tag("table", _tag("thead", header), _tag("tbody", *body)), class_=f"scroll {style}")


def _pictures(pictures: Iterable[Picture], small: bool = False) -> _Markup:
    def figure(picture: Picture) -> _Markup:
        source = f"data:image/svg+xml;base64,{base64.b64encode(picture.svg).decode()}"
        caption = "" if small else _tag("figcaption", picture.caption)
        return _tag("figure", _tag("img", src=source, alt=picture.caption), caption)

    return _tag("div", *map(figure, pictures), class_="pictures" + " small" * small)


def _opening(verdict: Verdict) -> Iterator[_Markup]:
    tone = "bad" if verdict.grade in ("poor", "no data") else "doubtful" if verdict.doubted else "good"
    yield _tag("p", verdict.headline, class_=f"verdict {tone}")
    for text in verdict.warnings:
        yield _tag("p", _tag("strong", "Warning. "), _prose(text), class_="warning")
    findings = [(label, text) for label, text in verdict.findings if label != "Inputs"]
    yield _tag(
        "dl", *(part for label, text in findings for part in (_tag("dt", label), _tag("dd", _prose(text))))
    )


def _inputs(verdict: Verdict, heading: str) -> list[_Markup]:
    return [
        _tag(heading, "Inputs"),
        _tag("p", dict(verdict.findings).get("Inputs", "")),
        _table(verdict.inputs),
    ]


def _steps(verdict: Verdict) -> list[_Markup]:
    items = (
        _tag("li", _prose(advice), command and _tag("kbd", command)) for advice, command in verdict.steps
    )
    return [_tag("h2", "What to do next"), _tag("ul", *items)]


def _target(model: Model, target: Target, verdict: Verdict, heading: str, draw: bool) -> Iterator[_Markup]:
    yield from _opening(verdict)
    if draw and target.score:
        bars = figures.sensitivity(target)
        yield _pictures([*figures.checks(target.score), *filter(None, [bars])])
    # The page of a set has the inputs' ranges once, and a section's picture has their shares.
    yield from _inputs(verdict, heading)[: 2 if draw and len(model.targets) > 1 else None]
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
        yield _tag("details", _tag("summary", "Parameters and notes"), _tag("pre", parameters(target)))


def _one(model: Model, target: Target, path: str, draw: bool) -> Iterator[_Markup]:
    verdict = wording.of_one(target, path, Source())
    yield from _target(model, target, verdict, "h2", draw)
    yield from _steps(verdict)


def _many(model: Model, targets: Sequence[Target], path: str, draw: bool) -> Iterator[_Markup]:
    verdict = overview.of_many(model, targets, _DETAILED, path, Source())
    yield from _opening(verdict)
    place = {id(fit): j + 1 for j, fit in enumerate(model.fits)}
    if draw and (scores := [(place[id(one.fit)], one.score) for one in targets if one.score]):
        yield _pictures(figures.overview(scores))

    sections = [k for k, one in enumerate(targets) if one.fit.status == OK][:_SECTIONS]
    header, rows = overview.rows(targets[:_LISTED], model.inputs, _DETAILED)
    body = [
        (_tag("a", name, href=f"#target-{k}") if k in sections else name, *cells)
        for k, (name, *cells) in enumerate(rows)
    ]
    yield _tag("h2", "Targets, worst first")
    yield _table(Rows(header, body[:_OPEN_ROWS]), "overview")
    if rest := body[_OPEN_ROWS:]:
        yield _tag(
            "details", _tag("summary", f"The next {len(rest):,}"), _table(Rows(header, rest), "overview")
        )
    if len(sections) < len(model.targets):
        text = "The worst have sections below. For any other, give gpjax-fit report its name with --target."
        yield _tag("p", _prose(text), class_="aside")
    yield from _inputs(verdict, "h2")
    yield from _steps(verdict)
    for k in sections:
        parts = _target(model, targets[k], wording.of_one(targets[k], path, Source()), "h3", draw)
        yield _tag("section", _tag("h2", targets[k].name), *parts, id=f"target-{k}")


def page(model: Model, targets: Sequence[Target], path: str, draw: bool) -> str:
    """`targets` are the worst first, and `path` is what the page calls the model's file."""
    single, d = len(model.targets) == 1, len(model.inputs)
    title = f"Emulator of {model.targets[0]}" if single else f"Emulators of {len(model.targets):,} targets"
    fullest = max((fit.runs for fit in model.fits), key=lambda runs: len(runs.y))
    runs, failed = len(fullest.y), fullest.dropped
    source = f"{path}: {counted(runs, 'run')} of {counted(d, 'input')}"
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
        *(_one(model, targets[0], path, draw) if single else _many(model, targets, path, draw)),
        _tag(
            "footer",
            "An emulator is a Gaussian process that stands in for a simulator, within the ranges given. "
            "RMSE is the root mean squared error, in the target's own units, and std is the emulator's own "
            f"estimate of its error at a point. Made by gpjax-fit {__version__}.",
        ),
    ]
    return "<!DOCTYPE html>\n" + _tag("html", head, _tag("body", _Markup("\n".join(parts))), lang="en") + "\n"
