"""A posterior or a history match as one HTML page."""

from collections.abc import Callable, Iterator
from typing import Any

from gpjax_fit.calibration.result import Result
from gpjax_fit.plot.calibration import draw_fit, draw_pairs, pairs_size
from gpjax_fit.verdict import figures, page
from gpjax_fit.verdict.figures import Picture
from gpjax_fit.verdict.steps import Caller

GLOSSARY = "An sd is a standard deviation, and the unknowns are the inputs that were sought."


def _drawn(draw: Callable[..., Any], size: tuple[float, float], *args: Any) -> bytes:
    def on_whole_figure(ax: Any) -> None:
        figure = ax.figure
        ax.remove()
        draw(figure, *args)

    return figures.drawn(on_whole_figure, size)


def _pictures(result: Result) -> Iterator[Picture]:
    scales, draws = result._pairs()
    if len(draws):
        some = f" These are the {len(scales)} that are best informed." * (len(scales) < len(result.names))
        pairs = " Below them, each dot is one draw of a pair." * (len(scales) > 1)
        yield Picture(
            _drawn(draw_pairs, (pairs_size(len(scales)),) * 2, scales, draws),
            f"The draws of each unknown, as a histogram.{pairs}{some}",
        )
    yield Picture(
        _drawn(draw_fit, (7.5, 4.6), result._comparison()),
        "The observations, over what the emulator predicts before they are used and after. Below is how far "
        "each lies from the best draw, which should mostly be within the grey band.",
    )


def page_of(result: Result, caller: Caller) -> str:
    """Return the whole document. Without matplotlib it has no pictures."""
    design = max(result._problem.emulated.designs, key=lambda one: len(one.X))
    body = page.answer(
        result._headline(),
        result._messages(serious=True),
        result._table(4),
        [*result._remarks(), *result._messages(serious=False)],
        _pictures(result) if figures.can_draw() else (),
    )
    return page.document(
        result._title, len(design.X), design.X.shape[1], len(design.failed), caller, body, GLOSSARY
    )
